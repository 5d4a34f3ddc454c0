"""The way of one picture through both layers, on a backend that is already chosen."""

import contextlib
import dataclasses
import functools
import itertools
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .backends.numpy.rgbe import checksum_of_repeats
from .backends.protocol import Array, Backend, Findings, new_tallies, read_tallies
from .backends.tables import Scene
from .errors import Error, LimitError, check_bytes, check_pixels, damaged
from .formats import chunks, container
from .formats.chunks import Chunks, Cursor
from .formats.container import Container
from .formats.pieces import Pieces
from .options import EncodeOptions
from .profiles import exposure, float_decoding, floats, forms, paper, rgbe, wavefront
from .profiles.forms import PixelType
from .profiles.preview import Preview
from .profiles.wavefront import Region

_PICTURE = struct.Struct("<IIQ")
PREVIEW_CHECKSUM = struct.Struct("<Q")
_LENGTH_BYTES = 4  # before a further picture, at most
_MOST_UNCHECKED_BYTES = 1 << 25
_MAX_SIDE = 2**31 - 2**10  # the kernels' coordinates have 32 bits

# Is given the way to make this frame's own choices, and returns those to use.
Chooser = Callable[[Callable[[], Any]], Any]
# Is given the bytes that a source's pictures take. Returns which of them stay, and more chunks.
Settle = Callable[[Sequence[int]], tuple[Sequence[bool], Chunks]]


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
    further: tuple["Source", ...] = ()  # float pictures that ride along, with no preview
    shown: "Source | None" = None  # what the preview shows, if not these pixels
    is_coded: bool = True  # else the original's chunks say how to make these pixels
    settle: Settle | None = None

    def likeness(self) -> object:
        """Equal for sources that can share their encoder's choices."""
        return (
            list(map(floats.likeness_of, _float_pictures(self)))
            if self.pixel_type
            else self.pixels.shape
        )


def _float_pictures(source: Source) -> list[floats.Picture]:
    sources = [each for each in (source, *source.further) if each.is_coded]
    return [floats.Picture(s.pixels, s.pixel_type, s.findings) for s in sources if s.pixel_type]


def from_pixels(
    backend: Backend,
    pixels: Array,
    pixel_type: PixelType | None = None,
    xyz: bool = False,
    tally: Array = None,
) -> Source:
    """Waits for a GPU once. The findings include what `tally` holds already."""
    tallies = new_tallies(backend, 1) if tally is None else tally.reshape(1, -1)
    return from_pictures(backend, [(pixels, pixel_type)], xyz, tallies)[0]


def from_pictures(
    backend: Backend,
    pictures: Sequence[tuple[Array, PixelType | None]],
    xyz: bool = False,
    tallies: Array = None,
) -> list[Source]:
    """Surveys them all, and waits for a GPU once."""
    tallies, scenes = new_tallies(backend, len(pictures)) if tallies is None else tallies, []
    for number, (pixels, pixel_type) in enumerate(pictures):
        if max(pixels.shape) > _MAX_SIDE:
            raise LimitError(f"a side of the picture is past the limit of {_MAX_SIDE} pixels")
        scenes.append(pixel_type.scene() if pixel_type else Scene(xyz=xyz))
        step = exposure.sample_step(pixels.shape[0] * pixels.shape[1])
        backend.survey(pixels, scenes[-1], step, tallies[number])
        if pixel_type:
            backend.survey_channels(pixels, pixel_type.value_bytes, tallies[number])
    found = zip(pictures, read_tallies(backend, tallies), scenes, strict=True)
    return [Source(*picture, own, exposure.white_of(own), scene) for picture, own, scene in found]


def preview_of(source: Source, options: EncodeOptions) -> Preview:
    shown, scale = source.shown or source, int(options.preview_scale)
    scene = shown.scene._replace(white=shown.white or 0)
    return Preview(shown.pixels, scene, shown.findings, source.preview, scale)


