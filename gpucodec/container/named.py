"""Reads and writes the NAME chunk, and finds the value that each name stands for."""

import functools
from collections.abc import Mapping

from ..errors import LimitError, damaged
from ..pixel_types import MAX_ARRAYS
from . import camera, metadata, values
from .camera import StoredJpeg
from .chunks import Chunk, Chunks, Cursor
from .stored import JoinedPicture, Stored
from .values import Item, Kind, SmallArray, StoredBytes

NAMES_TAG = b"NAME"
UNNAMED = "image"  # the default name of an unnamed array
MAX_NAME_BYTES = 1024

Value = JoinedPicture | SmallArray | StoredBytes | StoredJpeg


@functools.lru_cache(16)  # a stream's frames have the same names
def names_chunk(names: tuple[object, ...]) -> Chunks:
    if not names:
        raise ValueError("there are no arrays; give at least one")
    if len(names) > MAX_ARRAYS:
        raise LimitError(f"there are {len(names)} arrays, past the limit of {MAX_ARRAYS} in a file")
    return {NAMES_TAG: [b"".join(_encoded_name(name) + b"\0" for name in names)]}


def _encoded_name(name: object) -> bytes:
    if not isinstance(name, str):
        raise TypeError(f"an array's name is {name!r}; use a string")
    encoded = name.encode(errors="replace")
    if len(encoded) > MAX_NAME_BYTES:
        raise LimitError(f"the name {name[:40]!r}... is past the limit of {MAX_NAME_BYTES} bytes")
    if not name or "\0" in name or encoded.decode() != name:
        raise ValueError(
            f"an array's name is {name!r}; use text that is not empty and has no zero byte"
        )
    return encoded


def items_by_name(chunks: Mapping[bytes, Chunk]) -> dict[str, Item]:
    """Returns each name with its entry in ITEM, given a file's chunks or only its preamble's."""
    if NAMES_TAG not in chunks:
        return {}
    malformed = damaged("its list of names is malformed")
    cursor = chunks[NAMES_TAG].cursor("NAME chunk")
    if len(cursor) > MAX_ARRAYS * (MAX_NAME_BYTES + 1):
        raise malformed
    *encoded, after_last = bytes(cursor.rest()).split(b"\0")
    are_valid = all(0 < len(name) <= MAX_NAME_BYTES for name in encoded)
    if after_last or not are_valid or not 0 < len(set(encoded)) == len(encoded) <= MAX_ARRAYS:
        raise malformed
    try:
        names = list(map(bytes.decode, encoded))
    except ValueError:
        raise malformed from None
    if values.ITEMS_TAG not in chunks:
        return dict.fromkeys(names, Kind.PICTURE)
    items = values.parse_items(chunks[values.ITEMS_TAG].cursor("ITEM chunk"), len(names))
    return dict(zip(names, items, strict=True))


def values_by_name(stored: Stored) -> dict[str, Value]:
    """Returns the file's named values in saved order, or an empty dict if it has no names."""
    file = stored.file
    items = items_by_name(file.chunks)
    if not items:
        if not file.chunks.keys().isdisjoint([values.ITEMS_TAG, values.BYTES_TAG, camera.TAG]):
            raise values.malformed()
        return {}
    pictures = stored.joined()
    wanted = sum(item is Kind.PICTURE for item in items.values())
    if stored.pixel_type.is_rgbe or len(pictures) != max(wanted, 1):  # or one placeholder
        raise damaged("its list of names is malformed")
    preview = camera.stored_in(file)
    if bool(preview) != (next(iter(items.values())) is Kind.PREVIEW):
        raise values.malformed()
    blob = file.chunk(values.BYTES_TAG) if values.BYTES_TAG in file.chunks else Cursor(b"", "")
    if len(blob) != sum(item.length for item in items.values() if isinstance(item, StoredBytes)):
        raise values.malformed()
    metadata.metadata_cursor(stored)
    remaining = iter(pictures)

    def value_of(item: Item) -> Value:
        if isinstance(item, StoredBytes):
            return item._replace(pieces=blob.views(item.length))
        if isinstance(item, SmallArray):
            return item
        return preview if preview and item is Kind.PREVIEW else next(remaining)

    return {name: value_of(item) for name, item in items.items()}
