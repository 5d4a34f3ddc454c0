"""Whole OpenEXR files: their layers' sizes, and times beside OpenEXR's own rewrite."""

import contextlib
import io
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import OpenEXR
from helpers import common

import gpucodec


def rewrite(data: bytes) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        OpenEXR.File(io.BytesIO(data), separate_channels=True).write(io.BytesIO())


def can_rewrite(path: Path) -> bool:
    """The package cannot write mip-maps or subsampled channels, and may end its process trying."""
    script = "import sys, openexr; openexr.rewrite(open(sys.argv[1], 'rb').read())"
    command = [sys.executable, "-c", script, path.resolve()]
    return not subprocess.run(command, cwd=Path(__file__).parent, capture_output=True).returncode


def measure(path: Path, rounds: int) -> list[float]:
    """Its bytes, its layer's, and the milliseconds to encode, to restore and to rewrite."""
    original = path.read_bytes()
    encode = partial(gpucodec.compress, original, profile="float", preview_scale=4, threads=1)
    data = encode()
    if gpucodec.decompress(data) != original:
        raise SystemExit(f"{path} did not come back byte for byte")
    tasks = {"encode": encode, "restore": partial(gpucodec.decompress, data, threads=1)}
    tasks |= {"rewrite": partial(rewrite, original)} if can_rewrite(path) else {}
    seconds = common.best_times(tasks, rounds)
    times = [1000 * seconds.get(name, np.nan) for name in ("encode", "restore", "rewrite")]
    return [len(original), gpucodec.info(data).hdr_layer_size, *times]


def main() -> None:
    parser = common.parser(__doc__, takes_folder=False)
    parser.add_argument("files", type=Path, nargs="+", help=".exr files")
    parser.add_argument("--rounds", type=int, default=2)
    arguments = parser.parse_args()
    common.print_machine()
    OpenEXR.set_global_thread_count(0)
    rows = [measure(path, arguments.rounds) for path in arguments.files]
    table = [[path.stem, *row] for path, row in zip(arguments.files, rows, strict=True)]
    head = ["", "bytes", "layer", "encode", "restore", "OpenEXR's rewrite"]
    common.print_table("Sizes, and milliseconds on one thread", head, table)
    sizes, layers, *times = np.array(rows).T
    compared = ~np.isnan(times[2])
    totals = [
        [name, float(own[compared].sum() / 1000)] for name, own in zip(head[3:], times, strict=True)
    ]
    common.print_table(f"The {compared.sum()} files that OpenEXR rewrites", ["", "seconds"], totals)
    targets = [
        ("all layers against all files", layers.sum() / sizes.sum(), "<=", 0.6),
        (
            "the largest layer, less 512 bytes, against its file",
            max((layers - 512) / sizes),
            "<=",
            1.01,
        ),
    ]
    common.print_targets(targets)


if __name__ == "__main__":
    main()
