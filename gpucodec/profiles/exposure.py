"""The key of the preview's tone mapping."""

import numpy as np

from ..backends.protocol import Sums

_KEY = 633 + 3  # 256 log2(1 / 0.18), and what the logarithms lose by rounding down
_LIT_STOPS = 12


def sample_step(pixels: int) -> int:
    """Odd, so that the samples seldom line up in columns."""
    return pixels >> 16 | 1


def white_of(light: Sums) -> int | None:
    """256 (log2 L + 141) of the luminance L to scale to 1, from the lit pixels' log-average.

    Some writers store black as a tiny number, which would drag the average down and burn out all
    the rest. So what lies far under the brightest tenth of the picture counts as unlit, too.
    """
    below = np.cumsum(light[1:, 0])
    if not below[-1]:
        return None
    bright = 1 + int(np.searchsorted(10 * below, 9 * below[-1]))
    count, total = light[max(1, bright - _LIT_STOPS) :].sum(0).tolist()
    return int(4 * total // count + _KEY)
