"""Reads and writes Radiance files, and the FILE chunk that records how a file was encoded."""

import io
import struct
from dataclasses import dataclass
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from ...container import hdr_layer
from ...container.chunks import Buffer, Cursor, deflate
from ...container.hdr_layer import Container
from ...errors import Error, LimitError, check_pixels, damaged
from ...system import kernels
from ...system.threads import lazy_map
from . import header, reference
from .header import RadianceHeader
from .reference import FIRST_POLICY, FLAT, LISTED, Bytes

TAG = b"FILE"
_PIXELS_PER_PACK = 1 << 17
_FIELDS = struct.Struct("<QQIQ")  # the file's size and checksum, and the header and trailer sizes


@dataclass(frozen=True)
class FileRecipe:
    """Everything but the pixels that is needed to rebuild a Radiance file byte for byte.

    `modes` gives each scanline's encoding. `listed` holds the packet counts of the scanlines that
    no known run-length policy reproduces.
    """

    head: bytes
    modes: Bytes
    listed: bytes = b""
    tail: bytes = b""


@dataclass(frozen=True)
class RadianceFile:
    """A parsed Radiance file: its header, RGBE pixels, and scanline offsets and encodings."""

    data: bytes
    header: RadianceHeader
    rgbe: Bytes
    offsets: NDArray[np.int64]
    scanline_modes: Bytes

    def recipe(self) -> FileRecipe:
        modes = self.scanline_modes.copy()
        listed = _scanlines().describe(
            np.frombuffer(self.data, np.uint8),
            self.offsets,
            modes,
            self.header.in_file_order(self.rgbe),
        )
        return FileRecipe(
            self.data[: self.header.size], modes, listed, self.data[self.offsets[-1] :]
        )


def _scanlines() -> ModuleType:
    """Returns the scanline codec: the compiled kernels, or else the Python reference."""
    return kernels.load() or reference


def read(data: bytes, max_pixels: int) -> RadianceFile:
    parsed = header.parse(data)
    check_pixels(parsed.width, parsed.height, max_pixels)
    offsets, scanline_modes = _locate_scanlines(data, parsed)
    rgbe = np.empty((parsed.height, parsed.width, 4), np.uint8)
    _scanlines().unpack(
        np.frombuffer(data, np.uint8), offsets, scanline_modes, parsed.in_file_order(rgbe)
    )
    return RadianceFile(data, parsed, rgbe, offsets, scanline_modes)


def _locate_scanlines(data: bytes, parsed: RadianceHeader) -> tuple[NDArray[np.int64], Bytes]:
    """Returns the offset and the encoding (flat or run-length) of each scanline."""
    rows, length = parsed.scanlines
    available_bytes = len(data) - parsed.size
    possible = min(rows, available_bytes // 4 + 1)
    offsets = np.empty(possible + 1, np.int64)
    offsets[0] = parsed.size
    scanline_modes = np.zeros(possible, np.uint8)
    whole = _scanlines().scan(np.frombuffer(data, np.uint8), length, offsets, scanline_modes)

    # Uncompressed pixels can resemble either kind of RLE marker, so the file size decides.
    excess_bytes = available_bytes - 4 * rows * length
    fits = excess_bytes == 0 or (
        0 < excess_bytes <= 8 and not data[-excess_bytes:].strip(b"\r\n\0\x1a ")
    )
    packed = int(np.count_nonzero(scanline_modes[:whole] == LISTED))
    if whole == rows:
        is_flat = (
            fits and packed < rows and not (packed and offsets[-1] >= len(data) - excess_bytes)
        )
    else:
        is_flat = excess_bytes == 0 or (excess_bytes > 0 and not packed)
    if is_flat:
        return parsed.size + 4 * length * np.arange(rows + 1), np.full(rows, FLAT, np.uint8)
    if whole < rows:
        raise damaged(
            f"it is a truncated or corrupt Radiance file: scanline {whole + 1} of {rows} is "
            "cut short or overruns"
        )
    return offsets, scanline_modes


def standard_recipe(width: int, height: int, text: str = "") -> FileRecipe:
    """Returns the header and scanline encodings that Radiance itself would write.

    Scanlines are run-length encoded only at the widths for which every reader expects RLE.
    """
    mode = FIRST_POLICY if 8 <= width <= 32767 else FLAT
    return FileRecipe(header.standard(width, height, text), np.full(height, mode, np.uint8))


def write(rgbe: Bytes, recipe: FileRecipe, threads: int = 1) -> bytes:
    """Encodes RGBE pixels as a Radiance file, with the recipe's header and scanline encodings."""
    lines = header.parse(recipe.head).in_file_order(rgbe)
    listed = np.frombuffer(recipe.listed, np.uint8)
    step = max(1, _PIXELS_PER_PACK // lines.shape[1])

    def pack(start: int) -> bytes:
        nonlocal listed
        rows = slice(start, start + step)
        piece, used = _scanlines().pack(lines[rows], recipe.modes[rows], listed)
        if used < 0:
            raise damaged("its record of the scanlines does not fit the picture")
        listed = listed[used:]
        return bytes(piece)

    # Small pieces go into one growing buffer, because page faults cost as much as the encoding.
    file = io.BytesIO()
    file.write(recipe.head)
    # Stored packet counts can only be read sequentially, so they force a single thread.
    file.writelines(lazy_map(pack, range(0, len(lines), step), 1 if recipe.listed else threads))
    file.write(recipe.tail)
    return file.getvalue()


def _max_packet_list_bytes(parsed: header.RadianceHeader) -> int:
    """Returns the maximum size in bytes of a file's stored RLE packet counts.

    The limit is twice what any writer needs, so only a flood of empty packets can exceed it.
    """
    return 8 * parsed.width * parsed.height + 4096


def to_chunk(original: RadianceFile) -> list[Buffer]:
    """Returns the contents of the FILE chunk, which restores a Radiance file from its pixels."""
    recipe = original.recipe()
    if len(recipe.listed) > _max_packet_list_bytes(original.header):
        raise LimitError("the Radiance file has far more empty packets than pixels")
    fields = (
        len(original.data),
        hdr_layer.checksum(original.data),
        len(recipe.head),
        len(recipe.tail),
    )
    scanlines = deflate(recipe.modes.tobytes() + recipe.listed)
    return [_FIELDS.pack(*fields), recipe.head, recipe.tail, scanlines]


@dataclass(frozen=True)
class FileChunk:
    """The parsed FILE chunk: a Radiance file's header, trailer and scanline encodings."""

    size: int
    checksum: int
    header: header.RadianceHeader
    _head: bytes
    _tail: memoryview
    _scanlines: memoryview

    def matches(self, data: bytes) -> bool:
        return len(data) == self.size and hdr_layer.checksum(data) == self.checksum

    def recipe(self) -> FileRecipe:
        rows = self.header.scanlines[0]
        limit = rows + _max_packet_list_bytes(self.header)
        scanlines = Cursor(self._scanlines, "FILE chunk").inflate_rest(limit)
        if len(scanlines) < rows:
            raise damaged("its record of the scanlines ends too early")
        modes = np.frombuffer(scanlines, np.uint8, rows)
        return FileRecipe(self._head, modes, scanlines[rows:], bytes(self._tail))


def from_container(file: Container, width: int, height: int) -> FileChunk | None:
    """Parses the FILE chunk of a gpucodec file, or returns None if there is none."""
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
