"""The profile `float` beside OpenEXR's lossless methods, on the R, G and B of each file."""

import io
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import OpenEXR
from helpers import common
from helpers.common import Targets

import gpucodec
from gpucodec.formats.exr import colour, file
from gpucodec.options import MAX_PIXELS

METHODS = {
    "ZIP": OpenEXR.ZIP_COMPRESSION,
    "PIZ": OpenEXR.PIZ_COMPRESSION,
    "HTJ2K": OpenEXR.HTJ2K256_COMPRESSION,
    "ZSTD": OpenEXR.ZSTD_COMPRESSION,
}
OURS = {"profile": "float", "preview_scale": 4, "threads": 1}
AT_SCALE = """
from helpers import common
import sys, floats, gpucodec, numpy as np
from pathlib import Path
rgb = floats.colours_of(Path(sys.argv[1]))
array = np.pad(rgb, [(0, 6400 - len(rgb)), (0, 12500 - rgb.shape[1]), (0, 0)], "symmetric")
size, data = array.nbytes, gpucodec.encode(array, profile="float")
print(common.peak_memory() / size)
del array
gpucodec.decode(data)
print(common.peak_memory() / size)
"""


def colours_of(path: Path) -> np.ndarray:
    return np.ascontiguousarray(colour.shown(file.read(path.read_bytes(), None, MAX_PIXELS)))


def write_exr(rgb: np.ndarray, method: object) -> bytes:
    header = {"compression": method, "type": OpenEXR.scanlineimage}
    OpenEXR.File(header, {"RGB": rgb}).write(file := io.BytesIO())
    return file.getvalue()


def measure(rgb: np.ndarray, rounds: int) -> list[float]:
    encoders = {name: partial(write_exr, rgb, method) for name, method in METHODS.items()}
    theirs = {name: encode() for name, encode in encoders.items()}
    data = gpucodec.encode(rgb, **OURS)
    if gpucodec.decode(data).tobytes() != rgb.tobytes():
        raise SystemExit("a picture did not come back")
    tasks = {
        "encode": partial(gpucodec.encode, rgb, **OURS),
        "decode": partial(gpucodec.decode, data, threads=1),
        "from PIZ": lambda: OpenEXR.File(io.BytesIO(theirs["PIZ"])),
    }
    seconds = common.best_times(encoders | tasks, rounds)
    return [
        gpucodec.info(data).hdr_layer_size / min(map(len, theirs.values())),
        len(data) / len(theirs["ZIP"]),
        min(map(seconds.get, METHODS)) / seconds["encode"],
        seconds["from PIZ"] / seconds["decode"],
    ]


def memory(path: Path) -> Targets:
    """The peak of a whole process, the array and Python included."""
    command = [sys.executable, "-c", AT_SCALE, path.resolve()]
    peaks = subprocess.check_output(command, cwd=Path(__file__).parent).split()
    return [("memory at 80 MP, in arrays", max(map(float, peaks)), "<=", 3)]


def main() -> None:
    parser = common.parser(__doc__, takes_folder=False)
    parser.add_argument("files", type=Path, nargs="+", help=".exr files")
    parser.add_argument("--rounds", type=int, default=9)
    arguments = parser.parse_args()
    common.print_machine()
    OpenEXR.set_global_thread_count(0)
    rows: dict[str, list[list[float]]] = {"float16": [], "float32": []}
    table = []
    for path in arguments.files:
        rgb = colours_of(path)
        rows[rgb.dtype.name].append(row := measure(rgb, arguments.rounds))
        table.append([path.stem, rgb.dtype.name, *row])
    head = ["layer against the best", "file against ZIP", "encode against the fastest"]
    head.append("decode against PIZ")
    common.print_table("Sizes, and times as quick on one thread", ["", "", *head], table)
    means = {name: common.geometric_means(own) for name, own in rows.items() if own}
    whole = common.geometric_means(rows["float16"] + rows["float32"])
    limits = {"float16": 0.9, "float32": 1}
    targets = [(f"{name}: {head[0]}", own[0], "<=", limits[name]) for name, own in means.items()]
    targets += [(head[1], whole[1], "<=", 0.8), (head[3], whole[3], ">=", 1)]
    if "float16" in means:
        targets.append((f"float16: {head[2]}", means["float16"][2], ">=", 1.3))
    common.print_targets(targets + memory(arguments.files[0]))


if __name__ == "__main__":
    main()
