"""Runs workloads in a checkout's own Python, so that two versions can take turns in one run."""

import argparse
import importlib
import pickle
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

HERE = Path(__file__).parents[1]
_SAMPLES_A_SECOND = 500


class Remote:
    def __init__(self, checkout: Path) -> None:
        command = [checkout / ".venv/bin/python", __file__, checkout / "tests"]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def task(self, workload: str, *arguments: Any, **options: Any) -> Callable[[], Any]:
        """`workload` names a function that makes the task. A task returns a size, or nothing."""
        return partial(self._ask, self._ask((workload, arguments, options)))

    def forget(self) -> None:
        self._ask(None)

    def gil_share(self, task: Callable[[], Any], seconds: int = 5) -> float:
        """For what share of its time the task holds the GIL, by py-spy's samples."""
        spy = shutil.which("py-spy", path=Path(sys.executable).parent) or "py-spy"
        shares = []
        for flags in (["--gil"], ["--idle"]):
            with tempfile.NamedTemporaryFile("rb") as output:
                command = [spy, "record", "--nonblocking", *flags, "-f", "raw"]
                command += ["-r", _SAMPLES_A_SECOND, "-d", seconds, "-o", output.name]
                sampler = subprocess.Popen(
                    [*map(str, command), "-p", str(self._process.pid)], stdout=subprocess.DEVNULL
                )
                while sampler.poll() is None:
                    task()
                shares.append(sum(map(int, re.findall(rb" (\d+)$", output.read(), re.M))))
        return shares[0] / shares[1]

    def _ask(self, request: Any) -> Any:
        pickle.dump(request, self._process.stdin)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)


def add_release(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--release", type=Path, default=HERE / "build/release", help="as `make release` leaves it"
    )


def both(release: Path) -> tuple[Remote, Remote]:
    """The release, and this checkout."""
    if not (release / ".venv").is_dir():
        raise SystemExit(f"{release} has no installed checkout; run `make release`")
    return Remote(release), Remote(HERE)


def _serve() -> None:
    sys.path.append(sys.argv[1])
    tasks: list[Callable[[], Any]] = []
    while sys.stdin.buffer.peek(1):
        request = reply = pickle.load(sys.stdin.buffer)
        if request is None:
            tasks.clear()
        elif isinstance(request, int):
            reply = tasks[request]()
        else:
            module, _, name = request[0].rpartition(".")
            make = getattr(importlib.import_module(module or "workloads"), name)
            reply = len(tasks)
            tasks.append(make(*request[1], **request[2]))
        pickle.dump(reply, sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
