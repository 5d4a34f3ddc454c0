"""The way of one picture through both layers, on a backend that is already chosen."""

import dataclasses
import functools
import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .backends.protocol import Array, Backend, Findings, new_tally, read_tally
from .backends.tables import Scene
from .errors import LimitError, check_bytes, check_pixels, damaged
from .formats import chunks, container
from .formats.chunks import Chunks, Cursor
from .formats.container import Container
from .options import EncodeOptions
from .profiles import exposure, floats, paper, rgbe
from .profiles.floats import PixelType
from .profiles.preview import Preview
from .profiles.wavefront import Choices, Region

_PICTURE = struct.Struct("<IIQ")
_GUIDE = struct.Struct("<Q")
_MAX_SIDE = 2**31 - 2**10  # the kernels' coordinates have 32 bits

# Is given the way to make this frame's own choices, and returns those to use.
Chooser = Callable[[Callable[[], Choices]], Choices]


@dataclass(frozen=True)
class Source:
    """A picture on its backend, ready to be coded."""

    pixels: Array
    pixel_type: PixelType | None  # None for RGBE
    findings: Findings
    white: int | None  # None if it is all black
    scene: Scene
    chunks: Chunks = field(default_factory=dict)
    preview: Array | None = None  # the caller's own
    notes: tuple[str, ...] = ()  # what a user should be told about the original


def from_pixels(
    backend: Backend,
    pixels: Array,
    pixel_type: PixelType | None = None,
    xyz: bool = False,
    tally: Array = None,
) -> Source:
    """Waits for a GPU once. The findings include what `tally` holds already."""
    if max(pixels.shape) > _MAX_SIDE:
        raise LimitError(f"a side of the picture is past the limit of {_MAX_SIDE} pixels")
    scene = pixel_type.scene() if pixel_type else Scene(xyz=xyz)
    tally = new_tally(backend) if tally is None else tally
    backend.survey(pixels, scene, exposure.sample_step(pixels.shape[0] * pixels.shape[1]), tally)
    findings = read_tally(backend, tally)
    return Source(pixels, pixel_type, findings, exposure.white_of(findings), scene)


def preview_of(source: Source, options: EncodeOptions) -> Preview:
    scene, scale = source.scene._replace(white=source.white or 0), int(options.preview_scale)
    return Preview(source.pixels, scene, source.findings, source.preview, scale)


def layer_encoder_of(
    source: Source, guide: Callable[[], Array] | None
) -> rgbe.LayerEncoder | floats.LayerEncoder:
    if source.pixel_type:
        return floats.LayerEncoder(source.pixels, source.pixel_type, source.findings)
    return rgbe.LayerEncoder(source.pixels, source.findings, guide)


def encode(
    backend: Backend, source: Source, options: EncodeOptions, chooser: Chooser | None = None
) -> bytes:
    """A stream's frames come with a `chooser`."""
    preview = preview_of(source, options)
    profile = "float" if source.pixel_type else options.profile if preview.step == 1 else "fast"
    found = _picture_chunk(source)

    def encode_preview(worker: Backend) -> bytes:
        return preview.encode(worker, int(options.quality))

    def choose(worker: Backend) -> Choices:
        return chooser(lambda: layer.choose(worker)) if chooser else layer.choose(worker)

    @functools.cache
    def guide() -> Array:
        sdr = backend.decode_jpeg(preview_jpeg)
        found[b"GUID"] = [_GUIDE.pack(container.checksum(sdr))]
        return backend.upload(sdr)

    layer = layer_encoder_of(source, guide if profile == "compact" else None)
    if profile == "paper":
        preview_jpeg = encode_preview(backend)
        coded = paper.encode(backend, source.pixels, guide(), slrme=options.slrme, ht=options.ht)
    elif profile == "compact":
        preview_jpeg = encode_preview(backend)
        coded = layer.encode(backend, choose(backend), False)
    else:
        preview_jpeg, choices = backend.side_by_side(encode_preview, choose)
        coded = layer.encode(backend, choices, bool(chooser))
    guide.cache_clear()  # memory peaks when the file is put together
    gains = preview.gain_map(backend) if options.gain_map else None
    return container.write(preview_jpeg, profile, found | coded | source.chunks, gains)


def encode_further(backend: Backend, sources: Sequence[Source]) -> Chunks:
    """Float pictures that ride along with the one that has the preview."""
    pieces = []
    for source in sources:
        layer = layer_encoder_of(source, None)
        own = _picture_chunk(source) | layer.encode(backend, layer.choose(backend), False)
        pieces += chunks.sized(*chunks.write(own, 2))
    return {b"MORE": pieces} if pieces else {}


def _picture_chunk(source: Source) -> Chunks:
    height, width, _ = source.pixels.shape
    return {b"PICT": [_PICTURE.pack(width, height, source.findings.checksum)]}


