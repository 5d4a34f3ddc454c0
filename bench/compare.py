"""Compares the RGBE profiles' sizes and speeds with other codecs, and times each stage."""

import itertools
import lzma
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import gpucodec_kernels as _core
import imagecodecs
import numpy as np
from helpers import charts, common
from helpers.common import WAYS

import gpucodec
from gpucodec import backends
from gpucodec.codec import decoder, encoder, sources
from gpucodec.container.stored import open_stored
from gpucodec.formats.radiance import file
from gpucodec.options import MAX_PIXELS, EncodeOptions

WAVEFRONT = ("compact", "fast")
SMALL = "fast, scale 4"
SETTINGS: dict[str, dict[str, Any]] = {
    **{name: {"profile": name} for name in WAVEFRONT},
    SMALL: {"profile": "fast", "preview_scale": 4},
    "paper": {"profile": "paper"},
}
LABEL_PLACES = {  # for the points that have another just above them
    "compact": ((-6, -3), "right"),
    "paper": ((-6, -3), "right"),
    "JPEG XL 3": ((6, -3), "left"),
    "JPEG XL 7": ((0, -13), "center"),
    SMALL: ((6, -3), "left"),
}
NANOSECONDS_A_PIXEL = 1e9 / np.prod(common.FULL_HD)
Figures = dict[tuple[str, str], float]  # by codec and way
Codec = tuple[Callable[[Any], bytes], Callable[[bytes], Any]]


def peers() -> dict[str, Codec]:
    codecs: dict[str, Codec] = {
        f"JPEG XL {effort}": (
            partial(imagecodecs.jpegxl_encode, lossless=True, effort=effort, numthreads=1),
            partial(imagecodecs.jpegxl_decode, numthreads=1),
        )
        for effort in (1, 3, 7)
    }
    codecs["OpenJPEG"] = (
        partial(imagecodecs.jpeg2k_encode, level=0, reversible=True, numthreads=1),
        partial(imagecodecs.jpeg2k_decode, numthreads=1),
    )
    codecs["xz"] = partial(lzma.compress, preset=6), lzma.decompress
    codecs[".hdr"] = (
        lambda rgbe: file.write(rgbe, file.standard_recipe(*rgbe.shape[1::-1])),
        lambda data: file.read(data, MAX_PIXELS),
    )
    return codecs


def measure_sizes(files: list[Path], backend: str) -> dict[str, float]:
    others = {name: encode for name, (encode, _) in peers().items() if name != ".hdr"}
    rows = []
    for path in files:
        data, rgbe = path.read_bytes(), gpucodec.read_hdr(path).rgbe
        ours = [
            gpucodec.compress(data, backend=backend, **options) for options in SETTINGS.values()
        ]
        if any(gpucodec.decompress(coded, backend=backend) != data for coded in ours):
            raise SystemExit(f"{path} did not round-trip")
        coded = [*ours, *(encode(rgbe) for encode in others.values()), data]
        rows.append([32 * len(each) / rgbe.size for each in coded])
    names, means = [*SETTINGS, *others, ".hdr"], np.mean(rows, 0).tolist()
    table = [[path.stem, *row] for path, row in zip(files, rows, strict=True)]
    common.print_table("Bits per pixel", ["file", *names], [*table, ["mean", *means]])
    return dict(zip(names, means, strict=True))


def at_level(level: str, function: Callable[..., Any], **options: Any) -> Callable[[Any], Any]:
    def run(argument: Any) -> Any:
        with common.simd(level):
            return function(argument, **options)

    return run


def measure_speeds(rgbe: np.ndarray, backend: str, rounds: int) -> Figures:
    variants = [("", "", 1), (", 2 threads", "", 2)]
    if backend == "cpu":
        variants += [(f", {level}", level, 1) for level in _core.instruction_sets()[:-1]]
    ours: dict[str, Codec] = {
        profile + label: (
            at_level(level, gpucodec.encode, backend=backend, threads=threads, **options),
            at_level(level, gpucodec.decode, backend=backend, threads=threads),
        )
        for profile, options in SETTINGS.items()
        for label, level, threads in variants
        if profile != "paper" or not level
    }
    tasks = {}
    for name, (encode, decode) in (ours | peers()).items():
        image = common.on_backend(rgbe, backend) if name in ours else rgbe
        tasks[name, "encode"] = partial(encode, image)
        tasks[name, "decode"] = partial(decode, encode(image))
    tasks["rgbe_decode", "decode"] = partial(imagecodecs.rgbe_decode, tasks[".hdr", "encode"]())
    slowest = {(name, "encode"): tasks.pop((name, "encode")) for name in ("JPEG XL 7", "xz")}
    seconds = common.paired_times(tasks, rounds, common.clock_for(backend))
    seconds |= {name: common.host_clock(task) for name, task in slowest.items()}
    times = {name: float(value * NANOSECONDS_A_PIXEL) for name, value in seconds.items()}
    rows = [[name, *(times[name, way] for way in WAYS)] for name in ours | peers()]
    common.print_table("Nanoseconds per pixel at 1080p, one thread unless named", ["", *WAYS], rows)
    return times


