"""The reference kernels of the simple linear regressive mantissa estimator (SLRME).

Each mantissa M is estimated from the filtered preview S* as M* = round(a S* + b), with one line
(a, b) for each exponent and channel. Equation numbers are the paper's; see docs/paper.md. The C++
and CUDA kernels must give the same integers as these functions.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..protocol import Lines, Sums

Bytes = NDArray[np.uint8]


def restored(sdr: Bytes, blur: int) -> NDArray[np.int32]:
    """Returns S* of equation (8), in sixteenths: the decoded preview after a Gaussian filter.

    The filter is separable, has the taps (blur, 16 - 2 blur, blur) / 16, and repeats the edges.
    """
    padded = np.pad(sdr.astype(np.int32), ((1, 1), (1, 1), (0, 0)), "edge")
    down = blur * (padded[:-2] + padded[2:]) + (16 - 2 * blur) * padded[1:-1]
    across = blur * (down[:, :-2] + down[:, 2:]) + (16 - 2 * blur) * down[:, 1:-1]
    return across + 8 >> 4


def slrme_sums(rgbe: Bytes, sdr: Bytes, blur: int, row_step: int) -> Sums:
    """Returns the sums in equations (9) and (10), over every `row_step`th row of pixels.

    Row E of the result holds the number of pixels with exponent E, and then for each channel the
    sums of S*, S* squared, M, and S* times M.
    """
    pixels = rgbe[::row_step].reshape(-1, 4).astype(np.int64)
    levels = restored(sdr, blur)[::row_step].reshape(-1, 3).astype(np.int64)
    terms = [np.ones(len(pixels), np.int64)]
    for level, mantissa in zip(levels.T, pixels.T[:3], strict=True):
        terms += [level, level * level, mantissa, level * mantissa]
    sums = np.zeros((len(terms), 256), np.int64)
    for total, term in zip(sums, terms, strict=True):
        np.add.at(total, pixels[:, 3], term)
    return sums.T.copy()


def estimate(exponents: Bytes, sdr: Bytes, blur: int, lines: Lines) -> NDArray[Any]:
    """Returns M* by equation (8): a S* + b in fixed point, rounded and clamped to 0..255."""
    slopes = lines[0, exponents]
    offsets = lines[1, exponents]
    mantissas: NDArray[Any] = np.clip(slopes * restored(sdr, blur) + offsets + 0x8000 >> 16, 0, 255)
    return mantissas


def slrme_forward(
    rgbe: Bytes, sdr: Bytes, blur: int, lines: Lines
) -> tuple[NDArray[np.uint16], Bytes]:
    """Returns the two images that JPEG 2000 codes: the residuals M - M*, and the exponents E.

    The residuals go through JPEG 2000's reversible colour transform, and 512 is added to make
    them positive.
    """
    exponents = rgbe[..., 3].copy()
    red, green, blue = np.moveaxis(rgbe[..., :3] - estimate(exponents, sdr, blur, lines), -1, 0)
    decorrelated = np.stack([red + 2 * green + blue >> 2, blue - green, red - green], -1)
    return (decorrelated + 512).astype(np.uint16), exponents


def slrme_inverse(
    residuals: NDArray[np.uint16], exponents: Bytes, sdr: Bytes, blur: int, lines: Lines
) -> Bytes:
    """Inverts `slrme_forward`: adds M* to the residuals, and returns the RGBE pixels."""
    luma, blue, red = np.moveaxis(residuals.astype(np.int32) - 512, -1, 0)
    green = luma - (blue + red >> 2)
    mantissas = np.stack([red + green, green, blue + green], -1)
    mantissas += estimate(exponents, sdr, blur, lines)
    return np.dstack([mantissas, exponents]).astype(np.uint8)
