"""Shared code for the benchmarks: input pictures, timers and tables."""

import argparse
import collections
import contextlib
import operator
import os
import platform
import resource
import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import gpucodec
from gpucodec import backends
from gpucodec.system.threads import usable_cores

FULL_HD, ULTRA_HD = (1080, 1920), (2160, 3840)
WAYS = ("encode", "decode")
Targets = list[tuple[str, float, str, float]]
Task = Callable[[], Any]
Turn = dict[Any, float]  # each task's seconds in one round
Clock = Callable[[Task], float]
_MEETS = {">=": operator.ge, "<=": operator.le}


def parser(description: str | None, takes_folder: bool = True) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    if takes_folder:
        arguments.add_argument("folder", type=Path, help="a folder of .hdr files")
    return arguments


def add_timing_options(arguments: argparse.ArgumentParser, rounds: int) -> None:
    arguments.add_argument("--rounds", type=int, default=rounds)
    arguments.add_argument("--sizes-only", action="store_true", help="measure no speeds")


def hdr_files(folder: Path) -> list[Path]:
    files = sorted(p for p in folder.iterdir() if p.suffix.lower() in (".hdr", ".pic", ".rgbe"))
    if not files:
        raise SystemExit(f"no .hdr files in {folder}")
    return files


def typical_file(folder: Path) -> Path:
    """Returns the file of median bit rate, so that no picture is picked by hand."""
    files = hdr_files(folder)
    rates = [gpucodec.info(gpucodec.compress(p.read_bytes())).bits_per_pixel for p in files]
    return files[np.argsort(rates)[len(files) // 2]]


def mirror(picture: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    picture = picture[: size[0], : size[1]]
    padding = (0, size[0] - picture.shape[0]), (0, size[1] - picture.shape[1]), (0, 0)
    return np.ascontiguousarray(np.pad(picture, padding, "symmetric"))


def mirrored(path: Path, size: tuple[int, int]) -> np.ndarray:
    return mirror(gpucodec.read_hdr(path).rgbe, size)


def pan(path: Path, size: tuple[int, int], count: int) -> list[np.ndarray]:
    return pan_over(gpucodec.read_hdr(path).rgbe, size, count)


def pan_over(picture: np.ndarray, size: tuple[int, int], count: int) -> list[np.ndarray]:
    """Returns frames from a camera that pans over the picture."""
    wide = mirror(picture, (size[0] + 3 * count, size[1] + 8 * count))
    return [wide[3 * n :, 8 * n :][: size[0], : size[1]].copy() for n in range(count)]


def geometric_means(rows: Any) -> Any:
    return np.exp(np.log(rows).mean(0)).tolist()


def host_clock(task: Task) -> float:
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


def cuda_clock(task: Task) -> float:
    """Times a task with events on the current stream. The result includes the host's time."""
    import cupy

    start, stop = cupy.cuda.Event(), cupy.cuda.Event()
    start.record()
    task()
    stop.record()
    stop.synchronize()
    return cupy.cuda.get_elapsed_time(start, stop) / 1000


def clock_for(backend: str) -> Clock:
    return cuda_clock if backend == "cuda" else host_clock


def on_backend(array: np.ndarray, backend: str) -> Any:
    return backends.choose(backend, 1).upload(array)


def paired_times(
    tasks: dict[Any, Task], rounds: int, clock: Clock = host_clock
) -> dict[Any, float]:
    """Returns each task's time: the first task's median time, scaled by their paired ratio."""
    turns, first = take_turns(tasks, rounds, clock), next(iter(tasks))
    return {name: median_time(turns, first) * paired_ratio(turns, name, first) for name in tasks}


def take_turns(tasks: dict[Any, Task], rounds: int, clock: Clock = host_clock) -> list[Turn]:
    """Times each task once in every round, after a warm-up."""
    for task in tasks.values():
        task()
    return [{name: clock(task) for name, task in tasks.items()} for _ in range(rounds)]


def median_time(turns: list[Turn], name: Any) -> float:
    return statistics.median(turn[name] for turn in turns)


def paired_ratio(turns: list[Turn], name: Any, peer: Any) -> float:
    """Returns the median of a task's time over its peer's in the same round. Drift cancels."""
    return statistics.median(turn[name] / turn[peer] for turn in turns)


@contextlib.contextmanager
def simd(level: str) -> Iterator[None]:
    before = os.environ.get("GPUCODEC_SIMD", "")
    os.environ["GPUCODEC_SIMD"] = level
    try:
        yield
    finally:
        os.environ["GPUCODEC_SIMD"] = before


class StageTimer:
    """A backend wrapper that records how long each of its kernels takes."""

    def __init__(self, backend: backends.Backend, clock: Clock) -> None:
        self._backend, self._clock = backend, clock
        self.seconds: dict[str, float] = collections.defaultdict(float)

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._backend, name)
        return self._timed(name, member) if callable(member) else member

    def in_parallel(
        self, first: Callable[..., Any], second: Callable[..., Any], pixels: int
    ) -> Any:
        return first(self)(), second(self)

    def queue_jpegs(self, previews: list[tuple[Any, bool]], quality: int) -> Callable[[], Any]:
        return lambda: [self.encode_jpeg(sdr, quality, optimise) for sdr, optimise in previews]

    def _timed(self, name: str, kernel: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            results = []
            self.seconds[name] += self._clock(lambda: results.append(kernel(*arguments)))
            return self._timed("moments", results[0]) if name == "sample" else results[0]

        return run


def _status(field: str) -> int | None:
    with contextlib.suppress(OSError):
        return 1024 * int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0])
    return None


def peak_memory() -> int:
    """Returns peak resident bytes. On Linux, getrusage would include the parent's peak."""
    return _status("VmHWM") or resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def resident_memory() -> int:
    return _status("VmRSS") or peak_memory()


def print_machine() -> None:
    from gpucodec.backends.cpu import instruction_set

    print(f"gpucodec {gpucodec.__version__}, {platform.machine()}, {instruction_set()}, ", end="")
    print(f"{usable_cores()} cores")


def print_table(title: str, head: list[str], rows: list[list[Any]]) -> None:
    cells = [[f"{c:.2f}" if isinstance(c, float) else str(c) for c in row] for row in [head, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for first, *rest in cells:
        padded = [cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True)]
        print("|", " | ".join([first.ljust(widths[0]), *padded]), "|", flush=True)


def print_targets(targets: Targets) -> None:
    """Each target is (what, measured, ">=" or "<=", limit)."""
    rows = [
        [what, f"{value:.3f}", f"{sign} {limit}", "met" if _MEETS[sign](value, limit) else "MISSED"]
        for what, value, sign, limit in targets
    ]
    print_table("Targets", ["ratio", "measured", "target", ""], rows)
