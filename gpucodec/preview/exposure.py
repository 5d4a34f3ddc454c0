"""Chooses the exposure (white point) of the preview's tone mapping from a brightness histogram."""

import numpy as np

from ..backends.protocol import ImageStatistics, Sums

_WHITE_OVER_MEAN = 633 + 3  # 256 log2(1 / 0.18), and what the logarithms lose by rounding down
_LIT_STOPS = 12
_UNIT_LUMINANCE_BIN = 140  # the histogram bin just below luminance 1.0
_INFINITE_DISTANCE_BIN = (
    _UNIT_LUMINANCE_BIN + 64
)  # higher bins hold infinity and renderers' values for infinite distance
_GAP_STOPS = 3
_GAP_SHARE = 1 / 16  # as a fraction of the smaller side; soft edges put a few pixels into any gap
_MIN_SUBJECT_FRACTION = 1 / 256
_LARGE_SUBJECT = 1 / 32


def sample_step(pixels: int) -> int:
    """Returns the distance between the pixels that the analysis pass samples.

    The distance is odd, so that the samples seldom line up in columns.
    """
    return pixels >> 15 | 1


def white_point_of(statistics: ImageStatistics) -> int | None:
    """Returns 256 (log2 L + 141) of the luminance L to scale to 1, or None if all is black.

    The estimate ignores a dark backdrop, and the values that renderers write for infinite distance.
    """
    brightness = statistics.brightness.copy()
    brightness[0] = 0
    if brightness[: _INFINITE_DISTANCE_BIN - _LIT_STOPS].any():
        brightness[_INFINITE_DISTANCE_BIN:] = 0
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
    """Returns the histogram bin that separates a subject from a dark backdrop, or 0 if none does.

    A lamp in a room also leaves a gap in the histogram. A room is told from a backdrop because the
    room is not flat, and either is nearer to ordinary brightness than the lamp, or is varied while
    the lamp is small.
    """
    used = counts.nonzero()[0]
    if used[-1] - used[0] <= _GAP_STOPS:
        return 0
    below = np.cumsum(counts)
    dark = below[:-_GAP_STOPS]
    bright = below[-1] - below[_GAP_STOPS:]
    smaller = np.minimum(dark, bright)
    is_gap = below[-1] - dark - bright <= _GAP_SHARE * smaller
    gaps = np.flatnonzero(is_gap & (smaller > _MIN_SUBJECT_FRACTION * below[-1])).tolist()
    for last in reversed([stop for stop in gaps if stop - 1 not in gaps]):
        low, high = np.searchsorted(below, [dark[last] / 2, below[-1] - bright[last] / 2])
        is_flat = counts[low] > 0.9 * dark[last] and repeats > 0.75 * dark[last] / below[-1]
        is_plain = counts[low - 1 : low + 2].sum() > 0.75 * dark[last]
        is_large = bright[last] > _LARGE_SUBJECT * below[-1]
        if is_flat or (
            (is_plain or is_large)
            and abs(high - _UNIT_LUMINANCE_BIN) < abs(low - _UNIT_LUMINANCE_BIN)
        ):
            return int(last + _GAP_STOPS)
    return 0
