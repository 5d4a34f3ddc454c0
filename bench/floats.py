"""Compares the `exact` profile with OpenEXR's lossless methods and others, on RGB half floats.

Rows named "gpucodec" are whole files. Rows named "HDR layer alone" omit the preview's bytes, and
are timed with preview_scale=4.
"""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from helpers import charts, common, floats
from helpers.common import WAYS, Targets
from helpers.floats import CODERS, LAYERS, OPENEXR_METHODS, WHOLE_FILES

import gpucodec

LAYER, RICE_LAYER = LAYERS
OURS = [*WHOLE_FILES, *LAYERS]
PATCH_SIDES = (100, 128, 129, 160, 200)
LABEL_PLACES = {
    "PIZ": ((0, -13), "center"),
    "ZSTD": ((-7, -3), "right"),
    "OpenZL": ((0, -13), "center"),
    "gpucodec, preview_scale=4": ((0, -13), "center"),
    "gpucodec, effort=1": ((18, -13), "right"),
}
AT_SCALE = """
import sys, gpucodec, numpy as np
from helpers import common
rgb = np.frombuffer(sys.stdin.buffer.read(), np.float16).reshape(*common.FULL_HD, 3)
array = np.pad(rgb, [(0, 6400 - len(rgb)), (0, 12500 - rgb.shape[1]), (0, 0)], "symmetric")
size, data = array.nbytes, gpucodec.encode(array, profile="exact")
del array
gpucodec.decode(data)
print(common.peak_memory() / size)
"""

Figures = dict[str, np.ndarray]  # for each coder: bytes, and seconds to encode and to decode


def measure(rgb: np.ndarray, names: list[str], rounds: int) -> Figures:
    tasks: dict[str, dict[str, common.Task]] = {way: {} for way in WAYS}
    sizes = {}
    for name in names:
        coder = CODERS[name]
        data = coder.encode(rgb)
        if coder.decode(data, rgb).tobytes() != rgb.tobytes():
            raise SystemExit(f"a picture did not round-trip from {name}")
        sizes[name] = coder.size(data)
        tasks["encode"][name] = partial(coder.encode, rgb)
        tasks["decode"][name] = partial(coder.decode, data, rgb)
    seconds = [common.paired_times(tasks[way], rounds) for way in WAYS]
    return {name: np.array([sizes[name], *(times[name] for times in seconds)]) for name in names}


def against(all_figures: list[Figures], name: str, peers: list[str]) -> list[float]:
    """Returns a coder's mean figures, each divided by the best peer's for the same picture."""
    ratios = [
        figures[name] / np.min([figures[peer] for peer in peers], 0) for figures in all_figures
    ]
    return common.geometric_means(ratios)


def sizes_of(rgb: np.ndarray, names: list[str]) -> Figures:
    return {name: np.array([CODERS[name].size(CODERS[name].encode(rgb))]) for name in names}


def print_sizes(pictures: list[np.ndarray]) -> None:
    sizes = [sizes_of(rgb, list(CODERS)) for rgb in pictures]
    pixels = common.geometric_means([rgb.size / 3 for rgb in pictures])
    rows = [
        [
            name,
            8 * common.geometric_means([each[name][0] for each in sizes]) / pixels,
            *against(sizes, name, list(OPENEXR_METHODS)),
        ]
        for name in CODERS
    ]
    common.print_table("Sizes", ["", "bits per pixel", "against OpenEXR's smallest"], rows)
    rows = []
    for side in PATCH_SIDES:
        sizes = [sizes_of(middle_patch(rgb, side), [*OURS, "ZIP"]) for rgb in pictures]
        rows.append([side, *(against(sizes, name, ["ZIP"])[0] for name in OURS)])
    common.print_table("Sizes of square patches, against ZIP", ["side", *OURS], rows)


def twice_at_once(task: common.Task) -> None:
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(task)
        task()
        other.result()


