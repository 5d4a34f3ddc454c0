"""The FILE chunk: what turns the pixels back into the very file that they came from."""

import struct
from dataclasses import dataclass

import numpy as np

from ...errors import Error, LimitError, damaged
from .. import container
from ..chunks import Cursor, deflate
from ..container import Container
from ..pieces import Buffer
from . import header
from .file import FileRecipe, RadianceFile

TAG = b"FILE"
_FIELDS = struct.Struct("<QQIQ")


def _listing_limit(parsed: header.RadianceHeader) -> int:
    """Returns the most bytes that a listing of packets may take.

    That is twice what any writer needs; only endless empty packets can pass it.
    """
    return 8 * parsed.width * parsed.height + 4096


def to_chunk(original: RadianceFile) -> list[Buffer]:
    recipe = original.recipe()
    if len(recipe.listed) > _listing_limit(original.header):
        raise LimitError("the Radiance file has far more empty packets than pixels")
    fields = (
        len(original.data),
        container.checksum(original.data),
        len(recipe.head),
        len(recipe.tail),
    )
    scanlines = deflate(recipe.modes.tobytes() + recipe.listed)
    return [_FIELDS.pack(*fields), recipe.head, recipe.tail, scanlines]


@dataclass(frozen=True)
class FileChunk:
    """The contents of a FILE chunk."""

    size: int
    checksum: int
    header: header.RadianceHeader
    _head: bytes
    _tail: memoryview
    _scanlines: memoryview

    def matches(self, data: bytes) -> bool:
        return len(data) == self.size and container.checksum(data) == self.checksum

    def recipe(self) -> FileRecipe:
        rows = self.header.scanlines[0]
        limit = rows + _listing_limit(self.header)
        scanlines = Cursor(self._scanlines, "FILE chunk").inflate_rest(limit)
        if len(scanlines) < rows:
            raise damaged("its record of the scanlines ends too early")
        modes = np.frombuffer(scanlines, np.uint8, rows)
        return FileRecipe(self._head, modes, scanlines[rows:], bytes(self._tail))


def from_container(file: Container, width: int, height: int) -> FileChunk | None:
    if TAG not in file.chunks:
        return None
    cursor = file.chunk(TAG)
    size, checksum, head_size, tail_size = cursor.fields(_FIELDS)
    head = bytes(cursor.take(head_size))
    try:
        parsed = header.parse(head)
    except Error as error:
        raise damaged("its copy of the Radiance header is unreadable") from error
    if (parsed.width, parsed.height) != (width, height):
        raise damaged("its copy of the Radiance header is of another picture")
    return FileChunk(size, checksum, parsed, head, cursor.take(tail_size), cursor.rest())
