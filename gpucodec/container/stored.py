"""One of our files, opened: the size, type and checksum of each picture, and its chunks."""

import contextlib
import dataclasses
import struct
from collections.abc import Callable, Sequence
from typing import Any

from .. import pixel_types
from ..errors import Error, damaged
from ..pixel_types import MAX_CHANNELS, RGBE, PixelType
from ..system.threads import cached_property
from . import chunks, hdr_layer
from .chunks import Chunks, Cursor
from .hdr_layer import Container

MAX_SIDE = 2**31 - 2**10  # the kernels' coordinates have 32 bits
PREVIEW_CHECKSUM = struct.Struct("<Q")  # the GUID chunk
_PICTURE = struct.Struct("<IIQ")  # the PICT chunk: width, height and the pixels' checksum
_FORM = struct.Struct("<BB")  # the sample type, and the channels or 0 for an array of H x W


@dataclasses.dataclass(frozen=True)
class Stored:
    """A stored picture. Its HDR layer has passed its checksum, and its pixels are still coded."""

    file: Container
    width: int
    height: int
    checksum: int
    pixel_type: PixelType
    number: int = 0  # among its file's pictures

    @property
    def size(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def needs_preview(self) -> bool:
        """Returns whether its pixels were predicted from the preview's."""
        return self.file.profile in ("paper", "compact") and b"PALT" not in self.file.chunks

    @cached_property
    def further(self) -> list["Stored"]:
        """Returns the pictures behind this one."""
        pictures = list[Stored]()
        for tag in filter(self.file.chunks.__contains__, (b"MORE", b"REST")):
            for its_chunks in chunks.further_pictures(self.file.chunk(tag), tag, self.file.version):
                file = dataclasses.replace(self.file, profile="float", chunks=its_chunks)
                pictures.append(_picture_in(file, len(pictures) + 1))
        return pictures


def open_stored(
    data: bytes, room: Callable[[int], Any] | None = None, salvages: bool = False
) -> Stored:
    """Opens one of our files. With `salvages`, the JPEG around a whole layer may be damaged.

    Given `room`, which makes a buffer where a backend can read it, the layer is copied there.
    """
    read = hdr_layer.salvage if salvages else hdr_layer.read
    return _picture_in(read(data, room))


def claimed_shapes(data: bytes) -> list[tuple[int, ...]]:
    """Returns the picture's height, width and bytes a pixel, from a glance that checks nothing.

    That is only for planning: a file that hides them gives an empty list.
    """
    first = hdr_layer.first_chunks(data, 2)
    with contextlib.suppress(Error, KeyError):
        width, height, _ = first[b"PICT"].cursor("").fields(_PICTURE)
        form = first.get(b"FORM")
        pixel_type = _pixel_type_in(form.cursor(""), chunks.LATEST) if form else RGBE
        return [(height, width, pixel_type.pixel_bytes)]
    return []


def picture_chunk(size: Sequence[int], checksum: int) -> Chunks:
    return {b"PICT": [_PICTURE.pack(size[1], size[0], checksum)]}


def type_chunk(pixel_type: PixelType) -> Chunks:
    channels = pixel_type.channels if pixel_type.has_channel_axis else 0
    return {b"FORM": [_FORM.pack(pixel_type.sample.form_code, channels)]}


def further_chunk(pictures: Sequence[Chunks]) -> Chunks:
    """Returns the REST chunk, if there are any further pictures."""
    written = (chunks.write(picture, chunks.LATEST) for picture in pictures)
    pieces = [piece for picture in written for piece in chunks.with_varint_length(picture, False)]
    return {b"REST": pieces} if pieces else {}


def _picture_in(file: Container, number: int = 0) -> Stored:
    width, height, checksum = file.chunk(b"PICT").fields(_PICTURE)
    if not (0 < width <= MAX_SIDE and 0 < height <= MAX_SIDE):
        raise damaged(f"it claims to be {width} x {height} pixels")
    has_form = file.profile == "float"
    pixel_type = _pixel_type_in(file.chunk(b"FORM"), file.version) if has_form else RGBE
    return Stored(file, width, height, checksum, pixel_type, number)


def _pixel_type_in(form: Cursor, version: int) -> PixelType:
    code, channels = form.fields(_FORM)
    sample = pixel_types.BY_FORM_CODE.get(code)
    if not sample or (sample.first_version or 0) > version or channels > MAX_CHANNELS:
        raise damaged("its FORM chunk is malformed")
    return PixelType(sample, channels or 1, has_channel_axis=channels > 0)
