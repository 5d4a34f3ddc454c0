"""Splits a PNG file into its zlib stream and the bytes around that, and joins them again."""

import itertools
import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import imagecodecs

from ...container.chunks import Buffer, join
from ...errors import DamagedOriginalError, check_bytes, check_pixels
from ...pixel_types import PixelType

SIGNATURE = b"\x89PNG\r\n\x1a\n"
GREY, RGB, PALETTE, GREY_ALPHA, RGBA = 0, 2, 3, 4, 6
CHUNK_OVERHEAD = 12  # the length, the type and the CRC
_CHUNK_START = struct.Struct(">I4s")
_IHDR = struct.Struct(">IIBBBBB")
_MAX_SIDE = 2**31 - 1
_CHANNELS = {GREY: 1, RGB: 3, PALETTE: 1, GREY_ALPHA: 2, RGBA: 4}
_DEPTHS = {GREY: (1, 2, 4, 8, 16), PALETTE: (1, 2, 4, 8)}
_MAX_PALETTE_ENTRIES = 256
# The first column and row of each pass of Adam7 interlacing, and the steps between them.
_ADAM7 = (
    *((0, 0, 8, 8), (4, 0, 8, 8), (0, 4, 4, 8), (2, 0, 4, 4)),
    *((0, 2, 2, 4), (1, 0, 2, 2), (0, 1, 1, 2)),
)

Palette = tuple[tuple[int, ...], ...]


def broken(cause: str) -> DamagedOriginalError:
    return DamagedOriginalError(f"the PNG file is damaged: {cause}")


class Pass(NamedTuple):
    """The pixels of one pass of interlacing, or all pixels of a picture that has none."""

    pixels: tuple[slice, slice]
    width: int
    height: int
    row_bytes: int  # with the filter byte


class Header(NamedTuple):
    """The contents of the IHDR chunk."""

    width: int
    height: int
    depth: int
    colour_type: int
    is_interlaced: bool = False

    @property
    def channels(self) -> int:
        return _CHANNELS[self.colour_type]

    @property
    def pixel_type(self) -> PixelType:
        shape = (self.height, self.width, self.channels)
        name = "uint16" if self.depth == 16 else "uint8"
        return PixelType.of(name, shape if self.channels > 1 else shape[:2])

    @property
    def passes(self) -> list[Pass]:
        """The passes that have pixels, in the file's order."""
        passes = []
        for x, y, x_step, y_step in _ADAM7 if self.is_interlaced else [(0, 0, 1, 1)]:
            width = len(range(x, self.width, x_step))
            height = len(range(y, self.height, y_step))
            if width and height:
                pixels = slice(y, None, y_step), slice(x, None, x_step)
                row_bytes = 1 + (width * self.channels * self.depth + 7) // 8
                passes.append(Pass(pixels, width, height, row_bytes))
        return passes

    @property
    def row_runs(self) -> list[tuple[int, int]]:
        """The length and the count of each pass's filtered rows."""
        return [(each.row_bytes, each.height) for each in self.passes]

    @property
    def rows(self) -> int:
        return sum(each.height for each in self.passes)

    @property
    def filtered_bytes(self) -> int:
        return sum(each.height * each.row_bytes for each in self.passes)

    def start_of_file(self) -> bytes:
        fields = _IHDR.pack(*self[:4], 0, 0, self.is_interlaced)
        return b"".join([SIGNATURE, *framed(b"IHDR", fields)])


class PngFile(NamedTuple):
    """A PNG file, split around its IDAT chunks."""

    header: Header
    head: Buffer  # everything before the first IDAT chunk
    lengths: Sequence[tuple[int, int]]  # runs of IDAT chunks: their length, and their count
    stream: bytes  # the contents of those chunks
    tail: Buffer  # everything after them
    bytes_after: int  # how many bytes of the tail follow the IEND chunk


def framed(kind: bytes, contents: Buffer) -> list[Buffer]:
    """Returns the pieces of a PNG chunk."""
    crc = imagecodecs.deflate_crc32(contents, imagecodecs.deflate_crc32(kind))
    return [_CHUNK_START.pack(len(contents), kind), contents, crc.to_bytes(4)]


