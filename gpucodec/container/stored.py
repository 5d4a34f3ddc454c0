"""Opens a gpucodec file, and gives each stored image's size, pixel type, checksum and chunks."""

import contextlib
import dataclasses
import struct
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from .. import pixel_types
from ..errors import Error, damaged
from ..pixel_types import MAX_CHANNELS, RGBE, PixelType, SampleType
from ..system.threads import cached_property
from . import chunks, hdr_layer
from .chunks import Chunks, Cursor
from .hdr_layer import Container

MAX_SIDE = 2**31 - 2**10  # the kernels' coordinates have 32 bits
WIDE_TAG = b"WIDE"
PREVIEW_CHECKSUM = struct.Struct("<Q")  # the GUID chunk
_PICTURE = struct.Struct("<IIQ")  # the PICT chunk: width, height and the pixels' checksum
_FORM = struct.Struct("<BB")  # the sample type, and the channel count (0 for an H x W array)


@dataclasses.dataclass(frozen=True)
class Stored:
    """One image in a gpucodec file, with a verified HDR layer but pixels not yet decoded."""

    file: Container
    width: int
    height: int
    checksum: int
    pixel_type: PixelType
    number: int = 0  # the image's index within the file

    @property
    def size(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def needs_preview(self) -> bool:
        """Returns whether decoding needs the SDR preview, from which the pixels were predicted."""
        return self.file.profile in ("paper", "compact") and b"PALT" not in self.file.chunks

    @cached_property
    def further(self) -> list["Stored"]:
        """Returns the additional images that the file stores after this main image."""
        pictures = list[Stored]()
        for tag in filter(self.file.chunks.__contains__, (b"MORE", b"REST")):
            for picture_chunks in chunks.further_pictures(
                self.file.chunk(tag), tag, self.file.version
            ):
                file = dataclasses.replace(self.file, profile="float", chunks=picture_chunks)
                pictures.append(_parse_picture(file, len(pictures) + 1))
        return pictures

    def joined(self) -> list["JoinedPicture"]:
        """Returns this main image and the further ones, with each pair of 32-bit halves as one."""
        pictures = [self, *self.further]
        if WIDE_TAG not in self.file.chunks:
            return [JoinedPicture((each,), each.pixel_type) for each in pictures]
        malformed = damaged("its WIDE chunk is malformed")
        cursor = self.file.chunk(WIDE_TAG)
        if len(cursor) != len(pictures):
            raise malformed
        joined = []
        remaining = zip(pictures, cursor.rest(), strict=True)
        for first, code in remaining:
            if not code:
                joined.append(JoinedPicture((first,), first.pixel_type))
                continue
            second, second_code = next(remaining, (first, code))
            sample = pixel_types.WIDE_BY_TYPE_CODE.get(code)
            if not sample or second_code or not _are_halves(first, second):
                raise malformed
            joined.append(JoinedPicture((first, second), first.pixel_type._replace(sample=sample)))
        return joined


class JoinedPicture(NamedTuple):
    """A picture as callers see it: one stored image, or the two halves of a 64-bit one."""

    parts: tuple[Stored, ...]
    pixel_type: PixelType


def _are_halves(first: Stored, second: Stored) -> bool:
    shapes = {each.pixel_type.shape_at(each.size) for each in (first, second)}
    return len(shapes) == 1 and first.pixel_type.sample.size == second.pixel_type.sample.size == 4


def open_stored(
    data: bytes, allocate: Callable[[int], Any] | None = None, salvages: bool = False
) -> Stored:
    """Opens a gpucodec file, and returns its main image.

    With `salvages`, damage to the JPEG is tolerated if the HDR layer is intact. If `allocate` is
    given, the layer is copied into `allocate(size)`, a buffer that a backend can read.
    """
    read = hdr_layer.salvage if salvages else hdr_layer.read
    return _parse_picture(read(data, allocate))


def peek_shapes(data: bytes) -> list[tuple[int, ...]]:
    """Returns a list holding the main image's (height, width, bytes per pixel), unverified.

    The result is only for planning. The list is empty if the first chunks do not give those values.
    """
    first = hdr_layer.first_chunks(data, 2)
    with contextlib.suppress(Error, KeyError):
        width, height, _ = first[b"PICT"].cursor("").fields(_PICTURE)
        form = first.get(b"FORM")
        pixel_type = _parse_pixel_type(form.cursor(""), chunks.LATEST) if form else RGBE
        return [(height, width, pixel_type.pixel_bytes)]
    return []


def picture_chunk(size: Sequence[int], checksum: int) -> Chunks:
    """Returns the PICT chunk, which holds an image's size and the checksum of its pixels."""
    return {b"PICT": [_PICTURE.pack(size[1], size[0], checksum)]}


def type_chunk(pixel_type: PixelType) -> Chunks:
    """Returns the FORM chunk, which holds an image's sample type and channel count."""
    channels = pixel_type.channels if pixel_type.has_channel_axis else 0
    return {b"FORM": [_FORM.pack(pixel_type.sample.type_code, channels)]}


def wide_chunk(samples: Sequence[SampleType | None]) -> Chunks:
    """Returns the WIDE chunk, given the 64-bit type that each image starts, if there is any."""
    codes = bytes((sample and sample.type_code) or 0 for sample in samples)
    return {WIDE_TAG: [codes]} if any(codes) else {}


def further_chunk(pictures: Sequence[Chunks]) -> Chunks:
    """Returns the REST chunk that holds the additional images, or no chunk if there are none."""
    pieces = []
    for picture in pictures:
        pieces += chunks.with_varint_length(chunks.write(picture, chunks.LATEST))
    return {b"REST": pieces} if pieces else {}


def _parse_picture(file: Container, number: int = 0) -> Stored:
    width, height, checksum = file.chunk(b"PICT").fields(_PICTURE)
    if not (0 < width <= MAX_SIDE and 0 < height <= MAX_SIDE):
        raise damaged(f"it claims to be {width} x {height} pixels")
    has_form = file.profile == "float"
    pixel_type = _parse_pixel_type(file.chunk(b"FORM"), file.version) if has_form else RGBE
    return Stored(file, width, height, checksum, pixel_type, number)


def _parse_pixel_type(form: Cursor, version: int) -> PixelType:
    code, channels = form.fields(_FORM)
    sample = pixel_types.BY_TYPE_CODE.get(code)
    if not sample or (sample.first_version or version + 1) > version or channels > MAX_CHANNELS:
        raise damaged("its FORM chunk is malformed")
    return PixelType(sample, channels or 1, has_channel_axis=channels > 0)