def at_scale(rgb: np.ndarray, rounds: int) -> Targets:
    """Measures the gain from two threads, and the whole process's peak memory at 80 megapixels."""
    frame = common.mirror(rgb, common.FULL_HD)
    data = floats.encode(frame)
    calls = {"encode": partial(floats.encode, frame), "decode": partial(gpucodec.decode, data)}
    gains = {}
    print()
    for way, call in calls.items():
        tasks: dict[object, common.Task] = {n: partial(call, threads=n) for n in (1, 2)}
        tasks["apart"] = partial(twice_at_once, tasks[1])
        turns = common.take_turns(tasks, 6 * rounds)
        gains[way] = common.paired_ratio(turns, 1, 2)
        most = 2 * common.paired_ratio(turns, 1, "apart")
        print(f"Two separate calls {way} {most:.2f} times as fast as one, which is the limit.")
    command = [sys.executable, "-c", AT_SCALE]
    peak = subprocess.check_output(command, cwd=Path(__file__).parent, input=frame.tobytes())
    return [
        *((f"1080p {w}, two threads", gains[w], ">=", 1.75) for w in WAYS),
        ("memory at 80 MP, in arrays", float(peak), "<=", 3),
    ]


def middle_patch(rgb: np.ndarray, side: int) -> np.ndarray:
    top, left = (max(length - side, 0) // 2 for length in rgb.shape[:2])
    return rgb[top : top + side, left : left + side].copy()


def targets_of(wholes: list[Figures], patches: dict[int, list[Figures]]) -> Targets:
    targets: Targets = []
    for name, most_size, speeds, most_times in [
        (LAYER, 0.85, (1.1, 1), (2, 1.2)),
        (RICE_LAYER, 1.05, (1.6, 1.5), (1.25, 0.8)),
    ]:
        size, *times = against(wholes, name, list(OPENEXR_METHODS))
        targets.append((f"{name}: size", size, "<=", most_size))
        for way, time, least in zip(WAYS, times, speeds, strict=True):
            targets.append((f"{name}: speed to {way}", 1 / time, ">=", least))
        encoding = against(patches[128], name, ["ZIP"])[1]
        decoding = max(against(figures, name, ["ZIP"])[2] for figures in patches.values())
        targets.append(
            (f"{name}: time to encode 128 x 128, over ZIP's", encoding, "<=", most_times[0])
        )
        targets.append(
            (f"{name}: time to decode any patch, over ZIP's", decoding, "<=", most_times[1])
        )
    return targets


def main() -> None:
    parser = common.parser(__doc__, takes_folder=False)
    parser.add_argument("files", type=Path, nargs="+", help=".exr files")
    common.add_timing_options(parser, rounds=7)
    parser.add_argument("--chart", type=Path, help="write size against speed to this picture")
    arguments = parser.parse_args()
    common.print_machine()
    pictures, rounds = floats.rgb_halves(arguments.files), arguments.rounds
    print_sizes(list(pictures.values()))
    if arguments.sizes_only:
        return
    wholes = [measure(rgb, list(CODERS), rounds) for rgb in pictures.values()]
    patches = {
        side: [
            measure(middle_patch(rgb, side), [*LAYERS, "ZIP"], 3 * rounds)
            for rgb in pictures.values()
        ]
        for side in PATCH_SIDES
    }
    rows = [
        [
            stem,
            *(x for name in LAYERS for x in against([figures], name, list(OPENEXR_METHODS))),
        ]
        for stem, figures in zip(pictures, wholes, strict=True)
    ]
    head = ["", "HDR layer", *WAYS, "effort=1: HDR layer", *WAYS]
    common.print_table("With preview_scale=4, against OpenEXR's best for each picture", head, rows)
    rows = [
        [side, *(x for name in LAYERS for x in against(figures, name, ["ZIP"]))]
        for side, figures in patches.items()
    ]
    common.print_table("Square patches with preview_scale=4, against ZIP", head, rows)
    pixels = common.geometric_means([rgb.size / 3 for rgb in pictures.values()])
    rows, points = [], {}
    for name in CODERS:
        size, *times = common.geometric_means([figures[name] for figures in wholes])
        rows.append([name, 8 * size / pixels, *(1e9 * time / pixels for time in times)])
        speeds = (pixels / time / 1e6 for time in times)
        if name not in LAYERS:
            points[name] = charts.Point(8 * size / pixels, *speeds, name in WHOLE_FILES)
    common.print_table("Bits and ns per pixel, on one thread", ["", "bits", *WAYS], rows)
    largest = max(pictures.values(), key=lambda rgb: len(floats.encode(rgb)))
    common.print_targets(targets_of(wholes, patches) + at_scale(largest, rounds))
    if arguments.chart:
        title = "Half floats, whole files: lower is smaller, and further right is faster"
        charts.draw(arguments.chart, title, "bits per pixel", points, LABEL_PLACES)


if __name__ == "__main__":
    main()
