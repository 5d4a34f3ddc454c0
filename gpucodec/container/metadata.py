"""Converts metadata to and from JSON text, and reads and writes the META chunk that holds it."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import LimitError, damaged
from .chunks import Chunks, Cursor
from .stored import Stored

METADATA_TAG = b"META"
MAX_METADATA_BYTES = 1 << 24
MAX_METADATA_DEPTH = 64
# Longer lists of numbers are left to `json` to validate, which is faster but does not report the
# position of an error.
_LONG_LIST_LENGTH = 64
_JSON_ENCODER = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":"))


def metadata_chunk(metadata: object) -> Chunks:
    """Returns the META chunk that holds the metadata as JSON, or no chunk for None."""
    return {} if metadata is None else {METADATA_TAG: [to_json(metadata)]}


def to_json(metadata: object) -> bytes:
    """Returns a caller's metadata as JSON text, after checking its types and the limits."""
    if not isinstance(metadata, Mapping):
        raise TypeError(f"metadata is a {type(metadata).__name__}; use a dict")
    plain = _JsonConverter().convert(metadata, ())
    try:
        text = _JSON_ENCODER.encode(plain).encode()
    except ValueError as error:
        raise ValueError(f"metadata holds what JSON cannot ({error})") from None
    _check_size(len(text))
    return text


def _check_size(size: int) -> None:
    if size > MAX_METADATA_BYTES:
        raise LimitError(f"metadata is past the limit of {MAX_METADATA_BYTES >> 20} MiB of JSON")


class _JsonConverter:
    """Converts metadata to plain JSON types, and stops as soon as the size limit is exceeded."""

    def __init__(self) -> None:
        self._min_json_bytes = 0
        # Results are cached because one list may be referenced many times. Each entry keeps the
        # input object alive, so that its id is not reused.
        self._converted: dict[tuple[int, int], tuple[object, object, int]] = {}

    def convert(self, value: Any, path: tuple[object, ...]) -> Any:
        """Returns `value` as plain JSON types. `path` locates the value in error messages."""
        if hasattr(value, "tolist") and hasattr(value, "dtype"):
            _check_size(self._min_json_bytes + 2 * math.prod(value.shape))
            if _are_finite_numbers(value) and len(path) + value.ndim <= MAX_METADATA_DEPTH:
                self._add_size(2 * value.size)
                return value.tolist()
            if getattr(value.dtype, "kind", "f") in "biufU":
                value = value.tolist()
        self._add_size(len(value) + 3 if isinstance(value, str) else 2)
        if isinstance(value, float) and not math.isfinite(value):
            raise ValueError(
                f"{_format_path(path)} is {value}, which JSON cannot hold; use None or a string"
            )
        if value is None or isinstance(value, str | int | float):
            return value
        if not isinstance(value, Mapping | list | tuple):
            raise TypeError(
                f"{_format_path(path)} is a {type(value).__name__}, which JSON cannot hold"
            )
        if len(path) == MAX_METADATA_DEPTH:
            raise LimitError(f"metadata is nested past the limit of {MAX_METADATA_DEPTH} levels")
        if done := self._converted.get((id(value), len(path))):
            self._add_size(done[2])
            return done[1]
        before = self._min_json_bytes
        plain = self._convert_items(value, path)
        self._converted[id(value), len(path)] = value, plain, self._min_json_bytes - before
        return plain

    def _convert_items(self, value: Any, path: tuple[object, ...]) -> Any:
        _check_size(self._min_json_bytes + 2 * len(value))
        if not isinstance(value, Mapping):
            if len(value) > _LONG_LIST_LENGTH and set(map(type, value)) <= {int, float, bool}:
                self._add_size(2 * len(value))
                return value
            return [self.convert(item, (*path, number)) for number, item in enumerate(value)]
        for key in value:
            if not isinstance(key, str):
                raise TypeError(
                    f"{_format_path(path)} has the key {key!r}, and JSON's keys are strings"
                )
            self._add_size(len(key))
        return {key: self.convert(item, (*path, key)) for key, item in value.items()}

    def _add_size(self, size: int) -> None:
        self._min_json_bytes += size
        _check_size(self._min_json_bytes)


def _are_finite_numbers(array: Any) -> bool:
    """Returns whether the array is NumPy's, and needs no check of each of its elements."""
    is_numeric = type(array) is np.ndarray and array.dtype.kind in "biuf" and array.itemsize <= 8
    return is_numeric and array.size > 0 and bool(np.isfinite(array).all())


def _format_path(path: Sequence[object]) -> str:
    """Formats a path into the metadata as a Python subscript expression."""
    return "metadata" + "".join(f"[{step!r}]" for step in path)


def metadata_cursor(stored: Stored) -> Cursor | None:
    """Returns a cursor on the META chunk, if there is one, after checking its size."""
    if METADATA_TAG not in stored.file.chunks:
        return None
    cursor = stored.file.chunk(METADATA_TAG)
    if len(cursor) > MAX_METADATA_BYTES:
        raise damaged("its metadata is longer than any that gpucodec writes")
    return cursor


def metadata_text(stored: Stored) -> bytes | None:
    cursor = metadata_cursor(stored)
    return None if cursor is None else bytes(cursor.rest())


def metadata_of(stored: Stored) -> dict[str, Any]:
    """Returns the file's metadata as a dict, which is empty if the file has no META chunk."""
    text = metadata_text(stored)
    return {} if text is None else parse_metadata(text)


def parse_metadata(text: bytes) -> dict[str, Any]:
    """Parses the JSON text of a META chunk, and enforces the size and nesting limits."""
    _check_size(len(text))
    try:
        metadata = json.loads(text.decode(), parse_constant=int)
    except (ValueError, RecursionError):
        metadata = None
    if not isinstance(metadata, dict) or _is_too_deep(metadata):
        raise damaged("its metadata is not a JSON object that gpucodec could have written")
    return metadata


def _is_too_deep(metadata: dict[str, Any]) -> bool:
    level: list[Any] = [metadata]
    for _ in range(MAX_METADATA_DEPTH):
        contents = (each.values() if isinstance(each, dict) else each for each in level)
        level = [item for items in contents for item in items if isinstance(item, dict | list)]
    return bool(level)
