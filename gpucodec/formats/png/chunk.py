"""Reads and writes the PNGF chunk, which holds all of a PNG file but its pixels."""

import struct
from collections.abc import Sequence

import numpy as np

from ...container import chunks, hdr_layer
from ...container.chunks import Buffer, Chunks, Cursor, Pieces
from ...container.stored import Stored
from ...errors import DamagedError, check_bytes, damaged
from . import file
from .file import Header, PngFile
from .recipes import Flush, Recipe, Strategy
from .search import Found

TAG = b"PNGF"
_SIZE_AND_CHECKSUM = struct.Struct("<QQ")
_SETTINGS = struct.Struct("<H6B")
_MAX_DEFLATED_SECTION = 1 << 20
_FLAT_RATIO = 16


def _malformed() -> DamagedError:
    return damaged("its PNGF chunk is malformed")


class ChunkWriter:
    """Writes the chunk for one PNG file, with or without a recipe."""

    def __init__(self, data: bytes, png: PngFile) -> None:
        self._start = _SIZE_AND_CHECKSUM.pack(len(data), hdr_layer.checksum(data))
        lengths = np.array(png.lengths, "<u4").tobytes()
        self._shared = [*_section(png.head), *_section(png.tail), *_section(lengths)]
        self._png = png

    def with_stream(self) -> Chunks:
        stream = self._png.stream
        # Only the stream of a nearly flat picture repeats itself, and gains from a second deflate.
        is_flat = len(stream) * _FLAT_RATIO <= self._png.header.filtered_bytes
        return self._chunk(
            b"", b"", _section(stream) if is_flat else chunks.with_varint_length([stream])
        )

    def with_recipe(self, found: Found, filters: bytes) -> Chunks:
        steps = np.diff([0, *found.recipe.places]).astype("<u4").tobytes()
        return self._chunk(
            _SETTINGS.pack(*found.recipe[:-1]) + steps, filters, _section(found.ending)
        )

    def _chunk(self, recipe: bytes, filters: bytes, kept: list[Buffer]) -> Chunks:
        return {TAG: [self._start, *_section(recipe), *self._shared, *_section(filters), *kept]}


def _section(contents: Buffer) -> list[Buffer]:
    return chunks.with_varint_length([contents], _MAX_DEFLATED_SECTION)


class _Section:
    """One section of the chunk, which is inflated only when it is read."""

    def __init__(self, cursor: Cursor) -> None:
        self.size, self._is_deflated = divmod(cursor.number(), 2)
        self._pieces = Pieces(cursor.views(self.size))

    def read(self) -> Buffer:
        cursor = Cursor(self._pieces, "PNGF chunk")
        return cursor.inflate_rest(_MAX_DEFLATED_SECTION) if self._is_deflated else cursor.rest()


class StoredPng:
    """The PNGF chunk of a gpucodec file."""

    def __init__(self, stored: Stored) -> None:
        self._stored = stored
        cursor = stored.file.chunk(TAG)
        self.size, self.checksum = cursor.fields(_SIZE_AND_CHECKSUM)
        self._recipe, self.head, self.tail, self._lengths, self.filters, self.kept = (
            _Section(cursor) for _ in range(6)
        )
        if cursor:
            raise _malformed()

    @property
    def has_recipe(self) -> bool:
        """Whether the pixels are coded. If not, they are read from the kept stream."""
        return bool(self._recipe.size)

    def header(self) -> Header:
        """Returns the original's header, after checking that it is of the stored picture."""
        try:
            header = file.header_of(self.head.read())
        except ValueError as error:
            raise damaged("its copy of the PNG header is unreadable") from error
        stored = self._stored
        if ((header.height, header.width), header.pixel_type) != (stored.size, stored.pixel_type):
            raise damaged("its copy of the PNG header is of another picture")
        return header

    def palette(self) -> file.Palette | None:
        try:
            return file.palette_of(self.head.read())
        except ValueError as error:
            raise damaged("its copy of the PNG header is unreadable") from error

    def recipe(self, header: Header) -> Recipe:
        section = self._recipe.read()
        if len(section) < _SETTINGS.size or len(section) % 4:
            raise _malformed()
        start, level, strategy, memory, bits, flush, is_by_rows = _SETTINGS.unpack_from(section)
        if strategy not in list(Strategy) or flush not in list(Flush) or is_by_rows > 1:
            raise _malformed()
        places = np.frombuffer(section, "<u4", offset=_SETTINGS.size).cumsum(dtype=np.int64)
        recipe = Recipe(
            start,
            level,
            Strategy(strategy),
            memory,
            bits,
            Flush(flush),
            is_by_rows,
            places.tolist(),
        )
        if not recipe.fits(header.filtered_bytes):
            raise _malformed()
        return recipe

    def lengths(self, max_pixels: int) -> Sequence[tuple[int, int]]:
        """Returns the runs of IDAT chunks, after checking them against the file's size."""
        check_bytes(self.size, max_pixels)
        section = self._lengths.read()
        if len(section) % 8:
            raise _malformed()
        runs = list(struct.iter_unpack("<II", section))
        chunk_bytes = sum((length + file.CHUNK_OVERHEAD) * count for length, count in runs)
        around = len(self.head.read()) + len(self.tail.read())
        if around + chunk_bytes != self.size or any(count > 1 for size, count in runs if not size):
            raise _malformed()
        return runs


def from_stored(stored: Stored) -> StoredPng | None:
    return StoredPng(stored) if TAG in stored.file.chunks else None
