"""Measures whole OpenEXR files: their sizes, and their times against the installed libraries."""

import contextlib
import io
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import imagecodecs
import numpy as np
import OpenEXR
from helpers import common

import gpucodec
from gpucodec.formats.exr import compressors

TASKS = ("encode", "restore", "on two threads", "by the libraries", "OpenEXR's rewrite")


class Measured(NamedTuple):
    size: int
    layer_size: int
    needs_no_library: bool
    seconds: list[float]  # for each of TASKS


def rewrite(data: bytes) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        OpenEXR.File(io.BytesIO(data), separate_channels=True).write(io.BytesIO())


def can_rewrite(path: Path) -> bool:
    """The package cannot write mip-maps or subsampled channels, and may end its process trying."""
    script = "import sys, openexr; openexr.rewrite(open(sys.argv[1], 'rb').read())"
    command = [sys.executable, "-c", script, path.resolve()]
    return not subprocess.run(command, cwd=Path(__file__).parent, capture_output=True).returncode


def restore_by_libraries(data: bytes) -> None:
    by_libraries = partial(compressors.make, compressors_used=compressors.Compressors.LIBRARIES)
    with mock.patch.object(
        compressors, "make", lambda orders, threads, _: by_libraries(orders, threads)
    ):
        gpucodec.decompress(data, threads=1)


def restore_with_no_library(data: bytes) -> bytes:
    """Restores without the OpenEXR package, and with zlib-ng in place of zlib and libdeflate."""
    others = dict.fromkeys(["zlib_encode", "deflate_encode"], imagecodecs.zlibng_encode)
    with mock.patch.dict(sys.modules, OpenEXR=None), mock.patch.multiple(imagecodecs, **others):
        return gpucodec.decompress(data)


def measure(path: Path, rounds: int) -> Measured:
    original = path.read_bytes()
    encode = partial(gpucodec.compress, original, preview_scale=4, threads=1)
    data = encode()
    restores = [partial(gpucodec.decompress, data, threads=threads) for threads in (1, 2)]
    calls = [encode, *restores, partial(restore_by_libraries, data)]
    calls += [partial(rewrite, original)] if can_rewrite(path) else []
    turns = common.take_turns(dict(zip(TASKS, calls, strict=False)), rounds)
    restoring = common.median_time(turns, "restore")
    seconds = [
        restoring * common.paired_ratio(turns, name, "restore") if name in turns[0] else np.nan
        for name in TASKS
    ]
    is_exact = restore_with_no_library(data) == original
    return Measured(len(original), gpucodec.info(data).hdr_layer_size, is_exact, seconds)


def print_sizes(paths: list[Path]) -> None:
    rows = []
    for path in paths:
        original = path.read_bytes()
        data, small = gpucodec.compress(original), gpucodec.compress(original, preview_scale=4)
        rows.append([len(original), len(data), len(small), gpucodec.info(data).hdr_layer_size])
    sizes = np.array(rows)
    table = [[path.stem, *row] for path, row in zip(paths, rows, strict=True)]
    table.append(["total, against the originals", *(sizes.sum(0) / sizes[:, 0].sum()).tolist()])
    table.append(["larger than the original", *(sizes > sizes[:, :1]).sum(0).tolist()])
    head = ["", "original", "whole file", "whole file, preview_scale=4", "HDR layer"]
    common.print_table("Bytes", head, table)


def main() -> None:
    parser = common.parser(__doc__, takes_folder=False)
    parser.add_argument("files", type=Path, nargs="+", help=".exr files")
    common.add_timing_options(parser, rounds=3)
    arguments = parser.parse_args()
    common.print_machine()
    print_sizes(arguments.files)
    if arguments.sizes_only:
        return
    OpenEXR.set_global_thread_count(0)
    files = {path.stem: measure(path, arguments.rounds) for path in arguments.files}
    rows = [
        [name, each.size, each.layer_size, *(1000 * time for time in each.seconds)]
        for name, each in files.items()
    ]
    common.print_table(
        "Milliseconds, with preview_scale=4", ["", "bytes", "HDR layer", *TASKS], rows
    )

    sizes, layers, are_exact, seconds = map(np.array, zip(*files.values(), strict=True))
    rewritten = ~np.isnan(seconds[:, -1])
    totals = list(map(list, zip(TASKS, seconds[rewritten].sum(0).tolist(), strict=True)))
    common.print_table(
        f"The {rewritten.sum()} files that OpenEXR rewrites", ["", "seconds"], totals
    )
    _, one_thread, two_threads, by_libraries, _ = seconds.sum(0)
    worst = max((layers - 512) / sizes)
    common.print_targets(
        [
            ("files whose bytes need no library", are_exact.mean(), ">=", 1),
            ("all layers against all files", layers.sum() / sizes.sum(), "<=", 0.53),
            ("the largest layer, less 512 bytes, against its file", worst, "<=", 1.01),
            ("time to restore against the libraries'", one_thread / by_libraries, "<=", 0.8),
            ("speed to restore, two threads against one", one_thread / two_threads, ">=", 1.6),
        ]
    )


if __name__ == "__main__":
    main()
