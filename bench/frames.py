"""Measures Encoder and Decoder streams: frames per second, the cost of scene cuts, and memory."""

import collections
import itertools
from functools import partial
from pathlib import Path
from typing import Any

from helpers import common

import gpucodec

SIZES = {"1080p": (common.FULL_HD, 32), "4K": (common.ULTRA_HD, 16)}
SETTINGS: dict[str, dict[str, Any]] = {
    "fast, scale 4": {"profile": "fast", "preview_scale": 4},
    "fast": {"profile": "fast"},
    "compact": {"profile": "compact"},
    "exact, scale 4": {"profile": "exact", "preview_scale": 4},
}
SHOT_FRAMES = 20


def drain(kind: type, items: list[Any], **options: Any) -> None:
    with kind(**options) as coder:
        collections.deque(coder.map(items), 0)


def memory_growth(rgbe: Any, backend: str) -> float:
    peaks = {}
    with (
        gpucodec.Encoder(profile="fast", backend=backend) as encoder,
        gpucodec.Decoder(backend=backend) as decoder,
    ):
        for count, _ in enumerate(decoder.map(encoder.map(itertools.repeat(rgbe, 1000))), 1):
            peaks[count] = common.peak_memory() / 1e6
    print(f"\nPeak memory: {peaks[100]:.0f} MB after 100 frames, {peaks[1000]:.0f} MB after 1000.")
    return peaks[1000] / peaks[100]


def cost_of_reuse(folder: Path, profile: str) -> float:
    """Returns the size of a stream with scene cuts, against its frames encoded separately."""
    shots = (common.pan(path, (540, 960), SHOT_FRAMES) for path in common.hdr_files(folder))
    streamed, alone = itertools.tee(itertools.chain.from_iterable(shots))
    pairs = zip(gpucodec.Encoder(profile=profile).map(streamed), alone, strict=True)
    sizes = [(len(data), len(gpucodec.encode(frame, profile=profile))) for data, frame in pairs]
    together, apart = map(sum, zip(*sizes, strict=True))
    return together / apart


def rates(path: Path, backend: str, rounds: int) -> list[list[Any]]:
    rows = []
    for (label, (size, count)), (name, options) in itertools.product(
        SIZES.items(), SETTINGS.items()
    ):
        frames = common.pan(path, size, count)
        if options["profile"] == "exact":
            frames = [gpucodec.from_rgbe(frame, dtype="float16") for frame in frames]
        blobs = list(gpucodec.Encoder(**options).map(frames))
        frames = [common.on_backend(frame, backend) for frame in frames]
        ways = (
            partial(drain, gpucodec.Encoder, frames, **options),
            partial(drain, gpucodec.Decoder, blobs),
        )
        runs = [partial(way, backend=backend, threads=n) for way in ways for n in (1, 2)]
        seconds = common.paired_times(dict(enumerate(runs)), rounds, common.clock_for(backend))
        rows.append([f"{label} {name}", *(count / each for each in seconds.values())])
    return rows


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--backend", default="cpu", choices=["cpu", "cuda"])
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    backend, path = arguments.backend, common.typical_file(arguments.folder)
    common.print_machine()
    rgbe = common.on_backend(common.mirrored(path, common.FULL_HD), backend)
    targets = [("memory, 1000 frames against 100", memory_growth(rgbe, backend), "<=", 1.1)]
    rows = rates(path, backend, arguments.rounds)
    head = [f"{way}, {n} threads" for way in common.WAYS for n in (1, 2)]
    common.print_table("Frames per second", ["", *head], rows)
    for name, *of_setting in rows[:2]:
        for way, one, two in zip(common.WAYS, of_setting[::2], of_setting[1::2], strict=True):
            targets.append((f"{name}: {way} on two threads against one", two / one, ">=", 1.8))
    for profile in ("fast", "compact"):
        what = f"{profile}: size with a cut every {SHOT_FRAMES} frames"
        targets.append((what, cost_of_reuse(arguments.folder, profile), "<=", 1.015))
    common.print_targets(targets)


if __name__ == "__main__":
    main()
