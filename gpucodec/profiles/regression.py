"""SLRME's lines, solved on the host from any backend's sums."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..backends.protocol import Sums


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
