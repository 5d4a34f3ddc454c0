"""Uses a caller's JPEG file, such as a camera's, as the preview, and gives its bytes back."""

import struct
from typing import NamedTuple

import imagecodecs

from ..errors import DamagedError, DamagedOriginalError, damaged
from . import hdr_layer, jpeg
from .chunks import Chunks
from .hdr_layer import Container

TAG = b"JPEG"
_FIELDS = struct.Struct("<QQHH")  # the file's size and checksum, and its width and height
_WIDELY_READ_FRAMES = (0xC0, 0xC1, 0xC2)  # Huffman-coded: baseline, extended and progressive
_MULTI_PICTURE_INDEX = b"MPF\0"
_APP2 = 0xE2


class CameraJpeg(NamedTuple):
    """A JPEG file that can carry the HDR layer."""

    preview: bytes  # the file up to its EOI marker
    size: tuple[int, int]  # the height and the width
    chunks: Chunks


def as_preview(data: bytes) -> CameraJpeg | None:
    """Returns the bytes as a preview, or None unless they are a JPEG that can carry the layer.

    Raises DamagedOriginalError if they start like a JPEG file, but are cut short or malformed.
    """
    if not data.startswith(jpeg.SOI):
        return None
    try:
        layout = jpeg.layout(data)
        end = jpeg.end_of(data, layout.scan.start - len(jpeg.SOI))
        jpeg.check_size(data, layout)
    except DamagedError as error:
        cause = str(error).partition(": ")[2]
        if cause.startswith("its JPEG structure") and _decodes(data):
            return None  # some cameras leave stray bytes between segments, which decoders skip
        raise DamagedOriginalError(f"it is a broken JPEG file: {cause}") from None
    if not _can_carry_layer(data, layout):
        return None
    fields = _FIELDS.pack(len(data), hdr_layer.checksum(data), layout.width, layout.height)
    # Readers of videos expect each frame to end in its EOI marker, so any padding goes inside.
    return CameraJpeg(data[:end], (layout.height, layout.width), {TAG: [fields, data[end:]]})


def _decodes(data: bytes) -> bool:
    try:
        return jpeg.EOI in data and imagecodecs.jpeg8_decode(data).size > 0
    except (RuntimeError, ValueError, IndexError):
        return False


def _can_carry_layer(data: bytes, layout: jpeg.JpegLayout) -> bool:
    """Returns whether viewers would still show the JPEG, and readers would find only our layer."""
    precision, components = data[layout.frame.body], data[layout.frame.body + 5]
    is_widely_read = layout.frame.marker in _WIDELY_READ_FRAMES and precision == 8
    has_offsets = any(
        marker == _APP2 and data.startswith(_MULTI_PICTURE_INDEX, start + 4)
        for marker, start, _ in layout.head
    )
    # A frame in a damaged video is found by searching backwards from its layer.
    is_recoverable = (
        layout.scan.end < hdr_layer.MAX_FRAME_HEAD_BYTES
        and data.count(jpeg.SOI + b"\xff", 0, layout.scan.start) <= hdr_layer.MAX_SOI_CANDIDATES
    )
    return (
        is_widely_read
        and components in (1, 3)
        and 0
        < min(layout.width, layout.height)
        <= max(layout.width, layout.height)
        <= jpeg.MAX_SIDE
        and is_recoverable
        and not has_offsets
        and hdr_layer.IDENTIFIER not in data
    )


class StoredJpeg(NamedTuple):
    """The contents of a JPEG chunk, which describes the JPEG file around the HDR layer."""

    file: Container
    length: int
    checksum: int
    size: tuple[int, int]  # the height and the width
    tail: memoryview

    def read(self) -> bytes:
        """Returns the caller's file, or raises DamagedError if it was changed."""
        if not self.file.damage and len(self.tail) <= self.length:
            bare = hdr_layer.remove_segments(self.file.data, self.file.layout.head)
            data = bare[: self.length - len(self.tail)] + self.tail
            if (len(data), hdr_layer.checksum(data)) == (self.length, self.checksum):
                return data
        raise damaged("the JPEG file that it stores as its preview was changed")


def stored_in(file: Container) -> StoredJpeg | None:
    """Parses the file's JPEG chunk, or returns None if gpucodec made the preview."""
    if TAG not in file.chunks:
        return None
    cursor = file.chunk(TAG)
    length, checksum, width, height = cursor.fields(_FIELDS)
    return StoredJpeg(file, length, checksum, (height, width), cursor.rest())
