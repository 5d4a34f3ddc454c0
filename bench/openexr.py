"""Whole OpenEXR files: their layers' sizes, and time and memory beside OpenEXR's own rewrite."""

import contextlib
import io
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import OpenEXR
from helpers import common
from helpers.common import Targets

import gpucodec

PASSES, SIZE = 27, (720, 1280)
# The file's own bytes count. What Python and the libraries take before any work does not.
PEAK = """
import sys, gpucodec, numpy, imagecodecs, OpenEXR
from pathlib import Path
from helpers import common
gpucodec.decode(gpucodec.encode(numpy.ones((9, 9), "f2"), profile="float"))
before, data = common.resident_memory(), Path(sys.argv[1]).read_bytes()
is_ours = sys.argv[1].endswith("jpg")
gpucodec.decompress(data) if is_ours else gpucodec.compress(data, profile="float")
print(common.peak_memory() - before)
"""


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


def memory(name: str, dtype: str) -> Targets:
    random, (y, x) = np.random.default_rng(0), np.indices(SIZE)
    light = np.exp(np.sin(x / 90) + np.cos(y / 70))
    names = [f"pass{number}.{role}" for number in range(PASSES) for role in "RGBA"]
    channels = {each: (light * random.normal(1, 0.05, SIZE)).astype(dtype) for each in names}
    samples, peaks = sum(plane.nbytes for plane in channels.values()), []
    with tempfile.TemporaryDirectory() as folder:
        original, stored = Path(folder, "a.exr"), Path(folder, "a.jpg")
        header = {"compression": getattr(OpenEXR, f"{name}_COMPRESSION")}
        OpenEXR.File(header | {"type": OpenEXR.scanlineimage}, channels).write(str(original))
        stored.write_bytes(gpucodec.compress(original.read_bytes(), profile="float"))
        for way, path in (("encode", original), ("restore", stored)):
            command = [sys.executable, "-c", PEAK, path]
            peak = int(subprocess.check_output(command, cwd=Path(__file__).parent))
            peaks.append((f"memory to {way} 108 x {dtype}, {name}", peak / samples, "<=", 4))
    return peaks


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
    common.print_targets(targets + memory("ZIP", "float16") + memory("NO", "float32"))


if __name__ == "__main__":
    main()