def measure_scaling(rgbe: np.ndarray, rounds: int) -> Figures:
    """Returns the speed-up from a second thread. Many rounds are needed on a shared machine."""
    tasks = {}
    for profile, threads in itertools.product(WAVEFRONT, (1, 2)):
        encode = partial(gpucodec.encode, rgbe, profile=profile, threads=threads)
        tasks[profile, "encode", threads] = encode
        tasks[profile, "decode", threads] = partial(gpucodec.decode, encode(), threads=threads)
    seconds = common.paired_times(tasks, 10 * rounds)
    pairs = itertools.product(WAVEFRONT, WAYS)
    return {pair: seconds[*pair, 1] / seconds[*pair, 2] for pair in pairs}


def stage_times(rgbe: np.ndarray, backend: str, profile: str, rounds: int) -> dict[str, float]:
    clock, chosen = common.clock_for(backend), backends.choose(backend, 1)
    image = chosen.upload(rgbe)
    data = gpucodec.encode(image, backend=backend, **SETTINGS[profile])

    def encode(timer: Any) -> None:
        source = sources.from_pixels(timer, image)
        encoder.encode(timer, source, EncodeOptions(**SETTINGS[profile]))

    def decode(timer: Any) -> None:
        decoder.decode(timer, [open_stored(data)], MAX_PIXELS)

    best: dict[str, float] = {}
    for way in [encode, decode] * rounds:
        timer = common.StageTimer(chosen, clock)
        # On `cpu` the rest includes the C library, which decodes in one call.
        timer.seconds["the rest"] = clock(partial(way, timer)) - sum(timer.seconds.values())
        for stage, seconds in timer.seconds.items():
            name = f"{way.__name__}: {stage}"
            best[name] = min(best.get(name, np.inf), float(seconds * NANOSECONDS_A_PIXEL))
    return best


def measure_stages(rgbe: np.ndarray, backend: str, rounds: int) -> dict[str, dict[str, float]]:
    columns = {profile: stage_times(rgbe, backend, profile, rounds) for profile in SETTINGS}
    columns["paper on numpy"] = stage_times(rgbe, "numpy", "paper", 2)
    names = {name: None for column in columns.values() for name, t in column.items() if t > 0.02}
    ordered = sorted(names, key=lambda name: (name.startswith("decode"), "the rest" in name))
    rows = [[name, *(column.get(name, "") for column in columns.values())] for name in ordered]
    common.print_table("Nanoseconds per pixel by stage", ["", *columns], rows)
    return columns


def print_targets(
    sizes: dict[str, float], times: Figures, scaling: Figures, stages: dict[str, dict[str, float]]
) -> None:
    def ratio(name: str, peer: str, way: str, target: float) -> tuple[str, float, str, float]:
        return f"{way}: {name} against {peer}", times[peer, way] / times[name, way], ">=", target

    def without_jpeg(column: str) -> float:
        return sum(time for name, time in stages[column].items() if "jpeg" not in name)

    targets = [ratio("compact", "JPEG XL 3", way, 5) for way in WAYS]
    targets += [ratio("fast", "JPEG XL 3", "encode", 9), ratio("fast", "JPEG XL 1", "decode", 2)]
    targets += [ratio(SMALL, "JPEG XL 1", way, 1) for way in WAYS]
    targets.append((f"{SMALL}: bits per pixel", sizes[SMALL], "<=", 12.5))
    for (name, way), gain in scaling.items():
        least = 1.7 if name == "compact" else 1.6
        targets.append((f"{way}: {name}, two threads against one", gain, ">=", least))
    if "avx512" in _core.instruction_sets():
        targets += [ratio(f"{name}, avx2", name, way, 0.5) for name, way in scaling]
    targets += [ratio("paper, 2 threads", "OpenJPEG", way, 1.3) for way in WAYS]
    jpeg = stages["paper"]["encode: encode_jpeg"] + stages["paper"]["decode: decode_jpeg"]
    targets += [
        (
            "paper's own stages against numpy",
            without_jpeg("paper on numpy") / without_jpeg("paper"),
            ">=",
            10,
        ),
        ("paper's own stages, in JPEG times", without_jpeg("paper") / jpeg, "<=", 2),
        ratio(".hdr", "rgbe_decode", "decode", 1),
    ]
    common.print_targets(targets)


def draw_chart(path: Path, sizes: dict[str, float], times: Figures) -> None:
    points = {
        name: charts.Point(size, *(1000 / times[name, way] for way in WAYS), name in SETTINGS)
        for name, size in sizes.items()
    }
    title = "Radiance photos: lower is smaller, and further right is faster"
    charts.draw(path, title, "bits per pixel", points, LABEL_PLACES)


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--backend", default="cpu", choices=["cpu", "cuda"])
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--chart", type=Path, help="write size against speed to this picture")
    arguments = parser.parse_args()
    common.print_machine()
    sizes = measure_sizes(common.hdr_files(arguments.folder), arguments.backend)
    typical = common.typical_file(arguments.folder)
    print(f"\nSpeeds are on {typical.name}, mirrored to 1080p.")
    rgbe = common.mirrored(typical, common.FULL_HD)
    times = measure_speeds(rgbe, arguments.backend, arguments.rounds)
    stages = measure_stages(rgbe, arguments.backend, arguments.rounds)
    if arguments.backend == "cpu":
        print_targets(sizes, times, measure_scaling(rgbe, arguments.rounds), stages)
    if arguments.chart:
        draw_chart(arguments.chart, sizes, times)


if __name__ == "__main__":
    try:
        main()
    except gpucodec.Error as error:
        raise SystemExit(str(error)) from None
