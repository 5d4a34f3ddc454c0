"""Reads and writes the ITEM and BLOB chunks, which hold the named values that are not pictures."""

import enum
import math
import struct
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import damaged
from ..pixel_types import BFLOAT16, BY_TYPE_CODE, SampleType, has_picture_shape
from .chunks import Buffer, Chunks, Cursor, join

ITEMS_TAG = b"ITEM"
BYTES_TAG = b"BLOB"
MAX_SMALL_BYTES = 1 << 24  # of all the small arrays in one file
MAX_BYTES = 1 << 27  # of all the bytes values in one file, so that a frame fits a video
MAX_ELEMENTS = 2**32 - 1  # with each empty axis counted as 1
_MAX_AXES = 64
_MAX_ITEMS_BYTES = 17 << 20
_COUNT = struct.Struct("<I")


class Kind(enum.IntEnum):
    """The first byte of an entry in the ITEM chunk."""

    PICTURE = 0
    SMALL_ARRAY = 1
    BYTES = 2
    PREVIEW = 3  # bytes that are the JPEG file around the HDR layer


class SmallArray(NamedTuple):
    """An array that is stored as it is."""

    sample: SampleType
    shape: tuple[int, ...]
    data: Buffer

    def array(self) -> NDArray[Any]:
        """Returns the values, possibly as a read-only view. bfloat16 is widened to float32."""
        if self.sample == BFLOAT16:
            bits = np.frombuffer(self.data, np.uint16).astype(np.uint32) << 16
            return bits.view(np.float32).reshape(self.shape)
        return np.frombuffer(self.data, self.sample.array_type).reshape(self.shape)


class StoredBytes(NamedTuple):
    """A bytes value in the BLOB chunk."""

    length: int
    pieces: Sequence[Buffer] = ()  # empty until the BLOB chunk has been read

    def read(self) -> bytes:
        data: bytes = join(self.pieces)
        return data


# An entry of the ITEM chunk. Pictures and the preview have nothing but their kind.
Item = Kind | SmallArray | StoredBytes


def are_tiny_pictures(values: Iterable[tuple[SampleType, tuple[int, ...]]]) -> bool:
    """Returns whether format version 4 held each of these types and shapes, as a picture.

    `load` applies a region to the small arrays of such a file, as it did when they were pictures.
    """
    return all(has_picture_shape(shape) and not sample.is_wide for sample, shape in values)


def to_chunks(items: Sequence[Item]) -> Chunks:
    """Returns the chunks that list the values, or no chunk if all are pictures."""
    if all(item is Kind.PICTURE for item in items):
        return {}
    entries: list[Buffer] = []
    contents: list[Buffer] = []
    for item in items:
        if isinstance(item, SmallArray):
            axes = len(item.shape)
            fields = Kind.SMALL_ARRAY, item.sample.type_code, axes, *item.shape
            entries += struct.pack(f"<3B{axes}I", *fields), item.data
        elif isinstance(item, StoredBytes):
            entries.append(bytes([Kind.BYTES]) + _COUNT.pack(item.length))
            contents += filter(None, item.pieces)
        else:
            entries.append(bytes([item]))
    return {ITEMS_TAG: [b"".join(entries)]} | ({BYTES_TAG: contents} if contents else {})


def malformed() -> Exception:
    return damaged("its list of values is malformed")


def parse_items(cursor: Cursor, count: int) -> list[Item]:
    """Parses an ITEM chunk that must have `count` entries."""
    if len(cursor) > _MAX_ITEMS_BYTES:
        raise malformed()
    items = [_parse_item(cursor, is_first=not number) for number in range(count)]
    if cursor:
        raise malformed()
    return items


def _parse_item(cursor: Cursor, is_first: bool) -> Item:
    kind = cursor.take(1)[0]
    if kind == Kind.PICTURE or (kind == Kind.PREVIEW and is_first):
        return Kind(kind)
    if kind == Kind.BYTES:
        return StoredBytes(*cursor.fields(_COUNT))
    if kind != Kind.SMALL_ARRAY:
        raise malformed()
    code, axes = cursor.take(2)
    sample = BY_TYPE_CODE.get(code)
    shape = struct.unpack(f"<{axes}I", cursor.take(4 * axes))
    if not sample or axes > _MAX_AXES or math.prod(filter(None, shape)) > MAX_ELEMENTS:
        raise malformed()
    return SmallArray(sample, shape, cursor.take(math.prod(shape) * sample.size))