def layer_encoder_of(
    source: Source, options: EncodeOptions, guide: Callable[[], Array] | None
) -> rgbe.LayerEncoder | floats.LayerEncoder:
    if source.pixel_type:
        return floats.LayerEncoder(_float_pictures(source), options.effort)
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

    def choose(worker: Backend) -> Any:
        return chooser(lambda: layer.choose(worker)) if chooser else layer.choose(worker)

    @functools.cache
    def guide() -> Array:
        sdr = backend.decode_jpeg(preview_jpeg)
        found[b"GUID"] = [PREVIEW_CHECKSUM.pack(container.checksum(sdr))]
        return backend.upload(sdr)

    layer = layer_encoder_of(source, options, guide if profile == "compact" else None)
    if profile == "paper":
        preview_jpeg = encode_preview(backend)
        coded = [paper.encode(backend, source.pixels, guide(), slrme=options.slrme, ht=options.ht)]
    elif profile == "compact":
        preview_jpeg = encode_preview(backend)
        coded = layer.encode(backend, choose(backend), False)
    else:
        preview_jpeg, choices = backend.side_by_side(encode_preview, choose)
        coded = layer.encode(backend, choices, bool(chooser))
    guide.cache_clear()  # memory peaks when the file is put together
    gains = preview.gain_map(backend, preview_jpeg) if options.gain_map else None
    return container.write(preview_jpeg, profile, found | _layer_of(source, coded), gains)


def _layer_of(source: Source, coded: list[Chunks]) -> Chunks:
    """All the chunks behind the main picture's own PICT."""
    bare = forms.type_chunk(source.pixel_type) if source.pixel_type else {}
    main, *others = coded if source.is_coded else [bare, *coded]
    further = [_picture_chunk(s) | own for s, own in zip(source.further, others, strict=True)]
    more: Chunks = {}
    if source.settle:
        written = (chunks.write(own, container.FORMAT_VERSION) for own in (main, *further))
        stays, more = source.settle([sum(map(len, pieces)) + _LENGTH_BYTES for pieces in written])
        main, further = main if stays[0] else bare, list(itertools.compress(further, stays[1:]))
    return main | more | source.chunks | _further_chunk(further)


def _further_chunk(pictures: Sequence[Chunks]) -> Chunks:
    pieces = [piece for own in pictures for piece in chunks.tightly(chunks.write(own, 3), False)]
    return {b"REST": pieces} if pieces else {}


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

    @property
    def needs_preview(self) -> bool:
        """Whether its pixels were predicted from the preview's."""
        return self.file.profile in ("paper", "compact") and b"PALT" not in self.file.chunks

    @functools.cached_property
    def further(self) -> list["Stored"]:
        """The pictures behind this one. Format version 2 gives each a longer length."""
        pictures = []
        for tag in filter(self.file.chunks.__contains__, (b"MORE", b"REST")):
            cursor = self.file.chunk(tag)
            while cursor:
                size = cursor.fields(chunks.SIZE)[0] if tag == b"MORE" else cursor.number() // 2
                inner = Cursor(Pieces(cursor.views(size)), f"{tag.decode()} chunk")
                its_chunks = chunks.read(inner, self.file.version)
                file = dataclasses.replace(self.file, profile="float", chunks=its_chunks)
                pictures.append(_stored_in(file))
        return pictures


def open_stored(data: bytes, backend: Backend | None = None, salvages: bool = False) -> Stored:
    """Opens one of our files. With `salvages`, the JPEG around a whole layer may be damaged.

    Given the `backend` that will decode all of it, the layer is copied to where that reads.
    """
    read = container.salvage if salvages else container.read
    return _stored_in(read(data, backend.host_bytes if backend else None))


def claimed_shapes(data: bytes) -> list[tuple[int, ...]]:
    """The picture's height, width and bytes a pixel, from a glance that checks nothing. It is only
    for planning: a file that hides them gives an empty list."""
    found = container.first_chunks(data, 2)
    with contextlib.suppress(Error, KeyError):
        width, height, _ = found[b"PICT"].cursor("").fields(_PICTURE)
        form = found.get(b"FORM")
        return [(height, width, forms.pixel_type_in(form.cursor("")).pixel_bytes if form else 4)]
    return []


