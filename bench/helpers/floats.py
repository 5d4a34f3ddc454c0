"""Float pictures, and the codecs that the benchmarks compare on them."""

import io
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
import OpenEXR
from openzl import ext as openzl

import gpucodec

OPENEXR_METHODS = {
    "ZIP": OpenEXR.ZIP_COMPRESSION,
    "PIZ": OpenEXR.PIZ_COMPRESSION,
    "HTJ2K": OpenEXR.HTJ2K256_COMPRESSION,
    "ZSTD": OpenEXR.ZSTD_COMPRESSION,
}
OpenEXR.set_global_thread_count(0)
encode = partial(gpucodec.encode, profile="exact", preview_scale=4, threads=1)


class Coder(NamedTuple):
    encode: Callable[[np.ndarray], bytes]
    decode: Callable[[bytes, np.ndarray], Any]  # the array gives the shape and the type
    size: Callable[[bytes], int] = len


def picture_of(path: Path) -> np.ndarray:
    return gpucodec.decode(gpucodec.compress(path.read_bytes()))


def rgb_halves(paths: Iterable[Path]) -> dict[str, np.ndarray]:
    pictures = {path.stem: picture_of(path) for path in sorted(paths)}
    return {
        name: np.ascontiguousarray(picture[..., :3])
        for name, picture in pictures.items()
        if picture.dtype == np.float16 and picture.shape[2:] >= (3,)
    }


def _write_exr(method: object, rgb: np.ndarray) -> bytes:
    header = {"compression": method, "type": OpenEXR.scanlineimage}
    OpenEXR.File(header, {"RGB": rgb}).write(file := io.BytesIO())
    return file.getvalue()


def _read_exr(data: bytes, _: np.ndarray) -> np.ndarray:
    return OpenEXR.File(io.BytesIO(data)).channels()["RGB"].pixels


def _vertices(array: np.ndarray) -> np.ndarray:
    """meshoptimizer takes whole words, so two pixels of halves make a vertex."""
    values = array.reshape(-1).view(np.uint16)
    return (np.pad(values, (0, -len(values) % 6)) if len(values) % 6 else values).reshape(-1, 6)


def _write_mesh(array: np.ndarray) -> bytes:
    return imagecodecs.zstd_encode(imagecodecs.meshopt_encode(_vertices(array)), level=1)


def _read_mesh(data: bytes, like: np.ndarray) -> np.ndarray:
    shape = -(-like.nbytes // 12), 6
    vertices = imagecodecs.meshopt_decode(
        imagecodecs.zstd_decode(data), shape=shape, dtype=np.uint16
    )
    return vertices.reshape(-1)[: like.nbytes // 2]


def _write_openzl(array: np.ndarray, takes_deltas: bool = False) -> bytes:
    """Uses OpenZL's default graph for numbers, on one plane after another."""
    compressor, context = openzl.Compressor(), openzl.CCtx()
    graph = openzl.graphs.Compress()(compressor)
    if takes_deltas:
        graph = openzl.nodes.DeltaInt()(compressor, graph)
        graph = openzl.nodes.ConcatNumeric()(compressor, openzl.graphs.Compress(), graph)
    compressor.select_starting_graph(graph)
    context.ref_compressor(compressor)
    context.set_parameter(openzl.CParam.FormatVersion, openzl.MAX_FORMAT_VERSION)
    planes = (
        np.ascontiguousarray(np.moveaxis(array, 2, 0)).view(np.uint16).reshape(len(array.T), -1)
    )
    return context.compress([openzl.Input(openzl.Type.Numeric, plane) for plane in planes])


def _read_openzl(data: bytes, like: np.ndarray) -> np.ndarray:
    pixels = np.empty_like(like)
    for channel, plane in enumerate(openzl.DCtx().decompress(data)):
        pixels[..., channel] = plane.content.as_nparray().view(like.dtype).reshape(like.shape[:2])
    return pixels


def _read_ours(data: bytes, _: np.ndarray) -> np.ndarray:
    return gpucodec.decode(data, threads=1)


def _whole_file(**options: Any) -> Coder:
    return Coder(partial(gpucodec.encode, profile="exact", threads=1, **options), _read_ours)


def _layer(effort: int) -> Coder:
    """Returns a coder that is timed with `preview_scale=4`, and whose size omits the preview."""
    return Coder(
        partial(encode, effort=effort), _read_ours, lambda data: gpucodec.info(data).hdr_layer_size
    )


WHOLE_FILES = {
    "gpucodec": _whole_file(),
    "gpucodec, effort=1": _whole_file(effort=1),
    "gpucodec, preview_scale=4": _whole_file(preview_scale=4),
}
LAYERS = {"HDR layer alone": _layer(2), "HDR layer alone, effort=1": _layer(1)}
CODERS = {
    **WHOLE_FILES,
    **LAYERS,
    **{
        name: Coder(partial(_write_exr, method), _read_exr)
        for name, method in OPENEXR_METHODS.items()
    },
    "pcodec": Coder(
        lambda array: imagecodecs.pcodec_encode(array.reshape(-1)),
        lambda data, like: imagecodecs.pcodec_decode(data, shape=(like.size,), dtype=like.dtype),
    ),
    "meshoptimizer, zstd -1": Coder(_write_mesh, _read_mesh),
    "OpenZL": Coder(_write_openzl, _read_openzl),
    "OpenZL, delta": Coder(partial(_write_openzl, takes_deltas=True), _read_openzl),
}
