"""The exposure of the preview's tone mapping."""

import numpy as np

from ..backends.protocol import ImageStatistics, Sums

_WHITE_OVER_MEAN = 633 + 3  # 256 log2(1 / 0.18), and what the logarithms lose by rounding down
_LIT_STOPS = 12
_ORDINARY = 140  # the stop under 1.0
_ABSURD = _ORDINARY + 64  # from here up lie infinity, and what renderers write for "far away"
_GAP_STOPS = 3
_GAP_SHARE = 1 / 16  # of the smaller side; soft edges put a few pixels into any gap
_LEAST_SUBJECT = 1 / 256
_LARGE_SUBJECT = 1 / 32


def sample_step(pixels: int) -> int:
    """Returns the distance between the survey's samples.

    It is odd, so that they seldom line up in columns.
    """
    return pixels >> 15 | 1


def white_point_of(statistics: ImageStatistics) -> int | None:
    """Returns 256 (log2 L + 141) of the luminance L to scale to 1, or None if all is black.

    It leaves out a dark backdrop, and the values that renderers write for infinite distance.
    """
    brightness = statistics.brightness.copy()
    brightness[0] = 0
    if brightness[: _ABSURD - _LIT_STOPS].any():
        brightness[_ABSURD:] = 0
    if brightness.any():
        brightness[: _backdrop_end(brightness[:, 0], statistics.repeats)] = 0
    return white_of_histogram(brightness)


def white_of_histogram(brightness: Sums) -> int | None:
    """Returns the white point that the log-average of the lit pixels gives.

    Some writers store black as a tiny number, which would lower the average and overexpose the
    rest. So pixels far under the brightest tenth of the picture count as unlit too.
    """
    below = np.cumsum(np.append(0, brightness[1:, 0]))
    if not below[-1]:
        return None
    bright = int(np.searchsorted(10 * below, 9 * below[-1]))
    count, total = brightness[max(1, bright - _LIT_STOPS) :].sum(0).tolist()
    return int(4 * total // count + _WHITE_OVER_MEAN)


def _backdrop_end(counts: Sums, repeats: float) -> int:
    """Returns the stop that parts a subject from a dark backdrop, or 0.

    A lamp in a room has a gap under it too. But the room is not flat; and either it is the nearer
    of the two to ordinary brightness, or it is varied and the lamp is small.
    """
    used = counts.nonzero()[0]
    if used[-1] - used[0] <= _GAP_STOPS:
        return 0
    below = np.cumsum(counts)
    dark = below[:-_GAP_STOPS]
    bright = below[-1] - below[_GAP_STOPS:]
    smaller = np.minimum(dark, bright)
    is_gap = below[-1] - dark - bright <= _GAP_SHARE * smaller
    gaps = np.flatnonzero(is_gap & (smaller > _LEAST_SUBJECT * below[-1])).tolist()
    for last in reversed([stop for stop in gaps if stop - 1 not in gaps]):
        low, high = np.searchsorted(below, [dark[last] / 2, below[-1] - bright[last] / 2])
        is_flat = counts[low] > 0.9 * dark[last] and repeats > 0.75 * dark[last] / below[-1]
        is_plain = counts[low - 1 : low + 2].sum() > 0.75 * dark[last]
        is_large = bright[last] > _LARGE_SUBJECT * below[-1]
        if is_flat or ((is_plain or is_large) and abs(high - _ORDINARY) < abs(low - _ORDINARY)):
            return int(last + _GAP_STOPS)
    return 0
