"""Converts between a PNG file's zlib stream, its filtered rows and its samples.

Samples are as the file stores them: palette indices and not colours, with 1, 2 or 4 bits in a byte
each, and 16 bits as uint16.
"""

import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from ...container.chunks import Buffer, join
from ...errors import check_memory
from ...system import kernels
from . import file
from .file import Header, Pass, broken

PADDING = 8  # the deflater reads this many bytes past its input
HEADER_BYTES = 2
_ADLER_BYTES = 4
_MAX_INFLATION = 1032  # a match of 258 bytes takes at least two bits
_SUB, _UP, _AVERAGE, _PAETH = range(1, 5)
_LIBPNG_MAX_SIDE = 1_000_000
_LIBPNG_MAX_BYTES = 1 << 30  # stays clear of the limit on one chunk's length

Bytes = NDArray[np.uint8]


class Inflated(NamedTuple):
    """The contents of a PNG file's zlib stream."""

    filtered: Bytes  # the rows, each after its filter byte
    filters: bytes
    stream_bytes: int  # the length of the stream, without any bytes that follow it


def _by_pass(header: Header, filtered: Bytes) -> Iterator[tuple[Pass, Bytes]]:
    start = 0
    for each in header.passes:
        end = start + each.height * each.row_bytes
        yield each, filtered[start:end].reshape(each.height, each.row_bytes)
        start = end


def inflate(header: Header, stream: Buffer) -> Inflated:
    """Inflates a stream, but never to more than the picture needs."""
    start = int.from_bytes(stream[:HEADER_BYTES])
    if start % 31 or start & 0x8F20 != 0x0800:
        raise broken("its pixels do not start with a zlib header")
    # Some writers declare a smaller window than they use, so the header's is not applied.
    inflater = zlib.decompressobj(-zlib.MAX_WBITS)
    size = header.filtered_bytes
    if size > _MAX_INFLATION * len(stream):
        raise broken("its pixels end too early")
    try:
        data = inflater.decompress(memoryview(stream)[HEADER_BYTES:], size + 1)
    except zlib.error as error:
        check_memory(error)
        raise broken("its pixels do not inflate") from error
    if len(data) > size:
        raise broken(f"it inflates to more than its {header.width} x {header.height} pixels")
    if len(data) < size or len(inflater.unused_data) < _ADLER_BYTES:
        raise broken("its pixels end too early")
    if inflater.unused_data[:_ADLER_BYTES] != adler32(data):
        raise broken("its pixels fail their checksum")
    filtered = np.frombuffer(data, np.uint8)
    filters = np.concatenate([rows[:, 0] for _, rows in _by_pass(header, filtered)])
    if filters.max() > _PAETH:
        raise broken(f"a row has the unknown filter {filters.max()}")
    return Inflated(
        filtered, filters.tobytes(), len(stream) - len(inflater.unused_data) + _ADLER_BYTES
    )


def adler32(data: Any) -> bytes:
    return int(imagecodecs.deflate_adler32(data)).to_bytes(_ADLER_BYTES)


def unfilter(header: Header, filtered: Bytes) -> NDArray[Any]:
    """Returns the samples of rows that `inflate` has checked."""
    fits_libpng = max(header[:2]) <= _LIBPNG_MAX_SIDE and len(filtered) <= _LIBPNG_MAX_BYTES
    if fits_libpng and not header.is_interlaced:
        return _unfilter_with_libpng(header, filtered)
    pixel_type = header.pixel_type
    samples = np.empty(pixel_type.shape_at((header.height, header.width)), pixel_type.sample.name)
    if not fits_libpng and (core := kernels.load()):
        core.unfilter_png(_layout(header), filtered, samples.reshape(-1).view(np.uint8))
        return samples
    # Each pass is read as a picture of its own, since imagecodecs prints a warning for interlacing.
    for each, rows in _by_pass(header, filtered):
        part = Header(each.width, each.height, header.depth, header.colour_type)
        read = _unfilter_with_libpng if fits_libpng else _unfilter_slowly
        samples[each.pixels] = read(part, rows.reshape(-1))
    return samples


def _unfilter_with_libpng(header: Header, filtered: Bytes) -> NDArray[Any]:
    """Has libpng read a file of only these rows, since it would apply a palette or tRNS."""
    if header.colour_type == file.PALETTE:
        header = header._replace(colour_type=file.GREY)
    stream = imagecodecs.deflate_encode(filtered, 0)
    pieces = header.start_of_file(), *file.framed(b"IDAT", stream), *file.framed(b"IEND", b"")
    try:
        samples: NDArray[Any] = imagecodecs.png_decode(join(pieces))
    except RuntimeError as error:
        check_memory(error)
        raise
    if header.depth < 8:  # libpng widens a sample by repeating its bits
        samples >>= 8 - header.depth
    return samples


