"""Reads and writes the HDR layer's tagged chunks, and picks the format version that they need.

A chunk's bytes may be spread over several buffers, so that they are copied only once.
"""

import bisect
import itertools
import struct
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from .. import pixel_types
from ..errors import NewerVersionError, check_memory, damaged
from ..system import kernels

Buffer = bytes | memoryview
Chunks = dict[bytes, Sequence[Buffer]]

_NATIVE_JOIN_THRESHOLD = 1 << 16
SIZE = struct.Struct("<Q")
_MAX_DEFLATABLE_BYTES = 1 << 14
_MAX_UNDEFLATED_BYTES = 24  # deflate gains nothing on so few
_SHORT_LENGTHS = [bytes([2 * size]) for size in range(_MAX_UNDEFLATED_BYTES + 1)]
# Coded tiles are dense, and only the few bytes of a nearly constant picture still have a pattern.
# The other chunks here are deflated already.
_DEFLATE_LIMITS = {
    **dict.fromkeys([b"TILE", b"REST"], 1 << 10),
    **dict.fromkeys([b"MODL", b"VALS", b"TABL", b"PALT", b"PNGF"], 0),
}

LATEST = 5  # the newest format version
_LAST_VERSION_FOR_PICTURES = 4  # later versions add nothing to the chunks inside REST
# The mandatory chunk tags, each with the format version that introduced the tag.
VERSION_OF_TAG = {
    **dict.fromkeys([b"PICT", b"GUID", b"LINE", b"BAND", b"MODL", b"TILE", b"FILE"], 1),
    **dict.fromkeys([b"KIND", b"PALT", b"FORM", b"VALS", b"WRAP", b"EXRH", b"MORE"], 2),
    **dict.fromkeys([b"CHAN", b"TABL", b"AXES", b"EXRF", b"REST"], 3),
    **dict.fromkeys([b"CELL", b"NAME", b"META"], 4),
    **dict.fromkeys([b"HEAD", b"TIME", b"VMET", b"ITEM", b"BLOB", b"JPEG", b"WIDE", b"PNGF"], 5),
}


def join(pieces: Sequence[Buffer], into: Any = None, threads: int = 1) -> Any:
    """Concatenates the buffers into a new bytes object, or into the buffer `into`.

    Large inputs are copied by the native kernels, because `bytes.join` holds the GIL when some of
    the buffers are memory views.
    """
    if (into is not None or sum(map(len, pieces)) > _NATIVE_JOIN_THRESHOLD) and (
        core := kernels.load()
    ):
        return core.join(list(pieces), into, threads)
    if into is None:
        return b"".join(pieces)
    memoryview(into)[:] = b"".join(pieces)
    return into


class Pieces:
    """A sequence of buffers that can be read as one contiguous byte string, without copying."""

    def __init__(self, pieces: Iterable[Buffer]) -> None:
        self.views = [memoryview(piece) for piece in pieces]
        self._starts = [0, *itertools.accumulate(map(len, self.views))]

    def __len__(self) -> int:
        return self._starts[-1]

    def between(self, start: int, end: int) -> list[memoryview]:
        """Returns views of the bytes from offset `start` up to, but not including, `end`."""
        first = bisect.bisect_right(self._starts, start) - 1
        last = bisect.bisect_left(self._starts, end)
        views = self.views[first:last]
        if views:
            views[-1] = views[-1][: end - self._starts[last - 1]]
            views[0] = views[0][start - self._starts[first] :]
        return views


class Cursor:
    """Reads binary fields sequentially, and raises DamagedError on reading past the end."""

    def __init__(self, data: Buffer | Pieces, name: str) -> None:
        self._data = data if isinstance(data, Pieces) else Pieces([data])
        self._at = 0
        self._size = len(self._data)
        self._name = name
        self._first = self._data.views[0] if self._data.views else memoryview(b"")

    def __len__(self) -> int:
        return self._size - self._at

    def views(self, count: int) -> list[memoryview]:
        """Consumes `count` bytes, and returns them as views without copying."""
        start = self._at
        end = self._at + count
        if end > self._size:
            raise damaged(f"its {self._name} ends too early")
        self._at = end
        if end <= self._first.nbytes:  # the fast path, which nearly all fields take
            return [self._first[start:end]]
        return self._data.between(start, end)

    def take(self, count: int) -> memoryview:
        views = self.views(count)
        return views[0] if len(views) == 1 else memoryview(join(views))

    def fields(self, shape: struct.Struct) -> tuple[Any, ...]:
        return shape.unpack(self.take(shape.size))

    def sized(self) -> memoryview:
        """Reads a byte string that is prefixed with its 64-bit length."""
        return self.take(*self.fields(SIZE))

    def number(self) -> int:
        """Reads an unsigned LEB128 variable-length integer."""
        number = 0
        for shift in range(0, 63, 7):
            digit = self.take(1)[0]
            number |= (digit & 127) << shift
            if digit < 128:
                return number
        raise damaged("one of its chunks has an impossible size")

    def rest(self) -> memoryview:
        return self.take(len(self))

    def inflate_rest(self, limit: int) -> bytes:
        """Decompresses the remaining bytes as a raw deflate stream of at most `limit` bytes."""
        inflater = zlib.decompressobj(-zlib.MAX_WBITS)
        try:
            data = inflater.decompress(self.rest(), limit + 1)
        except zlib.error as error:
            check_memory(error)
            raise damaged(f"its {self._name} does not inflate") from error
        if len(data) > limit or not inflater.eof or inflater.unused_data:
            raise damaged(f"its {self._name} has the wrong length")
        return data