def _chunks(data: Buffer) -> Iterator[tuple[bytes, memoryview, int]]:
    """Yields each chunk's type, contents and end offset, until the data ends."""
    view = memoryview(data)
    if view[: len(SIGNATURE)] != SIGNATURE:
        raise broken("its signature is wrong, as after a transfer that changed line endings")
    start = len(SIGNATURE)
    while start + CHUNK_OVERHEAD <= len(view):
        size, kind = _CHUNK_START.unpack_from(view, start)
        end = start + CHUNK_OVERHEAD + size
        if not kind.isalpha():
            raise broken(f"no chunk starts at byte {start}")
        if end > len(view):
            raise broken(f"it is cut short in its {kind.decode()} chunk")
        if imagecodecs.deflate_crc32(view[start + 4 : end - 4]) != int.from_bytes(
            view[end - 4 : end]
        ):
            raise broken(f"its {kind.decode()} chunk at byte {start} fails its checksum")
        yield kind, view[start + _CHUNK_START.size : end - 4], end
        start = end


def header_of(data: Buffer) -> Header:
    """Parses the IHDR chunk at the start of a file."""
    kind, contents, _ = next(_chunks(data), (b"", b"", 0))
    if kind == b"CgBI":
        raise ValueError("it is Apple's CgBI variant of PNG, which is not standard; convert it")
    if kind != b"IHDR" or len(contents) != _IHDR.size:
        raise broken("it does not start with an IHDR chunk" if kind else "it is cut short")
    width, height, depth, colour_type, compression, filtering, interlacing = _IHDR.unpack(contents)
    if not (0 < width <= _MAX_SIDE and 0 < height <= _MAX_SIDE):
        raise broken(f"it claims to be {width} x {height} pixels")
    if colour_type not in _CHANNELS or depth not in _DEPTHS.get(colour_type, (8, 16)):
        raise broken(f"PNG has no colour type {colour_type} with {depth} bits")
    if compression or filtering or interlacing > 1:
        raise broken("its method of compression, filtering or interlacing is unknown")
    return Header(width, height, depth, colour_type, bool(interlacing))


def palette_of(head: Buffer) -> Palette | None:
    """Returns the colours that the samples index, as RGB, or as RGBA if there is a tRNS chunk."""
    if header_of(head).colour_type != PALETTE:
        return None
    found = {kind: contents for kind, contents, _ in _chunks(head) if kind in (b"PLTE", b"tRNS")}
    colours = found.get(b"PLTE", b"")
    if not colours or len(colours) % 3 or len(colours) > 3 * _MAX_PALETTE_ENTRIES:
        raise broken("its palette is missing or malformed")
    channels = [colours[::3], colours[1::3], colours[2::3]]
    if b"tRNS" in found:
        channels.append(bytes(found[b"tRNS"]).ljust(_MAX_PALETTE_ENTRIES, b"\xff"))
    return tuple(zip(*channels, strict=False))


def is_animated(head: Buffer) -> bool:
    return any(kind == b"acTL" for kind, _, _ in _chunks(head))


def split(data: bytes, max_pixels: int) -> PngFile:
    """Splits a file, after checking its limits and every chunk's checksum."""
    header = header_of(data)
    check_pixels(header.width, header.height, max_pixels)
    check_bytes(len(data), max_pixels)
    parts: list[memoryview] = []
    first = last = 0
    for kind, contents, end in _chunks(data):
        if kind == b"IEND":
            break
        if kind == b"IDAT":
            start = end - CHUNK_OVERHEAD - len(contents)
            if parts and start != last:
                raise broken("another chunk lies between its IDAT chunks")
            first = first or start
            last = end
            parts.append(contents)
    else:
        raise broken("it is cut short, and has no IEND chunk")
    if not parts:
        raise broken("it has no IDAT chunk")
    view = memoryview(data)
    palette_of(view[:first])
    lengths = []
    for length, run in itertools.groupby(map(len, parts)):
        count = len(list(run))
        # Empty chunks are listed singly, so that a short list cannot stand for endless work.
        lengths += [(length, count)] if length else [(0, 1)] * count
    return PngFile(header, view[:first], lengths, join(parts), view[last:], len(data) - end)


def assemble(
    head: Buffer, lengths: Sequence[tuple[int, int]], stream: Buffer, tail: Buffer
) -> bytes:
    """Returns the file that `split` divides into these parts."""
    data = bytearray(head)
    rest = memoryview(stream)
    for length, count in lengths:
        for _ in range(count):
            data += b"".join(framed(b"IDAT", rest[:length]))
            rest = rest[length:]
    data += tail
    return bytes(data)
