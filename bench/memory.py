"""Checks the documented memory limits, on OpenEXR files of ten times the usual size."""

import io
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import OpenEXR
from helpers import common
from helpers.common import Targets

import gpucodec
from gpucodec.formats.exr import framing, header
from gpucodec.formats.exr.header import ExrChannel, ExrHeader
from gpucodec.formats.exr.levels import Part

SIZE = (3600, 5760)  # ten frames of 1080p
FIXED_BYTES = 64 << 20
BYTES_A_PASS = 64 << 10
ACES = (0.713, 0.293, 0.165, 0.83, 0.128, 0.044, 0.32168, 0.33767)
# The peak includes the file's bytes, and excludes the start-up memory of Python and the libraries.
PEAK = """
import sys, gpucodec, numpy, imagecodecs, OpenEXR
from pathlib import Path
from helpers import common
gpucodec.decode(gpucodec.encode(numpy.ones((9, 9), "f2"), profile="exact"))
before, data = common.resident_memory(), Path(sys.argv[1]).read_bytes()
is_ours = sys.argv[1].endswith("jpg")
gpucodec.decompress(data) if is_ours else gpucodec.compress(data, profile="exact")
print(common.peak_memory() - before)
"""
RANDOM = np.random.default_rng(0)


def plane(size: tuple[int, int], dtype: str) -> np.ndarray:
    y, x = np.ogrid[: size[0], : size[1]]
    return (np.exp(np.sin(x / 90) + np.cos(y / 70)) * RANDOM.normal(1, 0.05, size)).astype(dtype)


def settings(method: str = "ZIP", **attributes: object) -> dict[str, object]:
    compression = getattr(OpenEXR, f"{method}_COMPRESSION")
    return {"compression": compression, "type": OpenEXR.scanlineimage, **attributes}


def written(*arguments: object) -> bytes:
    OpenEXR.File(*arguments).write(file := io.BytesIO())
    return file.getvalue()


def picture(names: str, dtype: str, method: str = "ZIP", **attributes: object) -> bytes:
    return written(settings(method, **attributes), {name: plane(SIZE, dtype) for name in names})


def passes(dtype: str, method: str) -> bytes:
    names = [f"pass{number}.{role}" for number in range(27) for role in "RGBA"]
    return written(settings(method), {name: plane((720, 1280), dtype) for name in names})


def small_parts(count: int, side: int) -> bytes:
    """The parts have few distinct values, so that each part needs value tables."""
    channels = {name: np.round(plane((side, side), "f2") * 16) / 16 for name in "RGB"}
    return written([OpenEXR.Part(settings(), dict(channels), f"p{n}") for n in range(count)])


def subsampled() -> bytes:
    """The OpenEXR package cannot write this kind."""
    channels = [ExrChannel(b"Y", 1), ExrChannel(b"RY", 1, 0, 2, 2), ExrChannel(b"BY", 1, 0, 2, 2)]
    attributes = header.plain(*SIZE, channels) | {b"compression": (b"compression", b"\0")}
    rows = [row.tobytes() * (2 - y % 2) for y, row in enumerate(plane(SIZE, "f2"))]
    return framing.assemble(framing.new_head([Part(ExrHeader(attributes))]), [rows])


# Each case has a memory limit for encoding, as a multiple of its samples' size.
FILES: dict[str, tuple[Callable[[], bytes], int]] = {
    "RGB float16, ZIP": (lambda: picture("RGB", "f2"), 4),
    "RGB float16, PIZ": (lambda: picture("RGB", "f2", "PIZ"), 4),
    "RGB float32, uncompressed": (lambda: picture("RGB", "f4", "NO"), 4),
    "108 x float16, ZIP": (lambda: passes("f2", "ZIP"), 4),
    "108 x float32, uncompressed": (lambda: passes("f4", "NO"), 4),
    "10,000 parts of 64 x 64": (lambda: small_parts(10000, 64), 4),
    "10,000 parts of 8 x 8": (lambda: small_parts(10000, 8), 4),
    "RGB in other primaries": (lambda: picture("RGB", "f2", chromaticities=ACES), 5),
    "grey float16": (lambda: picture("Y", "f2"), 5),
    "depth in float16": (lambda: picture("Z", "f2"), 5),
    "depth in float32": (lambda: picture("Z", "f4"), 5),
    "subsampled chroma": (subsampled, 5),
}


def peak_of(path: Path) -> int:
    command = [sys.executable, "-c", PEAK, path]
    return int(subprocess.check_output(command, cwd=Path(__file__).parent))


def main() -> None:
    common.parser(__doc__, takes_folder=False).parse_args()
    common.print_machine()
    rows = []
    targets: Targets = []
    for name, (make, times_to_encode) in FILES.items():
        data = make()
        stored = gpucodec.compress(data, profile="exact")
        samples = sum(level.sample_bytes for level in framing.read_head(data).levels)
        allowance = FIXED_BYTES + BYTES_A_PASS * len(gpucodec.info(stored).layers)
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "a.exr").write_bytes(data)
            Path(folder, "a.jpg").write_bytes(stored)
            encoding, restoring = (peak_of(Path(folder, each)) for each in ("a.exr", "a.jpg"))
        rows.append([name, samples / 1e6, encoding / samples, restoring / samples])
        targets += [
            (f"encode {name}", encoding / (times_to_encode * samples + allowance), "<=", 1),
            (f"restore {name}", restoring / (4 * samples + allowance), "<=", 1),
        ]
    head = ["", "samples, MB", "encode", "restore"]
    common.print_table("Peak memory against the samples' bytes", head, rows)
    common.print_targets(targets)


if __name__ == "__main__":
    main()
