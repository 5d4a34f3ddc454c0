"""Measures the command line: start-up, overhead per folder, and time and memory at scale."""

import filecmp
import itertools
import json
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from helpers import common
from helpers.common import Targets

import gpucodec

GPUCODEC = [sys.executable, "-m", "gpucodec"]
SCALES = {"8 MP": (2000, 4000), "80 MP": (6400, 12500), "16384 x 8192": (8192, 16384)}
# A child inherits its parent's peak memory, so a small intermediate process runs the command.
WITH_PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
unit = 1 if sys.platform == "darwin" else 1024
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * unit, file=sys.stderr)
"""


def command(*words: object) -> tuple[float, int]:
    """Runs a command, and returns its seconds after start-up and its peak memory."""
    line = [sys.executable, "-c", WITH_PEAK, *GPUCODEC, *map(str, words), "--json", "--force"]
    done = subprocess.run(line, capture_output=True, check=True)
    return json.loads(done.stdout)["summary"]["seconds"], int(done.stderr)


def start_up() -> Targets:
    lines = {"help": [*GPUCODEC, "--help"], "numpy": [sys.executable, "-c", "import numpy"]}
    run = partial(subprocess.run, capture_output=True, check=True)
    times = common.paired_times({name: partial(run, line) for name, line in lines.items()}, 7)
    return [("--help against importing NumPy", times["help"] / times["numpy"], "<=", 2)]


def folder_overhead(folder: Path, scratch: Path) -> Targets:
    images = [gpucodec.read_hdr(path).rgbe for path in common.hdr_files(folder)]
    blobs = list(map(gpucodec.encode, images))
    ways = {"encode": (images, folder, "coded"), "decode": (blobs, scratch / "coded", "back")}
    targets: Targets = []
    for (way, (items, source, target)), threads in itertools.product(ways.items(), (1, 2)):
        call = partial(getattr(gpucodec, way), threads=threads)
        turns = []
        for _ in range(15):
            shutil.rmtree(scratch / target, ignore_errors=True)
            whole, _ = command(way, source, "-o", scratch / target, "--threads", threads)
            turns.append((whole, sum(common.host_clock(partial(call, item)) for item in items)))
        whole, codec = map(min, zip(*turns, strict=True))
        targets.append(
            (f"{way} a folder against the codec, {threads} threads", whole / codec, "<=", 1.5)
        )
    return targets


def at_scale(path: Path, scratch: Path) -> Targets:
    original, coded, back = (scratch / name for name in ("a.hdr", "a.jpg", "b.hdr"))
    rows, paces, targets = [], {}, []
    for label, size in SCALES.items():
        gpucodec.write_hdr(original, common.mirrored(path, size))
        pixels = size[0] * size[1]
        for way, source, target in (("encode", original, coded), ("decode", coded, back)):
            seconds, peaks = zip(
                *(command(way, source, "-o", target) for _ in range(3)), strict=True
            )
            paces[label, way] = 1e9 * min(seconds) / pixels
            rows.append(
                [f"{way} {label}", paces[label, way], max(peaks) / 1e6, max(peaks) / pixels]
            )
            targets.append(
                (
                    f"{way} {label}: memory against its cap",
                    max(peaks) / (16 * pixels + 150e6),
                    "<=",
                    1,
                )
            )
        if not filecmp.cmp(original, back, shallow=False):
            raise SystemExit(f"{label} did not round-trip")
    common.print_table(
        "The command at scale", ["", "ns per pixel", "peak MB", "bytes per pixel"], rows
    )
    for way in ("encode", "decode"):
        growth = paces["80 MP", way] / paces["8 MP", way]
        targets.append((f"{way}: time a pixel, 80 MP against 8", growth, "<=", 1.25))
    return targets


def main() -> None:
    folder = common.parser(__doc__).parse_args().folder
    common.print_machine()
    with tempfile.TemporaryDirectory() as name:
        targets = start_up() + folder_overhead(folder, Path(name))
        targets += at_scale(common.typical_file(folder), Path(name))
    common.print_targets(targets)


if __name__ == "__main__":
    main()
