"""The `paper` profile: the simple linear regressive mantissa estimator (SLRME).

The method is from Suzuki, Yukikata, Yang and Yoshida, "Lightning-Fast Dual-Layer Lossless Coding
for Radiance Format High Dynamic Range Images". docs/paper.md explains it. Equation numbers and
symbols are the paper's:

    M, E    an RGBE pixel's mantissas and exponent, equations (1) and (2)
    S, S*   the decoded JPEG preview (`sdr`), and that preview after a Gaussian filter
    a, b    the slope and offset of a regression line, equations (9) and (10)
    M*      the estimated mantissa, round(a S* + b), equation (8)

The file stores the lines, and both M - M* and E in lossless JPEG 2000. This module fits the lines
and handles the chunks. The work per pixel is in the backends; backends/numpy/slrme.py is the
reference.
"""

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..backends import structs
from ..backends.decode_plan import PaperPlan
from ..backends.protocol import Array, EncoderKernels, Lines, Sums
from ..container import jpeg2000
from ..container.chunks import Buffer, Chunks, sized
from ..container.hdr_layer import Container
from ..errors import damaged

BLUR = 2  # the Gaussian (1, 6, 1) / 8; docs/benchmarks.md compares the others
# Slopes and offsets are stored in fixed point, so that every backend computes the same M*.
SLOPE_UNIT = 1 << 12
OFFSET_UNIT = 1 << 16
_STEEPEST = 127 * SLOPE_UNIT  # keeps a S* + b within 32 bits
# Bands bound the codec's memory, and give threads and GPUs more than one stream to work on.
_PIXELS_PER_BAND = 1 << 20
_FEWEST_ROWS = 128
_BLUR = struct.Struct("<B")
_ROWS = struct.Struct("<I")
_LINE = np.dtype([("exponent", "u1"), ("values", "<i4", (2, 3))])


def fit_lines(backend: EncoderKernels, rgbe: Array, sdr: Array, blur: int) -> Lines:
    """Returns the fixed-point a and b for each exponent and channel: equations (9) and (10).

    An exponent that no pixel uses gets the identity line, which is not stored.
    """
    sums = backend.slrme_sums(rgbe, sdr, blur, 1)
    slopes, offsets = solve_lines(sums, SLOPE_UNIT, (-_STEEPEST, _STEEPEST))
    lines = np.stack([slopes, np.rint(offsets * OFFSET_UNIT)]).astype(np.int32)
    return np.where(sums[:, :1] > 0, lines, identity_lines())


def solve_lines(
    sums: Sums, slope_unit: int, slope_range: tuple[int, int]
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Solves equations (9) and (10) for each exponent and channel.

    Returns the slopes a as integers in units of 1 / `slope_unit`, clamped to `slope_range`, and
    the offsets b as floats. Each b is computed from the rounded a. Where S* is constant, equation
    (9) divides by zero, so a is 0 and b is the mean mantissa.
    """
    slopes = np.zeros((256, 3), np.int64)
    offsets = np.zeros((256, 3))
    lowest, highest = slope_range
    for exponent in np.flatnonzero(sums[:, 0]).tolist():
        count, *rest = sums[exponent].tolist()  # as Python ints: products exceed 64 bits
        for channel in range(3):
            sum_s, sum_ss, sum_m, sum_sm = rest[4 * channel : 4 * channel + 4]
            denominator = count * sum_ss - sum_s * sum_s
            # The sums hold S* in sixteenths, hence the factors of 16.
            slope = 16 * (count * sum_sm - sum_s * sum_m) / denominator if denominator else 0
            fixed = min(max(round(slope * slope_unit), lowest), highest)
            slopes[exponent, channel] = fixed
            offsets[exponent, channel] = (sum_m - fixed * sum_s / (16 * slope_unit)) / count
    return slopes, offsets


def identity_lines() -> Lines:
    """Returns the lines that make M* = S*, for coding without SLRME."""
    lines = np.zeros((2, 256, 3), np.int32)
    lines[0] = SLOPE_UNIT
    return lines


def encode(backend: EncoderKernels, rgbe: Array, sdr: Array, *, slrme: bool, ht: bool) -> Chunks:
    """Returns the enhancement layer: the lines in LINE, and M - M* and E in BAND.

    With `slrme=False` the residual is M - S, which is the paper's baseline. `ht` selects
    High-Throughput JPEG 2000.
    """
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
    """Reads and validates the lines and JPEG 2000 streams that the decoder needs."""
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
    """Returns the Gaussian filter's outer tap and the lines, from the LINE chunk."""
    cursor = file.chunk(b"LINE")
    (blur,) = cursor.fields(_BLUR)
    if blur > 8 or len(cursor) % _LINE.itemsize:
        raise damaged("its LINE chunk is malformed")
    stored = np.frombuffer(cursor.rest(), _LINE)
    lines = identity_lines()
    lines[:, stored["exponent"]] = stored["values"].swapaxes(0, 1)
    return blur, lines
