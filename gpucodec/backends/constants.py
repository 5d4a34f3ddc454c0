"""The constants and tables that the kernels share. See kernels/common/format.h."""

import functools

import numpy as np
from numpy.typing import NDArray

LANES = 32
CLASSES = 16
MAX_FEATURES = 21
MAX_TILE_SIDE = 256
MIN_PERIOD = 2 * LANES
# Where the channels lie in a pixel, in coding order: exponent, green, red, blue.
CODING_ORDER = (3, 1, 0, 2)
FEATURES = {False: (3, 6, 10, 15), True: (13, 17, 14, 21)}  # by whether there is a guide
PLANE_FEATURES = (7, 13, 19, 19)
RICE_FEATURES = (4, 5, 6, 6)
PAIRS = (MAX_FEATURES + 1) * (MAX_FEATURES + 2) // 2
MOMENTS_SHAPE = (4, CLASSES, PAIRS + 1)

EXPONENT_CONTEXTS = 40
MANTISSA_CONTEXTS = 24
PLANE_CONTEXTS = 28
FIRST_COPY_CONTEXT = EXPONENT_CONTEXTS + 3 * MANTISSA_CONTEXTS
CONTEXTS = FIRST_COPY_CONTEXT + 40
NEW_PIXEL = 4  # the last symbol of a copy context
TOKENS = 36
SLOT_BITS = 12
STATE_FLOOR = 1 << 16
STATE_BYTES = 4 * LANES
START_SHIFT, RAW_SHIFT, LEAD_SHIFT = 13, 25, 28
FLAG_BYTES, QUIET_STEPS, ONE_STATE_BYTES = 8, 32, 4096
SLACK_BYTES = 768  # around a tile that is being written
VALUES = 1 << 16
# The flags that the analysis pass sets for a channel.
VARIES = 1
IS_NO_FLOAT16 = 2
MAX_PALETTE = 1 << 14

RAW_BITS = np.repeat([0, 2, 3, 4], [16, 4, 4, 12])
FIRST_SYMBOL = np.cumsum(1 << RAW_BITS) - (1 << RAW_BITS)
TOKEN_OF_SYMBOL = np.repeat(np.arange(TOKENS), 1 << RAW_BITS)
# A plane's symbol stands for a range of folded residuals; further bits choose among them.
FURTHER_BITS = np.repeat([0, 1, 2, *range(4, 12)], [64, 32, 32, *[16] * 8])
FIRST_FOLDED = np.cumsum(1 << FURTHER_BITS) - (1 << FURTHER_BITS)

STOPS = 272
HISTOGRAMS_SHAPE = (STOPS + 12, 2)
SLRME_SUMS_SHAPE = (256, 13)
GUIDED_EXPONENTS = 16
# How many 1024ths of a stop one level of the preview is, for each 16 levels.
STOPS_PER_CODE = np.array(
    [160, 72, 52, 42, 36, 32, 30, 29, 29, 30, 32, 35, 40, 48, 62, 90], np.uint8
)

# The tone mapping's curves at x = 0..16: 256 log2(1 + 2^-x), and the sRGB code of 2^-x.
TONE_TABLES = np.array(
    [
        [255, 150, 82, 44, 22, 11, 6, 3, 1, 1, 0, 0, 0, 0, 0, 0, 0],
        [255, 188, 137, 99, 71, 49, 34, 22, 13, 6, 3, 2, 1, 0, 0, 0, 0],
    ],
    np.uint8,
)


@functools.cache
def widened_float16s() -> NDArray[np.uint32]:
    """Returns the bits of each float16 as a float32.

    A NaN keeps its payload, which processors may not do.
    """
    float16s = np.arange(VALUES, dtype=np.uint32)
    with np.errstate(invalid="ignore"):
        float32s = float16s.astype(np.uint16).view(np.float16).astype(np.float32).view(np.uint32)
    not_finite = float16s >> 15 << 31 | 0x7F800000 | (float16s & 0x3FF) << 13
    return np.where(float16s & 0x7C00 == 0x7C00, not_finite, float32s)


def to_float16_bits(float32s: NDArray[np.uint32]) -> NDArray[np.uint32]:
    """Converts float32 bits to float16 bits.

    The result is arbitrary for a value that float16 cannot hold.
    """
    bodies = np.searchsorted(widened_float16s()[:0x8000], float32s & 0x7FFFFFFF).clip(max=0x7FFF)
    float16s: NDArray[np.uint32] = (bodies | float32s >> 16 & 0x8000).astype(np.uint32)
    return float16s
