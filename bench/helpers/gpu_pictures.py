"""The pictures of the GPU check and the GPU benchmark: real files, or else the demo's scene."""

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import imagecodecs
import numpy as np

import gpucodec
from gpucodec.cli import scene

RGBE, FLOAT16, RGBD = KINDS = "RGBE", "float16", "8-bit colour with depth"
_PREFERRED_FOLDERS = ("photos", "exr", "episode")  # of the corpus: these hold no test patterns
_TEST_PATTERNS = ("AllHalfValues", "BrightRingsNanInf", "WideFloatRange")
_SMALLEST_SIDE = 64  # nvJPEG and nvJPEG2000 are not given tiny pictures


class Picture(NamedTuple):
    """The arrays of one frame, by name, each H x W x C."""

    origin: str
    arrays: dict[str, np.ndarray]


def pictures_of(kind: str, folder: Path | None) -> Iterator[Picture]:
    """Yields the folder's pictures of that kind, or the demo's scene if it has none."""
    read = {RGBE: _radiance, FLOAT16: _openexr, RGBD: _colour_with_depth}[kind]
    files = sorted(folder.rglob("*")) if folder else []
    files.sort(key=lambda path: path.parent.name not in _PREFERRED_FOLDERS)
    is_found = False
    for path in files:
        arrays = read(path)
        if arrays and all(min(each.shape[:2]) >= _SMALLEST_SIDE for each in arrays.values()):
            is_found = True
            yield Picture(path.name, arrays)
    if not is_found:
        yield Picture("the demo's scene", _scene()[kind])


def _radiance(path: Path) -> dict[str, np.ndarray] | None:
    return {"image": gpucodec.read_hdr(path).rgbe} if path.suffix.lower() == ".hdr" else None


def _openexr(path: Path) -> dict[str, np.ndarray] | None:
    if path.suffix.lower() != ".exr" or path.stem in _TEST_PATTERNS:
        return None
    try:
        image = np.atleast_3d(gpucodec.imread(path, dtype="float16"))
    except gpucodec.BackendUnavailableError:  # the extra `exr` is not installed
        return None
    return {"image": np.ascontiguousarray(image[..., :3])} if image.shape[2] >= 3 else None


def _colour_with_depth(path: Path) -> dict[str, np.ndarray] | None:
    """Pairs NAMEdepth.png with NAMEcolor.jpg or NAMErgb.png."""
    if not path.name.endswith("depth.png"):
        return None
    for ending in ("color.jpg", "rgb.png"):
        if (colour := path.with_name(path.name.removesuffix("depth.png") + ending)).exists():
            rgb, depth = (np.atleast_3d(imagecodecs.imread(each)) for each in (colour, path))
            return {"rgb": np.ascontiguousarray(rgb[..., :3]), "depth": depth}
    return None


@functools.cache
def _scene() -> dict[str, dict[str, np.ndarray]]:
    rgb = scene.render(480, 270)
    colour = (255 * (rgb / (1 + rgb)) ** (1 / 2.2)).astype(np.uint8)
    depth = (1000 * np.log1p(rgb[..., 1:2]) + 500).astype(np.uint16)  # synthetic depth
    return {
        RGBE: {"image": gpucodec.to_rgbe(rgb)},
        FLOAT16: {"image": rgb.clip(max=6e4).astype(np.float16)},
        RGBD: {"rgb": colour, "depth": depth},
    }