@dataclass(frozen=True)
class Stored:
    """One of our files, with its own checksum passed and its pixels still coded."""

    file: Container
    width: int
    height: int
    checksum: int
    pixel_type: PixelType | None

    def further(self) -> Iterator["Stored"]:
        cursor = self.file.chunk(b"MORE") if b"MORE" in self.file.chunks else Cursor(b"", "")
        while cursor:
            own = chunks.read(Cursor(cursor.sized(), "MORE chunk"), 2)
            yield _stored_in(dataclasses.replace(self.file, profile="float", chunks=own))


def open_stored(data: bytes, backend: Backend | None = None) -> Stored:
    """Given the `backend` that will decode all of it, the layer is copied to where it reads."""
    return _stored_in(container.read(data, backend.host_bytes if backend else None))


def _stored_in(file: Container) -> Stored:
    width, height, checksum = file.chunk(b"PICT").fields(_PICTURE)
    if not (0 < width <= _MAX_SIDE and 0 < height <= _MAX_SIDE):
        raise damaged(f"it claims to be {width} x {height} pixels")
    pixel_type = floats.pixel_type_of(file) if file.profile == "float" else None
    return Stored(file, width, height, checksum, pixel_type)


def check_size(pictures: Sequence[Stored], max_pixels: int) -> None:
    total = 0
    for stored in pictures:
        check_pixels(stored.width, stored.height, max_pixels)
        total += (
            stored.width
            * stored.height
            * (stored.pixel_type.pixel_bytes if stored.pixel_type else 4)
        )
    check_bytes(total, max_pixels)


def decode(
    backend: Backend,
    stored: Stored,
    max_pixels: int,
    dtype: np.dtype[Any] | None = None,
    region: Region | None = None,
) -> Array:
    """The array as it was stored, or as `dtype`. A GPU is waited for once, when all is queued."""
    check_size([stored], max_pixels)
    tally = new_tally(backend)
    pixels, covered = _decode_layer(backend, stored, region, tally)
    is_whole = covered.shape == (stored.height, stored.width)
    if is_whole:
        backend.survey(pixels, Scene(), 0, tally)
    if region:
        top, left = (
            region.rows.start - covered.rows.start,
            region.columns.start - covered.columns.start,
        )
        pixels = pixels[top : top + region.shape[0], left : left + region.shape[1]].copy()
    array = as_array(backend, pixels, stored.pixel_type, dtype)
    found = read_tally(backend, tally)
    if found.has_faults:
        raise damaged("one of its tiles does not decode")
    if is_whole and found.checksum != stored.checksum:
        raise damaged("its pixels fail their checksum")
    return array


def _decode_layer(
    backend: Backend, stored: Stored, region: Region | None, tally: Array
) -> tuple[Array, Region]:
    file, size = stored.file, (stored.height, stored.width)
    guide = functools.partial(_guide, backend, stored)
    if file.profile == "float":
        return floats.decode(backend, file, size, region, tally)
    if file.profile == "paper":
        whole = Region(slice(0, stored.height), slice(0, stored.width))
        return paper.decode(backend, file, guide(whole)), whole
    return rgbe.decode(
        backend, file, size, guide if file.profile == "compact" else None, region, tally
    )


def _guide(backend: Backend, stored: Stored, region: Region) -> Array:
    layout = stored.file.layout
    (checksum,) = stored.file.chunk(b"GUID").fields(_GUIDE)
    if (layout.width, layout.height) != (stored.width, stored.height):
        raise damaged("its preview was cropped, rotated or resized, and the HDR layer needs it")
    sdr = backend.decode_jpeg(stored.file.preview())
    if container.checksum(sdr) != checksum:
        raise damaged("its preview was altered, and the HDR layer needs it as it was")
    return backend.upload(np.ascontiguousarray(sdr[region.rows, region.columns]))


def as_array(
    backend: Backend,
    pixels: Array,
    pixel_type: PixelType | None,
    dtype: np.dtype[Any] | None = None,
) -> Array:
    if pixel_type is None:
        if dtype is None:
            return pixels
        rgb = backend.xp.empty((*pixels.shape[:-1], 3), dtype)
        backend.from_rgbe(pixels, rgb)
        return rgb
    if pixel_type.dtype == "bfloat16":
        array = widened(backend, pixels.view(np.uint16))
    else:
        array = pixels.view(pixel_type.dtype)
    array = array.reshape(*pixels.shape[:2], *pixel_type.tail)
    with np.errstate(over="ignore", invalid="ignore"):
        return array if dtype is None or dtype == array.dtype else array.astype(dtype)


def widened(backend: Backend, brain_floats: Array) -> Array:
    """A bfloat16 is the high half of a float32."""
    halves = backend.xp.zeros((*brain_floats.shape, 2), np.uint16)
    halves[..., 1] = brain_floats
    return halves.view(np.float32)[..., 0]
