"""Compares size, frame rate and latency on a GPU with nvJPEG2000, nvCOMP, the CPU and a copy.

Frames start and end in device memory, and the coded bytes are in host memory.
"""

import argparse
import functools
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from helpers import common, gpu_codecs, gpu_pictures, rehearsal
from helpers.gpu_codecs import Clip, Codec, Ours

import gpucodec
from gpucodec.backends.cuda import runtime

SIZES = {"256 x 256": (256, 256), "1080p": common.FULL_HD, "4K": common.ULTRA_HD}
COLUMNS = ["bits per pixel", "encode, frames/s", "decode, frames/s", "encode, ms", "decode, ms"]
FAST = "gpucodec cuda, fast, preview_scale=4"


class Length(NamedTuple):
    """How long a run is."""

    sizes: dict[str, tuple[int, int]]
    clip_bytes: int
    most_frames: int
    rounds: int


FULL = Length(SIZES, 1 << 30, 256, 5)
SHORT = Length(SIZES, 1 << 27, 32, 1)
REHEARSAL = Length({"40 x 48": (40, 48)}, 0, 2, 1)


def codecs_for(kind: str) -> dict[str, Callable[[], Codec]]:
    """Returns a constructor for each row of the table. The first has the default options."""
    profile = "compact" if kind == gpu_pictures.RGBE else "exact"
    codecs = {f"gpucodec cuda, {profile}": functools.partial(Ours, "cuda", profile=profile)}
    if kind == gpu_pictures.RGBE:
        codecs[FAST] = functools.partial(Ours, "cuda", profile="fast", preview_scale=4)
    return codecs | {
        f"gpucodec cpu, {profile}, all cores": functools.partial(Ours, "cpu", profile=profile),
        "nvJPEG2000": functools.partial(gpu_codecs.NvJpeg2000, ht=False),
        "nvJPEG2000, HT": functools.partial(gpu_codecs.NvJpeg2000, ht=True),
        "nvCOMP ANS": functools.partial(gpu_codecs.NvComp, "ANS"),
        "nvCOMP Bitcomp": functools.partial(gpu_codecs.NvComp, "Bitcomp"),
        "a plain copy": gpu_codecs.PlainCopy,
    }


def panned(arrays: dict[str, np.ndarray], size: tuple[int, int], length: Length) -> Clip:
    """Returns frames from a camera that pans over the picture, stacked on the host."""
    frame_bytes = size[0] * size[1] * sum(each[0, 0].nbytes for each in arrays.values())
    count = min(max(length.clip_bytes // frame_bytes, 2), length.most_frames)
    return {name: np.stack(common.pan_over(each, size, count)) for name, each in arrays.items()}


def device_clock(task: common.Task) -> float:
    """Returns the wall time until all that the task has queued is done."""
    return common.host_clock(lambda: (task(), runtime.wait(runtime.load_cupy())))


def checked_round_trip(codec: Codec, clip: Clip, on_host: Clip) -> list[Any]:
    """Returns the coded buffers, after checking that they decode exactly."""
    buffers = codec.encode(clip)
    decoded = codec.decode(buffers, clip)
    for name in clip:
        for number in range(len(clip[name])):
            if decoded[name][number].get().tobytes() != on_host[name][number].tobytes():
                raise RuntimeError(f"frame {number} did not round-trip exactly")
    return buffers


def measure(kind: str, on_host: Clip, rounds: int) -> tuple[dict[str, list[float]], dict[str, str]]:
    """Returns each codec's figures, in the order of COLUMNS, and why any codec has none."""
    cupy = runtime.load_cupy()
    clip = {name: cupy.asarray(stack) for name, stack in on_host.items()}
    single = {name: stack[:1] for name, stack in clip.items()}
    count, height, width, _ = next(iter(on_host.values())).shape
    tasks, bits, failures = {}, {}, {}
    for name, make in codecs_for(kind).items():
        try:
            codec = make()
            coded = [checked_round_trip(codec, each, on_host) for each in (clip, single)]
        except Exception as error:  # each library has its own error types
            is_absent = isinstance(error, ModuleNotFoundError) and name.startswith("nvCOMP")
            failures[name] = "not installed" if is_absent else f"FAILED: {error}"
            continue
        bits[name] = 8 * sum(map(len, map(_as_bytes, coded[0]))) / (count * height * width)
        for number, (frames, buffers) in enumerate(zip((clip, single), coded, strict=True)):
            tasks[name, 2 * number] = functools.partial(codec.encode, frames)
            tasks[name, 2 * number + 1] = functools.partial(codec.decode, buffers, frames)
    turns = [{key: device_clock(task) for key, task in tasks.items()} for _ in range(rounds)]
    figures = {}
    for name in bits:
        seconds = [_paired_time(turns, name, next(iter(bits)), column) for column in range(4)]
        rates, latencies = [count / s for s in seconds[:2]], [1000 * s for s in seconds[2:]]
        figures[name] = [bits[name], *rates, *latencies]
    return figures, failures


def _as_bytes(buffer: Any) -> memoryview:
    return memoryview(buffer.reshape(-1).view(np.uint8) if hasattr(buffer, "view") else buffer)


def _paired_time(turns: list[common.Turn], name: str, first: str, column: int) -> float:
    ratio = common.paired_ratio(turns, (name, column), (first, column))
    return ratio * common.median_time(turns, (first, column))


def run(corpus: Path | None, length: Length) -> bool:
    """Prints the tables. Returns whether every installed codec gave back every frame."""
    is_whole = True
    for kind in gpu_pictures.KINDS:
        picture = next(gpu_pictures.pictures_of(kind, corpus))
        for label, size in length.sizes.items():
            clip = panned(picture.arrays, size, length)
            figures, failures = measure(kind, clip, length.rounds)
            title = f"{kind}, {label}: {gpu_codecs.frame_count(clip)} frames of {picture.origin}"
            rows = [[name, *row] for name, row in figures.items()]
            common.print_table(title, ["", *COLUMNS], rows)
            for name, failure in failures.items():
                print(f"\n{name}: {failure}")
            is_whole &= not any(each.startswith("FAILED") for each in failures.values())
            runtime.load_cupy().get_default_memory_pool().free_all_blocks()
    return is_whole


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, nargs="?", help="by default, the demo's scene is used")
    parser.add_argument("--short", action="store_true", help="fewer frames, and one round")
    parser.add_argument("--rehearse", action="store_true", help="tiny frames, on the emulation")
    arguments = parser.parse_args()
    if arguments.corpus and not arguments.corpus.is_dir():
        parser.error(f"{arguments.corpus} is not a folder")
    warnings.filterwarnings("error", ".*so the host does that", RuntimeWarning)
    if arguments.rehearse:
        rehearsal.start()
        print(rehearsal.NOTICE)
    common.print_machine()
    try:
        print(runtime.describe_device())
    except gpucodec.BackendUnavailableError as error:
        sys.exit(str(error))
    length = REHEARSAL if arguments.rehearse else SHORT if arguments.short else FULL
    sys.exit(not run(arguments.corpus, length))


if __name__ == "__main__":
    main()
