"""Times the JavaScript module in Node against the Python package at AVX2. Needs `make web`."""

import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from helpers import common, floats

import gpucodec

MODULE = Path(__file__).parents[1] / "build" / "web" / "gpucodec.mjs"
TIMER = Path(__file__).with_name("helpers") / "timer.mjs"
ROUNDS = 7


def file_sets(corpus: Path) -> Iterator[tuple[str, list[bytes]]]:
    photos = [gpucodec.read_hdr(path).rgbe for path in common.hdr_files(corpus / "photos")[::3]]
    for profile in ("compact", "fast"):
        yield profile, [gpucodec.encode(rgbe, profile=profile) for rgbe in photos]
    halves = floats.rgb_halves((corpus / "floats").glob("*.exr")).values()
    for effort in (2, 1):
        yield f"exact, effort {effort}", [floats.encode(rgb, effort=effort) for rgb in halves]


def time_ratio(data: bytes, node: subprocess.Popen[str], path: Path) -> float:
    def time_node() -> float:
        assert node.stdin and node.stdout
        print(path, file=node.stdin, flush=True)
        return float(node.stdout.readline())

    path.write_bytes(data)
    time_python = partial(common.host_clock, partial(gpucodec.decode, data, threads=1))
    time_node()  # the first calls run before the JIT compiler has optimised the code
    turns = common.take_turns(
        {"node": time_node, "python": time_python}, ROUNDS, lambda task: task()
    )
    return common.paired_ratio(turns, "node", "python")


def main() -> None:
    parser = common.parser(__doc__, takes_folder=False)
    parser.add_argument("corpus", type=Path, help="the folder that holds photos and floats")
    corpus = parser.parse_args().corpus
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        common.simd("avx2"),
        tempfile.TemporaryDirectory() as scratch,
        subprocess.Popen(["node", TIMER, MODULE], **pipes) as node,
    ):
        common.print_machine()
        targets = []
        for name, files in file_sets(corpus):
            ratios = [time_ratio(data, node, Path(scratch, "a.jpg")) for data in files]
            targets.append(
                (f"{name}: time over Python's", common.geometric_means(ratios), "<=", 3.5)
            )
    common.print_targets(targets)


if __name__ == "__main__":
    main()
