"""The way of one picture through both layers, on a backend that is already chosen."""

import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

from .backends.protocol import Array, Backend
from .errors import LimitError, check_pixels, damaged
from .formats import container, jpeg, source_file
from .formats.container import Chunks, Container
from .formats.radiance import header, picture
from .options import EncodeOptions
from .profiles import exposure, paper, wavefront

_PICTURE = struct.Struct("<IIQ")
_GUIDE = struct.Struct("<Q")
_MAX_SIDE = 2**31 - 2**10  # the kernels' coordinates have 32 bits


@dataclass(frozen=True)
class Source:
    """A picture on its backend, ready to be coded."""

    rgbe: Array
    checksum: int
    white: int | None  # None if it is all black
    xyz: bool
    chunks: Chunks
    preview: Array | None = None  # the caller's own


def source_of(
    backend: Backend, rgbe: Array, xyz: bool = False, chunks: Chunks | None = None
) -> Source:
    if max(rgbe.shape) > _MAX_SIDE:
        raise LimitError(f"a side of the picture is past the limit of {_MAX_SIDE} pixels")
    checksum, light = backend.survey(rgbe, exposure.sample_step(rgbe.size // 4), xyz)
    return Source(rgbe, checksum, exposure.white_of(light), xyz, chunks or {})


def source_of_file(backend: Backend, data: bytes, max_pixels: int) -> Source:
    found = picture.read(data, max_pixels)
    chunks: Chunks = {source_file.TAG: source_file.to_chunk(found)}
    return source_of(backend, backend.upload(found.rgbe), header.is_xyz(found.header.text), chunks)


def encode(backend: Backend, source: Source, options: EncodeOptions) -> bytes:
    height, width, _ = source.rgbe.shape
    step = -(-max(width, height) // jpeg.MAX_SIDE)
    profile = options.profile if step == 1 else "fast"

    def encode_preview(worker: Backend) -> bytes:
        return worker.encode_jpeg(_preview(worker, source, step), int(options.quality))

    if profile == "fast":
        base, planned = backend.side_by_side(
            encode_preview, lambda worker: wavefront.plan(worker, source.rgbe, None)
        )
        layer = wavefront.encode(backend, source.rgbe, None, planned)
    else:
        base = encode_preview(backend)
        layer = _guided_layer(backend, source.rgbe, base, options)
    chunks: Chunks = {b"PICT": [_PICTURE.pack(width, height, source.checksum)]}
    return container.write(base, profile, chunks | layer | source.chunks)


def _preview(backend: Backend, source: Source, step: int) -> Array:
    def shrunk(array: Array) -> Array:
        return backend.xp.ascontiguousarray(array[::step, ::step]) if step > 1 else array

    if source.preview is None:
        return backend.tone_map(shrunk(source.rgbe), source.white or 0, source.xyz)
    return shrunk(source.preview)


def _guided_layer(backend: Backend, rgbe: Array, base: bytes, options: EncodeOptions) -> Chunks:
    sdr = backend.decode_jpeg(base)
    chunks: Chunks = {b"GUID": [_GUIDE.pack(container.checksum(sdr))]}
    guide = backend.upload(sdr)
    if options.profile == "compact":
        return chunks | wavefront.encode(backend, rgbe, guide, wavefront.plan(backend, rgbe, guide))
    return chunks | paper.encode(backend, rgbe, guide, slrme=options.slrme, ht=options.ht)


@dataclass(frozen=True)
class Stored:
    """One of our files, with its own checksum passed and its pixels still coded."""

    file: Container
    width: int
    height: int
    checksum: int

    def original(self) -> source_file.SourceFile | None:
        return source_file.from_container(self.file, self.width, self.height)


def open_stored(data: bytes) -> Stored:
    file = container.read(data)
    width, height, checksum = file.chunk(b"PICT").fields(_PICTURE)
    if not (0 < width <= _MAX_SIDE and 0 < height <= _MAX_SIDE):
        raise damaged(f"it claims to be {width} x {height} pixels")
    return Stored(file, width, height, checksum)


def decode(backend: Backend, stored: Stored, max_pixels: int) -> Array:
    check_pixels(stored.width, stored.height, max_pixels)
    file = stored.file
    guide = None if file.profile == "fast" else _guide(backend, stored)
    if file.profile == "paper":
        rgbe = paper.decode(backend, file, guide)
    else:
        rgbe = wavefront.decode(backend, file, stored.width, stored.height, guide)
    if backend.checksum(rgbe) != stored.checksum:
        raise damaged("its pixels fail their checksum")
    return rgbe


def _guide(backend: Backend, stored: Stored) -> Array:
    layout = stored.file.layout
    (checksum,) = stored.file.chunk(b"GUID").fields(_GUIDE)
    if (layout.width, layout.height) != (stored.width, stored.height):
        raise damaged("its preview was cropped, rotated or resized, and the HDR layer needs it")
    sdr = backend.decode_jpeg(stored.file.preview())
    if container.checksum(sdr) != checksum:
        raise damaged("its preview was altered, and the HDR layer needs it as it was")
    return backend.upload(sdr)


def to_floats(backend: Backend, rgbe: Array, dtype: np.dtype[Any]) -> Array:
    rgb = backend.xp.empty((*rgbe.shape[:-1], 3), dtype)
    backend.from_rgbe(rgbe, rgb)
    return rgb


def decode_as(
    backend: Backend, stored: Stored, dtype: np.dtype[np.generic], max_pixels: int
) -> Array:
    rgbe = decode(backend, stored, max_pixels)
    return rgbe if dtype == np.uint8 else to_floats(backend, rgbe, dtype)


def restore_file(backend: Backend, stored: Stored, max_pixels: int, threads: int) -> bytes:
    original = stored.original()
    rgbe = backend.download(decode(backend, stored, max_pixels))
    if not original:
        return picture.write(rgbe, picture.standard_recipe(stored.width, stored.height), threads)
    data = picture.write(rgbe, original.recipe(), threads)
    if not original.matches(data):
        raise damaged("the restored Radiance file fails its checksum")
    return data