def _stored_in(file: Container) -> Stored:
    width, height, checksum = file.chunk(b"PICT").fields(_PICTURE)
    if not (0 < width <= _MAX_SIDE and 0 < height <= _MAX_SIDE):
        raise damaged(f"it claims to be {width} x {height} pixels")
    pixel_type = forms.pixel_type_in(file.chunk(b"FORM")) if file.profile == "float" else None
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
    """The array as it was stored, or as `dtype`."""
    return decode_together(backend, [stored], max_pixels, dtype, region)[0]


def decode_together(
    backend: Backend,
    pictures: Sequence[Stored],
    max_pixels: int,
    dtype: np.dtype[Any] | None = None,
    region: Region | None = None,
) -> list[Array]:
    """One picture, or several of floats. A GPU is waited for once, when all is queued."""
    check_size(pictures, max_pixels)
    for stored in pictures if region is None else ():
        _check_if_constant(stored)
    tallies, arrays, are_whole = new_tallies(backend, len(pictures)), [], []
    layers = _decode_layers(backend, pictures, region, tallies[0])
    for number, (stored, (pixels, covered)) in enumerate(zip(pictures, layers, strict=True)):
        are_whole.append(covered.shape == (stored.height, stored.width))
        if are_whole[-1]:
            backend.survey(pixels, Scene(), 0, tallies[number])
        if region:
            top = region.rows.start - covered.rows.start
            left = region.columns.start - covered.columns.start
            pixels = pixels[top : top + region.shape[0], left : left + region.shape[1]].copy()
        arrays.append(as_array(backend, pixels, stored.pixel_type, dtype))
    for stored, is_whole, found in zip(
        pictures, are_whole, read_tallies(backend, tallies), strict=True
    ):
        if found.has_faults:
            raise damaged("one of its tiles does not decode")
        if is_whole and found.checksum != stored.checksum:
            raise damaged("its pixels fail their checksum")
    return arrays


def _check_if_constant(stored: Stored) -> None:
    """Tests the checksum of a large picture that has no tiles, before memory is spent on it.

    Tiles must fit the size that a picture claims. With none, only the checksum vouches for it.
    """
    pixel_type = stored.pixel_type
    count = stored.width * stored.height
    if pixel_type and count * pixel_type.pixel_bytes > _MOST_UNCHECKED_BYTES:
        pixel = forms.arrangement_of(stored.file, pixel_type).constant_pixel()
        if pixel and checksum_of_repeats(pixel, count) != stored.checksum:
            raise damaged("its pixels fail their checksum")


def _decode_layers(
    backend: Backend, pictures: Sequence[Stored], region: Region | None, tally: Array
) -> list[tuple[Array, Region]]:
    if not pictures[0].pixel_type:
        return [_decode_rgbe(backend, pictures[0], region, tally)]
    coded = [
        float_decoding.Coded(each.file, each.pixel_type, (each.height, each.width), region)
        for each in pictures
        if each.pixel_type
    ]
    batches = wavefront.in_batches(coded)
    return [layer for batch in batches for layer in float_decoding.decode(backend, batch, tally)]


def _decode_rgbe(
    backend: Backend, stored: Stored, region: Region | None, tally: Array
) -> tuple[Array, Region]:
    file, size = stored.file, (stored.height, stored.width)
    guide = functools.partial(_guide, backend, stored)
    if file.profile == "paper":
        whole = Region(slice(0, stored.height), slice(0, stored.width))
        return paper.decode(backend, file, guide(whole)), whole
    return rgbe.decode(
        backend, file, size, guide if file.profile == "compact" else None, region, tally
    )


def _guide(backend: Backend, stored: Stored, region: Region) -> Array:
    layout = stored.file.layout
    (checksum,) = stored.file.chunk(b"GUID").fields(PREVIEW_CHECKSUM)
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
    return array if dtype is None or dtype == array.dtype else backend.as_type(array, dtype)


def widened(backend: Backend, brain_floats: Array) -> Array:
    """A bfloat16 is the high half of a float32."""
    halves = backend.xp.zeros((*brain_floats.shape, 2), np.uint16)
    halves[..., 1] = brain_floats
    return halves.view(np.float32)[..., 0]
