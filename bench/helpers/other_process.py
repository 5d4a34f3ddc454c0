"""Times gpucodec in a process of its own, which may be another release, and measures the GIL.

Run as a script, this is that process. It uses only calls that release 0.4.0 has.
"""

import ctypes
import io
import os
import pickle
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import gpucodec


class Timing(NamedTuple):
    """The processor time of one call, and the size of what it wrote."""

    seconds: float
    gil_seconds: float  # NaN if this Python has no shared libpython
    size: int


class OtherProcess:
    """An interpreter that runs one of this module's `TASKS` on request."""

    def __init__(self, python: str, scratch: Path) -> None:
        timer = scratch / "gil_timer.so"
        source = Path(__file__).with_name("gil_timer.c")
        subprocess.run(["cc", "-O2", "-shared", "-fPIC", source, "-o", timer, "-ldl"], check=True)
        self._process = subprocess.Popen(
            [python, "-P", __file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"LD_PRELOAD": str(timer), "OPENBLAS_NUM_THREADS": "1"},
        )

    def ask(self, task: str, argument: Any = None) -> Timing:
        assert self._process.stdin and self._process.stdout
        pickle.dump((task, argument), self._process.stdin)
        self._process.stdin.flush()
        return Timing(*pickle.load(self._process.stdout))

    def close(self) -> None:
        self._process.communicate()


_kept: dict[str, Any] = {}


def _write(options: dict[str, Any]) -> int:
    with gpucodec.VideoWriter(file := io.BytesIO(), threads=1, **options) as video:
        for arrays, metadata in _kept["frames"]:
            video.write(arrays, metadata)
    _kept["video"] = file
    return file.tell()


def _load(is_together: bool) -> int:
    with gpucodec.VideoReader(_kept["video"], threads=1) as video:
        if is_together and hasattr(video, "raw"):
            video.load(slice(None))
        else:
            _ = [video.load(number) for number in range(len(video))]
    return 0


TASKS = {
    "keep": lambda frames: _kept.update(frames=frames) or 0,
    "write": _write,
    "load": _load,
    "encode": lambda options: len(gpucodec.encode(_kept["frames"][0][0], threads=1, **options)),
}


def serve() -> None:
    without_gil = ctypes.CDLL(None).seconds_without_gil
    without_gil.restype = ctypes.c_double
    while sys.stdin.buffer.peek():
        task, argument = pickle.load(sys.stdin.buffer)
        start, released = time.thread_time(), without_gil()
        size = TASKS[task](argument)
        seconds, released = time.thread_time() - start, without_gil() - released
        pickle.dump((seconds, seconds - (released or float("nan")), size), sys.stdout.buffer)
        sys.stdout.flush()


if __name__ == "__main__":
    serve()
