"""The names of a file's arrays, and its metadata: the chunks NAME and META."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import LimitError, damaged
from ..pixel_types import MAX_ARRAYS
from .chunks import Chunks, Cursor
from .stored import Stored

NAMES_TAG = b"NAME"
METADATA_TAG = b"META"
UNNAMED = "image"  # what we call an array that was given no name
MAX_NAME_BYTES = 1024
MAX_METADATA_BYTES = 1 << 24
MAX_METADATA_DEPTH = 64
_MANY_ITEMS = 64  # so many numbers are left to `json`, which is quicker but names no place


def names_chunk(names: Sequence[object]) -> Chunks:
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


def pictures_by_name(stored: Stored) -> dict[str, Stored]:
    """Returns the arrays in the order saved, or nothing if they have no names."""
    if NAMES_TAG not in stored.file.chunks:
        return {}
    malformed = damaged("its list of names is malformed")
    cursor = stored.file.chunk(NAMES_TAG)
    if len(cursor) > MAX_ARRAYS * (MAX_NAME_BYTES + 1) or stored.pixel_type.is_rgbe:
        raise malformed
    *encoded, after_last = bytes(cursor.rest()).split(b"\0")
    if (
        after_last
        or len(encoded) > MAX_ARRAYS
        or not all(0 < len(name) <= MAX_NAME_BYTES for name in encoded)
    ):
        raise malformed
    try:
        pictures = dict(zip(map(bytes.decode, encoded), [stored, *stored.further], strict=True))
    except ValueError:
        raise malformed from None
    if len(pictures) < len(encoded):
        raise malformed
    _metadata_cursor(stored)
    return pictures


def metadata_chunk(metadata: object) -> Chunks:
    if metadata is None:
        return {}
    if not isinstance(metadata, Mapping):
        raise TypeError(f"metadata is a {type(metadata).__name__}; use a dict")
    plain = _Simplifier().plain(metadata, ())
    try:
        text = json.dumps(
            plain, ensure_ascii=False, allow_nan=False, separators=(",", ":")
        ).encode()
    except ValueError as error:
        raise ValueError(f"metadata holds what JSON cannot ({error})") from None
    _check_size(len(text))
    return {METADATA_TAG: [text]}


def _check_size(size: int) -> None:
    if size > MAX_METADATA_BYTES:
        raise LimitError(f"metadata is past the limit of {MAX_METADATA_BYTES >> 20} MiB of JSON")


class _Simplifier:
    """Turns metadata into JSON's own types, and gives up as soon as it is too large."""

    def __init__(self) -> None:
        self._least_size = 0
        # A list may be held many times over. Each entry keeps its original, and so its id, alive.
        self._done: dict[tuple[int, int], tuple[object, object, int]] = {}

    def plain(self, value: Any, path: tuple[object, ...]) -> Any:
        if hasattr(value, "tolist") and hasattr(value, "dtype"):
            _check_size(self._least_size + 2 * math.prod(value.shape))
            if getattr(value.dtype, "kind", "f") in "biufU":
                value = value.tolist()
        self._count(len(value) + 3 if isinstance(value, str) else 2)
        if isinstance(value, float) and not math.isfinite(value):
            raise ValueError(
                f"{_place(path)} is {value}, which JSON cannot hold; use None or a string"
            )
        if value is None or isinstance(value, str | int | float):
            return value
        if not isinstance(value, Mapping | list | tuple):
            raise TypeError(f"{_place(path)} is a {type(value).__name__}, which JSON cannot hold")
        if len(path) == MAX_METADATA_DEPTH:
            raise LimitError(f"metadata is nested past the limit of {MAX_METADATA_DEPTH} levels")
        if done := self._done.get((id(value), len(path))):
            self._count(done[2])
            return done[1]
        before = self._least_size
        plain = self._plain_items(value, path)
        self._done[id(value), len(path)] = value, plain, self._least_size - before
        return plain

    def _plain_items(self, value: Any, path: tuple[object, ...]) -> Any:
        _check_size(self._least_size + 2 * len(value))
        if not isinstance(value, Mapping):
            if len(value) > _MANY_ITEMS and set(map(type, value)) <= {int, float, bool}:
                self._count(2 * len(value))
                return value
            return [self.plain(item, (*path, number)) for number, item in enumerate(value)]
        for key in value:
            if not isinstance(key, str):
                raise TypeError(f"{_place(path)} has the key {key!r}, and JSON's keys are strings")
            self._count(len(key))
        return {key: self.plain(item, (*path, key)) for key, item in value.items()}

    def _count(self, size: int) -> None:
        self._least_size += size
        _check_size(self._least_size)


def _place(path: Sequence[object]) -> str:
    return "metadata" + "".join(f"[{step!r}]" for step in path)


def _metadata_cursor(stored: Stored) -> Cursor | None:
    if METADATA_TAG not in stored.file.chunks:
        return None
    cursor = stored.file.chunk(METADATA_TAG)
    if len(cursor) > MAX_METADATA_BYTES:
        raise damaged("its metadata is longer than any that we write")
    return cursor


def metadata_text(stored: Stored) -> bytes | None:
    cursor = _metadata_cursor(stored)
    return None if cursor is None else bytes(cursor.rest())


def metadata_of(stored: Stored) -> dict[str, Any]:
    """Returns the metadata, which is empty if there is none."""
    text = metadata_text(stored)
    return {} if text is None else parse_metadata(text)


def parse_metadata(text: bytes) -> dict[str, Any]:
    _check_size(len(text))
    try:
        metadata = json.loads(text.decode(), parse_constant=int)
    except (ValueError, RecursionError):
        metadata = None
    if not isinstance(metadata, dict) or _is_too_deep(metadata):
        raise damaged("its metadata is no JSON object that we could have written")
    return metadata


def _is_too_deep(metadata: dict[str, Any]) -> bool:
    level: list[Any] = [metadata]
    for _ in range(MAX_METADATA_DEPTH):
        contents = (each.values() if isinstance(each, dict) else each for each in level)
        level = [item for items in contents for item in items if isinstance(item, dict | list)]
    return bool(level)
