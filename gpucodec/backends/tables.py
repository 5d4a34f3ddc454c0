"""Constants and tables that the kernels share with the profiles. See kernels/common/format.h."""

from dataclasses import dataclass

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
PAIRS = (MAX_FEATURES + 1) * (MAX_FEATURES + 2) // 2
MOMENTS_SHAPE = (4, CLASSES, PAIRS + 1)

EXPONENT_CONTEXTS = 40
MANTISSA_CONTEXTS = 24
CONTEXTS = EXPONENT_CONTEXTS + 3 * MANTISSA_CONTEXTS
TOKENS = 36
SLOT_BITS = 12
STATE_FLOOR = 1 << 16
STATE_BYTES = 4 * LANES
START_SHIFT, RAW_SHIFT, LEAD_SHIFT = 13, 25, 28

RAW_BITS = np.repeat([0, 2, 3, 4], [16, 4, 4, 12])
FIRST_SYMBOL = np.cumsum(1 << RAW_BITS) - (1 << RAW_BITS)
TOKEN_OF_SYMBOL = np.repeat(np.arange(TOKENS), 1 << RAW_BITS)

LIGHT_SHAPE = (272, 2)
SLRME_SUMS_SHAPE = (256, 13)
GUIDED_EXPONENTS = 16
# How many 1024ths of a stop one level of the preview is, for each 16 levels.
STOPS_PER_LEVEL = np.array(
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


@dataclass(frozen=True)
class Model:
    """The wavefront predictor's parameters. Slopes and offsets are in 32nds: green, red, blue."""

    weights: NDArray[np.int8]  # channel x feature x class; 64 is 1.0
    slopes: NDArray[np.int16]  # 3 x GUIDED_EXPONENTS
    offsets: NDArray[np.int16]
    first_exponent: int

    def packed(self) -> NDArray[np.uint8]:
        """The kernels' struct."""
        lines = np.stack([self.slopes, self.offsets]).astype("<i2", order="C")
        by_byte = lines.view(np.uint8).reshape(6, GUIDED_EXPONENTS, 2).transpose(0, 2, 1)
        first = np.full(16, self.first_exponent, np.uint8)
        return np.concatenate([self.weights.view(np.uint8), by_byte, STOPS_PER_LEVEL, first], None)
