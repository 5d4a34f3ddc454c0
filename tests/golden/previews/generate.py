"""Writes the files in this folder, each with the earlier release that it must come from.

Run it from the repository's root, in a clone that has the full history. The releases run on their
NumPy backend, so no compiler is needed.
"""

import io
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent
sys.path.insert(0, str(FOLDER.parents[1]))

import exr_files  # noqa: E402
import pictures  # noqa: E402

from gpucodec.formats.exr import framing  # noqa: E402
from gpucodec.formats.exr.header import ExrChannel  # noqa: E402
from gpucodec.formats.exr.levels import Part  # noqa: E402

HEIGHT, WIDTH = 16, 24
RGB = pictures.scene(HEIGHT, WIDTH)
DEPTH = np.linspace(10, 12, HEIGHT * WIDTH).reshape(HEIGHT, WIDTH).astype(np.float16)
FLOAT = {"profile": "float"}
# -I and -S keep the installed gpucodec out of the process, including an editable installation.
COMPRESS = """
import sys
sys.path[:0] = {paths!r}
sys.modules["gpucodec_kernels"] = None
import gpucodec
assert gpucodec.__file__.startswith(sys.path[0])
data = gpucodec.compress(sys.stdin.buffer.read(), backend="numpy", **{options!r})
sys.stdout.buffer.write(data)
"""


def dark_backdrop():
    """Returns a subject on a flat backdrop 10 stops darker, which later releases ignore."""
    rgbe = np.full((HEIGHT, WIDTH, 4), (128, 128, 128, 118), np.uint8)
    rgbe[4:12, 8:16] = pictures.photo(8, 8)
    rgbe[4:12, 8:16, 3] = 128
    return pictures.flat_file(rgbe)


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def pfm(grey):
    return f"Pf\n{WIDTH} {HEIGHT}\n-1.0\n".encode() + grey[::-1].astype("<f4").tobytes()


def luminance_and_chroma():
    """Returns Y with subsampled RY and BY, whose RGB values lie beyond the range of float16."""
    luminance = np.linspace(20000, 60000, WIDTH)
    chroma = np.repeat([-0.5, 1.5], WIDTH // 2)
    rows = [np.r_[chroma[: 0 if y % 2 else WIDTH], luminance].astype("<f2") for y in range(HEIGHT)]
    channels = [ExrChannel(b"Y", 1), ExrChannel(b"RY", 1, 0, 2, 2), ExrChannel(b"BY", 1, 0, 2, 2)]
    head = framing.new_head([Part(exr_files.uncompressed((HEIGHT, WIDTH), channels))])
    return framing.assemble(head, [[row.tobytes() for row in rows]])


def files():
    """Returns each file's commit, original and options."""
    named_primaries = exr_files.written(exr_files.colours(RGB), colorInteropID="lin_ap0_scene")
    return {
        "white_point": ("6e6fd33", dark_backdrop(), {}),
        "gain_map": ("93702b3", pictures.flat_file(pictures.photo(16, 24)), {"gain_map": True}),
        "npy_depth": ("b572a40", npy(DEPTH), FLOAT),
        "pfm_depth": ("b572a40", pfm(DEPTH), FLOAT),
        # Without alpha, the rule for data passes would reproduce this preview too.
        "exr_grey": ("b572a40", exr_files.written({"Y": DEPTH, "A": np.ones_like(DEPTH)}), FLOAT),
        "exr_data": ("b572a40", exr_files.written({"Z": RGB[..., 1].astype("f2")}), FLOAT),
        "exr_colour": ("b572a40", named_primaries, FLOAT),
        "exr_chroma": ("b572a40", luminance_and_chroma(), FLOAT),
    }


def compressed_by(commit, original, options):
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.check_output(["git", "archive", commit])
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
        source = Path(release, "src")
        packages = [path for path in sys.path if path.endswith("-packages")]
        paths = [str(source) if source.exists() else release, *packages]
        script = COMPRESS.format(paths=paths, options=options)
        return subprocess.check_output(
            [sys.executable, "-I", "-S", "-Wignore", "-c", script], input=original
        )


if __name__ == "__main__":
    for name, (commit, original, options) in files().items():
        (FOLDER / f"{name}_{commit}.jpg").write_bytes(compressed_by(commit, original, options))