def _unfilter_slowly(header: Header, filtered: Bytes) -> NDArray[Any]:
    rows = filtered.reshape(header.height, -1)
    step = header.pixel_type.pixel_bytes
    above = bytearray(step + rows.shape[1] - 1)
    unfiltered = bytearray()
    for kind, *values in map(bytes, rows):
        row = bytearray([0] * step + values)
        for at in range(step, len(row)) if kind else ():
            left, up, corner = row[at - step], above[at], above[at - step]
            paeth = min((left, up, corner), key=lambda each: abs(left + up - corner - each))
            row[at] = (row[at] + (left, up, (left + up) // 2, paeth)[kind - _SUB]) % 256
        unfiltered += row[step:]
        above = row
    packed = np.frombuffer(unfiltered, np.uint8).reshape(len(rows), -1)
    samples = _unpacked(packed, header.depth, header.width)
    return samples.reshape(header.pixel_type.shape_at((header.height, header.width)))


def _unpacked(packed: Bytes, depth: int, width: int) -> NDArray[Any]:
    if depth >= 8:
        return packed.view(f">u{depth // 8}")
    shifts = np.arange(8 - depth, -1, -depth, dtype=np.uint8)
    samples: Bytes = packed[..., None] >> shifts & 2**depth - 1
    return samples.reshape(len(packed), -1)[:, :width]


def _packed(samples: NDArray[Any], depth: int) -> Bytes:
    rows = samples.reshape(len(samples), -1)
    if depth >= 8:
        return np.ascontiguousarray(rows, f">u{depth // 8}").view(np.uint8)
    bits = np.unpackbits(rows[..., None], axis=2)[..., 8 - depth :]
    return np.packbits(bits.reshape(len(rows), -1), axis=1)


def filter_rows(header: Header, samples: NDArray[Any], filters: Buffer) -> Bytes:
    """Returns the filtered rows, followed by `PADDING` bytes. Unused bits of a row are 0."""
    padded = np.zeros(header.filtered_bytes + PADDING, np.uint8)
    kinds = np.frombuffer(filters, np.uint8)
    if core := kernels.load():
        flat = np.ascontiguousarray(samples).reshape(-1).view(np.uint8)
        core.filter_png(_layout(header), flat, kinds, padded)
        return padded
    if len(kinds) != header.rows or kinds.max() > _PAETH:
        raise ValueError("its filters do not fit its rows")
    step = header.pixel_type.pixel_bytes
    for each, rows in _by_pass(header, padded):
        rows[:, 0], kinds = np.split(kinds, [each.height])
        packed = np.pad(_packed(samples[each.pixels], header.depth), [(1, 0), (step, 0)])
        rows[:, 1:] = packed[1:, step:] - _predictions(packed.astype(np.int16), step, rows[:, :1])
    return padded


def _predictions(packed: NDArray[np.int16], step: int, kinds: Bytes) -> Bytes:
    """Predicts rows that have a row of zeros above them, and a pixel of zeros on their left."""
    left, up, corner = packed[1:, :-step], packed[:-1, step:], packed[:-1, :-step]
    to_left, to_up, to_corner = (abs(left + up - corner - each) for each in (left, up, corner))
    other = np.where(to_up <= to_corner, up, corner)
    paeth = np.where(to_left <= np.minimum(to_up, to_corner), left, other)
    choices = [kinds == kind for kind in (_SUB, _UP, _AVERAGE, _PAETH)]
    return np.select(choices, [left, up, (left + up) // 2, paeth]).astype(np.uint8)


def new_file(samples: NDArray[Any]) -> bytes:
    """Returns a new PNG file of uint8 or uint16 samples, with up to four channels."""
    # The array is reshaped because imagecodecs checks the stride even of an axis of length 1.
    contiguous = samples.ravel().reshape(*samples.shape[:2], -1)
    # The default buffer of imagecodecs has no room for the filter byte that starts each row.
    size = samples.nbytes + len(samples)
    return bytes(imagecodecs.png_encode(contiguous, out=size + size // 4 + 4096))


def _layout(header: Header) -> tuple[int, int, int, int, bool]:
    return header.width, header.height, header.depth, header.channels, header.is_interlaced
