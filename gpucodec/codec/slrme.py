"""Suzuki, Yukikata, Yang and Yoshida's method: M - M* and E in lossless JPEG 2000."""

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..backends import structs
from ..backends.decode_plan import PaperPlan
from ..backends.protocol import Array, Encoding, Lines, Sums
from ..container import jpeg2000
from ..container.chunks import Buffer, Chunks, sized
from ..container.hdr_layer import Container
from ..errors import damaged

BLUR = 2  # the Gaussian (1, 6, 1) / 8; docs/benchmarks.md compares the others
SLOPE_UNIT = 1 << 12
OFFSET_UNIT = 1 << 16
_STEEPEST = 127 * SLOPE_UNIT
# Bands bound the codec's memory, and give threads and GPUs more than one stream to work on.
_PIXELS_PER_BAND = 1 << 20
_FEWEST_ROWS = 128
_BLUR = struct.Struct("<B")
_ROWS = struct.Struct("<I")
_LINE = np.dtype([("exponent", "u1"), ("values", "<i4", (2, 3))])


def fit_lines(backend: Encoding, rgbe: Array, sdr: Array, blur: int) -> Lines:
    sums = backend.slrme_sums(rgbe, sdr, blur, 1)
    slopes, offsets = solve_lines(sums, SLOPE_UNIT, (-_STEEPEST, _STEEPEST))
    lines = np.stack([slopes, np.rint(offsets * OFFSET_UNIT)]).astype(np.int32)
    return np.where(sums[:, :1] > 0, lines, identity_lines())


def identity_lines() -> Lines:
    """Returns the lines that make M* = S*."""
    lines = np.zeros((2, 256, 3), np.int32)
    lines[0] = SLOPE_UNIT
    return lines


def encode(backend: Encoding, rgbe: Array, sdr: Array, *, slrme: bool, ht: bool) -> Chunks:
    blur = BLUR if slrme else 0
    lines = fit_lines(backend, rgbe, sdr, blur) if slrme else identity_lines()
    exponents = np.flatnonzero((lines != identity_lines()).any((0, 2)))
    stored = np.empty(len(exponents), _LINE)
    stored["exponent"] = exponents
    stored["values"] = lines[:, exponents].swapaxes(0, 1)

    height, width, _ = rgbe.shape
    count = min(-(-height * width // _PIXELS_PER_BAND), max(height // _FEWEST_ROWS, 1))
    rows = -(-height // count)
    planes = structs.bands(*backend.slrme_forward(rgbe, sdr, blur, lines), rows)
    bands: list[Buffer] = [_ROWS.pack(rows)]
    for stream in backend.encode_jpeg2000(planes, ht):
        bands += sized(stream)
    return {b"LINE": [_BLUR.pack(blur), stored.tobytes()], b"BAND": bands}


def plan_for(file: Container, size: tuple[int, int]) -> PaperPlan:
    height, width = size
    blur, lines = _read_lines(file)
    cursor = file.chunk(b"BAND")
    (rows,) = cursor.fields(_ROWS)
    if not rows:
        raise damaged("its bands have no rows")
    streams = []
    for top in range(0, height, rows):
        for components in (3, 1):
            streams.append(bytes(cursor.sized()))
            jpeg2000.check(streams[-1], width, min(rows, height - top), components)
    return PaperPlan(blur, lines, rows, streams)


def options_of(file: Container) -> tuple[bool, bool]:
    """Returns the `slrme` and `ht` with which the file was made."""
    cursor = file.chunk(b"BAND")
    cursor.fields(_ROWS)
    return _read_lines(file)[0] > 0, jpeg2000.is_high_throughput(bytes(cursor.sized()[:512]))


def _read_lines(file: Container) -> tuple[int, Lines]:
    cursor = file.chunk(b"LINE")
    (blur,) = cursor.fields(_BLUR)
    if blur > 8 or len(cursor) % _LINE.itemsize:
        raise damaged("its LINE chunk is malformed")
    stored = np.frombuffer(cursor.rest(), _LINE)
    lines = identity_lines()
    lines[:, stored["exponent"]] = stored["values"].swapaxes(0, 1)
    return blur, lines


def solve_lines(
    sums: Sums, slope_unit: int, slope_range: tuple[int, int]
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Returns for each exponent and channel: a in `slope_unit`ths, and the float b that suits it.

    Where S* is constant, a is 0 and b is the mean.
    """
    slopes = np.zeros((256, 3), np.int64)
    offsets = np.zeros((256, 3))
    lowest, highest = slope_range
    for exponent in np.flatnonzero(sums[:, 0]).tolist():
        count, *rest = sums[exponent].tolist()  # Python's integers: the products pass 64 bits
        for channel in range(3):
            level, square, mantissa, product = rest[4 * channel : 4 * channel + 4]
            spread = count * square - level * level
            slope = 16 * (count * product - level * mantissa) / spread if spread else 0
            fixed = min(max(round(slope * slope_unit), lowest), highest)
            slopes[exponent, channel] = fixed
            offsets[exponent, channel] = (mantissa - fixed * level / (16 * slope_unit)) / count
    return slopes, offsets
