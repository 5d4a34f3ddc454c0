"""Constants and tables that the kernels share with the profiles. See kernels/common/format.h."""

import functools
from dataclasses import dataclass, field
from typing import NamedTuple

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
LIGHT_FEATURES = (4, 5, 6, 6)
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
MAX_CHANNELS = 64
VARIES, IS_NO_HALF = 1, 2  # what the survey of a channel flags
MAX_PALETTE = 1 << 14

RAW_BITS = np.repeat([0, 2, 3, 4], [16, 4, 4, 12])
FIRST_SYMBOL = np.cumsum(1 << RAW_BITS) - (1 << RAW_BITS)
TOKEN_OF_SYMBOL = np.repeat(np.arange(TOKENS), 1 << RAW_BITS)
# A plane's symbol stands for a range of folded residuals; further bits choose among them.
FURTHER_BITS = np.repeat([0, 1, 2, *range(4, 12)], [64, 32, 32, *[16] * 8])
FIRST_FOLDED = np.cumsum(1 << FURTHER_BITS) - (1 << FURTHER_BITS)

STOPS = 272
SURVEY_SHAPE = (STOPS + 12, 2)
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

RGBE, HALF, BRAIN_FLOAT, SINGLE = range(4)


class Scene(NamedTuple):
    """A picture as the preview sees it."""

    format: int = RGBE
    channels: int = 4
    grey: bool = False  # the first channel stands for all three
    xyz: bool = False
    white: int = 0  # 256 (log2 L + 141) of the luminance L that is scaled to 1

    def packed(self) -> NDArray[np.int32]:
        return np.array(self, np.int32)


class Layout(NamedTuple):
    """What one walk over the tiles codes: RGBE, or some of the 16-bit halves of each pixel."""

    offsets: tuple[int, ...] = ()  # of the planes in a pixel; none for RGBE
    stride: int = 2  # the halves in a pixel
    flip: int = 0  # the bits to flip in a negative value, to make it a key
    wraps: bool = False  # the keys are the low halves of wider numbers
    copies: bool = False
    light: bool = False  # Rice codes, in place of the plane coder
    is_noise: bool = False  # the encoder need not try to code it
    clears: bool = False  # the decoder may spoil the pixels' other halves

    @property
    def planes(self) -> int:
        return len(self.offsets)

    @property
    def pixel_bytes(self) -> int:
        """In a raw or constant tile."""
        return 2 * (self.planes or 2)

    def features(self, guided: bool) -> tuple[int, ...]:
        return (LIGHT_FEATURES if self.light else PLANE_FEATURES)[: self.planes] or FEATURES[guided]

    def packed(self) -> NDArray[np.int32]:
        fields = self.planes, self.copies, self.wraps, self.flip, self.stride
        offsets = (*self.offsets, 0, 0, 0, 0)[:4]
        return np.array([*fields, *offsets, self.light, self.is_noise, self.clears], np.int32)


@dataclass(frozen=True, eq=False)
class Model:
    """The wavefront predictor's parameters. Slopes and offsets are in 32nds: green, red, blue."""

    weights: NDArray[np.int8]  # channel x feature x class; 64 is 1.0
    slopes: NDArray[np.int16]  # 3 x GUIDED_EXPONENTS
    offsets: NDArray[np.int16]
    first_exponent: int
    layout: Layout = field(default_factory=Layout)

    @functools.cached_property
    def packed(self) -> NDArray[np.uint8]:
        """The kernels' struct."""
        lines = np.stack([self.slopes, self.offsets]).astype("<i2", order="C")
        by_byte = lines.view(np.uint8).reshape(6, GUIDED_EXPONENTS, 2).transpose(0, 2, 1)
        first = np.full(16, self.first_exponent, np.uint8)
        parts = self.weights.view(np.uint8), by_byte, STOPS_PER_LEVEL, first
        return np.concatenate([*parts, self.layout.packed().view(np.uint8)], None)


@functools.cache
def widened_halves() -> NDArray[np.uint32]:
    """The bits of each half as a float32. A NaN keeps its payload, which processors may not do."""
    halves = np.arange(VALUES, dtype=np.uint32)
    with np.errstate(invalid="ignore"):
        singles = halves.astype(np.uint16).view(np.float16).astype(np.float32).view(np.uint32)
    not_finite = halves >> 15 << 31 | 0x7F800000 | (halves & 0x3FF) << 13
    return np.where(halves & 0x7C00 == 0x7C00, not_finite, singles)


def halves_that_widen_to(singles: NDArray[np.uint32]) -> NDArray[np.uint32]:
    """For any other float32, some half that does not."""
    bodies = np.searchsorted(widened_halves()[:0x8000], singles & 0x7FFFFFFF).clip(max=0x7FFF)
    halves: NDArray[np.uint32] = (bodies | singles >> 16 & 0x8000).astype(np.uint32)
    return halves


def shrunk(shape: tuple[int, ...], scale: int) -> tuple[int, int]:
    return -(-shape[0] // scale), -(-shape[1] // scale)


def tile_ends(tiles: NDArray[np.int32], layout: Layout) -> NDArray[np.int64]:
    """Each tile is written backwards, into a place that would hold it raw."""
    return np.cumsum(layout.pixel_bytes * tiles[:, 2] * tiles[:, 3] + SLACK_BYTES, dtype=np.int64)


def stretches(starts: NDArray[np.int64], sizes: NDArray[np.int64]) -> list[tuple[int, int]]:
    """The starts and ends of the tiles' bytes, with those that touch joined."""
    ends = starts + sizes
    breaks = np.flatnonzero(starts[1:] != ends[:-1])
    return list(zip(starts[[0, *breaks + 1]].tolist(), ends[[*breaks, -1]].tolist(), strict=True))