class Chunk:
    """One chunk of the HDR layer as stored. A deflated chunk is inflated only when it is read."""

    def __init__(self, pieces: Pieces, is_deflated: bool) -> None:
        self._pieces = pieces
        self._is_deflated = is_deflated
        self._cursors: list[Cursor] = []

    def cursor(self, name: str) -> Cursor:
        cursor = Cursor(self._pieces, name)
        if self._is_deflated:
            cursor = Cursor(cursor.inflate_rest(_MAX_DEFLATABLE_BYTES), name)
        self._cursors.append(cursor)
        return cursor

    def contents(self) -> list[Buffer]:
        """Returns the chunk's bytes, for writing them to another file."""
        cursor = self.cursor("chunk")
        return list(cursor.views(len(cursor)))

    @property
    def was_read(self) -> bool:
        """Returns whether any cursor has read the chunk to its end.

        The contents of a chunk that was not fully read are missing from the restored output.
        """
        return any(len(cursor) == 0 for cursor in self._cursors)


def sized(*pieces: Buffer) -> list[Buffer]:
    """Prefixes the buffers with their total length in eight bytes, as `Cursor.sized` expects."""
    return [SIZE.pack(sum(map(len, pieces))), *pieces]


def deflate(data: Buffer, strategy: int = zlib.Z_DEFAULT_STRATEGY, level: int = 6) -> bytes:
    if strategy == zlib.Z_DEFAULT_STRATEGY:
        return zlib.compress(data, level, -zlib.MAX_WBITS)  # one call, which is quicker
    deflater = zlib.compressobj(level, wbits=-zlib.MAX_WBITS, strategy=strategy)
    return deflater.compress(data) + deflater.flush()


def newer(feature: str) -> NewerVersionError:
    """Returns the error for a file that uses a feature of a newer gpucodec."""
    return NewerVersionError(f"a newer version of gpucodec wrote this file ({feature}); upgrade")


def write(chunks: Mapping[bytes, Sequence[Buffer]], version: int) -> list[Buffer]:
    """Serialises each chunk as its tag, length and contents, in the given format version."""
    written: list[Buffer] = []
    for tag, pieces in chunks.items():
        if version == 1:
            written += [tag, *sized(*pieces)]
        elif len(pieces) == 1 and (size := len(pieces[0])) <= _MAX_UNDEFLATED_BYTES:
            written.append(tag + _SHORT_LENGTHS[size] + pieces[0])  # most chunks, quickly
        else:
            written += [
                tag,
                *with_varint_length(pieces, _DEFLATE_LIMITS.get(tag, _MAX_DEFLATABLE_BYTES)),
            ]
    return written


def read(cursor: Cursor, version: int) -> dict[bytes, Chunk]:
    """Returns all chunks by tag, including the optional chunks that a reader may skip."""
    return dict(iter_chunks(cursor, version))


def iter_chunks(cursor: Cursor, version: int) -> Iterator[tuple[bytes, Chunk]]:
    """Yields each chunk with its tag, and rejects duplicate tags and unknown mandatory tags."""
    seen = set()
    while cursor:
        tag = bytes(cursor.take(4))
        size, is_deflated = (
            (*cursor.fields(SIZE), 0) if version == 1 else divmod(cursor.number(), 2)
        )
        if tag in seen:
            raise damaged("it has two chunks of one kind")
        seen.add(tag)
        is_mandatory = not tag[:1].islower()
        if is_mandatory and VERSION_OF_TAG.get(tag, version + 1) > version:
            raise newer(f"a chunk named {tag!r}")
        yield tag, Chunk(Pieces(cursor.views(size)), bool(is_deflated))


def further_pictures(cursor: Cursor, tag: bytes, version: int) -> Iterator[dict[bytes, Chunk]]:
    """Yields the chunks of each additional image stored in a MORE or REST chunk.

    MORE prefixes each image with a 64-bit length, and REST with a variable-length integer.
    """
    while cursor:
        size = cursor.fields(SIZE)[0] if tag == b"MORE" else cursor.number() // 2
        yield read(Cursor(Pieces(cursor.views(size)), f"{tag.decode()} chunk"), version)


def with_varint_length(pieces: Sequence[Buffer], deflate_limit: int = 0) -> list[Buffer]:
    """Prefixes the buffers with a varint length.

    Contents of up to `deflate_limit` bytes are deflated if that saves space. Fixed eight-byte
    lengths would make up much of the file for a constant image.
    """
    size = sum(map(len, pieces))
    number = 2 * size
    digits = []
    is_small = _MAX_UNDEFLATED_BYTES < size <= deflate_limit
    if is_small and len(deflated := deflate(b"".join(pieces))) < size:
        number = 2 * len(deflated) + 1
        pieces = [deflated]
    while number > 127:
        number, digit = divmod(number, 128)
        digits.append(128 + digit)
    return [bytes([*digits, number]), *pieces]


def min_format_version(layer: Chunks) -> int:
    """Returns the lowest format version that supports the tags and sample types of every image."""
    version = max([VERSION_OF_TAG.get(tag, 1) for tag in layer])
    if version >= _LAST_VERSION_FOR_PICTURES:
        return version
    if b"FORM" in layer:
        version = max(
            version, _version_for_sample_type(Cursor(Pieces(layer[b"FORM"]), "FORM chunk"))
        )
    if b"REST" in layer:
        for picture in further_pictures(Cursor(Pieces(layer[b"REST"]), ""), b"REST", LATEST):
            version = max(version, *(VERSION_OF_TAG.get(tag, 1) for tag in picture))
            version = max(version, _version_for_sample_type(picture[b"FORM"].cursor("FORM chunk")))
    return version


def _version_for_sample_type(form: Cursor) -> int:
    """Returns the format version that introduced the sample type in a FORM chunk."""
    sample = pixel_types.BY_TYPE_CODE.get(form.take(1)[0])
    return (sample and sample.first_version) or _LAST_VERSION_FOR_PICTURES
