"""Constants and tables that the kernels share with the profiles. See kernels/common/format.h."""

import enum
import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .. import pixel_types
from ..pixel_types import PixelType, SampleType
from ..system.locks import cached_property

Item = TypeVar("Item")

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
# What the survey of a channel flags.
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
SURVEY_SHAPE = (STOPS + 12, 2)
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

# The sample types that a preview is made from, in the order of the kernels' `Format`.
SCENE_FORMATS = (
    pixel_types.RGBE_BYTE,
    pixel_types.FLOAT16,
    pixel_types.BFLOAT16,
    pixel_types.FLOAT32,
)

# The kernels' structs, under their own names. A test holds each field's offset against C++'s.
SCENE_STRUCT = np.dtype([(name, "<i4") for name in ("format", "channels", "grey", "xyz", "white")])
PAINT_STRUCT = np.dtype(
    [
        *((name, "<i4") for name in ("bytes", "channels", "flip", "toggle", "is_labels")),
        ("bounds", "<i4", 256),
    ]
)
LAYOUT_STRUCT = np.dtype(
    [
        ("planes", "<i4"),
        ("copies", "<i4"),
        ("wraps", "<i4"),
        ("flip", "<i4"),
        ("toggle", "<i4"),
        ("stride", "<i4"),
        ("offset", "<i4", 4),
        ("rice", "<i4"),
        ("is_noise", "<i4"),
        ("clears", "<i4"),
    ]
)
MODEL_STRUCT = np.dtype(
    [
        ("weights", "i1", (4, MAX_FEATURES, CLASSES)),
        ("slope", "u1", (3, 2, GUIDED_EXPONENTS)),  # the low bytes, and then the high ones
        ("offset", "u1", (3, 2, GUIDED_EXPONENTS)),
        ("stops_per_code", "u1", 16),
        ("first_exponent", "u1", 16),
        ("layout", LAYOUT_STRUCT),
    ]
)


def _filled(struct: np.dtype[Any], **fields: Any) -> NDArray[Any]:
    """Returns one struct, with each field given by its name."""
    return np.array([tuple(fields[name] for name in struct.names or ())], struct)


class Scene(NamedTuple):
    """A picture as the preview sees it."""

    format: int = 0  # a place in SCENE_FORMATS
    channels: int = 4
    grey: bool = False  # the first channel stands for all three
    xyz: bool = False
    white: int = 0  # 256 (log2 L + 141) of the luminance L that is scaled to 1

    @classmethod
    def of(cls, pixel_type: PixelType, xyz: bool = False) -> "Scene":
        if pixel_type.is_integer:  # which are painted, and have no brightness
            return cls()
        channels = pixel_type.channels
        return cls(SCENE_FORMATS.index(pixel_type.sample), channels, channels < 3, xyz)

    def packed(self) -> NDArray[np.int32]:
        return _filled(SCENE_STRUCT, **self._asdict()).view(np.int32)


class KeyOrder(enum.Enum):
    """How a number's bits become a key, which is a signed integer of the same order."""

    FLOAT = enum.auto()
    SIGNED = enum.auto()
    UNSIGNED = enum.auto()

    @classmethod
    def of(cls, sample: SampleType) -> "KeyOrder":
        if not sample.is_integer:
            return cls.FLOAT
        return cls.UNSIGNED if sample.coded.name.startswith("u") else cls.SIGNED

    def masks(self, size: int) -> tuple[int, int]:
        """Returns the bits to flip in a negative value of `size` bytes, and in every value."""
        sign = 1 << 8 * size - 1
        return sign - 1 if self is KeyOrder.FLOAT else 0, -sign if self is KeyOrder.UNSIGNED else 0

    def keys_of(self, values: NDArray[Any]) -> NDArray[np.int32]:
        signed = values.view(f"i{values.itemsize}").astype(np.int32)
        flip, toggle = self.masks(values.itemsize)
        keys: NDArray[np.int32] = signed ^ (signed >> 31 & flip | toggle)
        return keys


class Paint(NamedTuple):
    """How the preview shows integers, or floats that are no light."""

    pixel_type: PixelType  # of 16 or 32 bits a value
    is_labels: bool  # each value then gets a colour of its own
    bounds: NDArray[np.int32]  # the lowest key that gets each of the 256 codes

    def packed(self) -> NDArray[np.int32]:
        sample, channels, _ = self.pixel_type
        flip, toggle = KeyOrder.of(sample).masks(sample.size)
        fields = {"bytes": sample.size, "channels": channels, "flip": flip, "toggle": toggle}
        return _filled(PAINT_STRUCT, **fields, **self._asdict()).view(np.int32)


class Layout(NamedTuple):
    """What one walk over the tiles codes: RGBE, or some of the u16s of each pixel."""

    offsets: tuple[int, ...] = ()  # of the planes in a pixel; none for RGBE
    stride: int = 2  # the u16s in a pixel
    flip: int = 0  # the bits to flip in a negative value, to make it a key
    wraps: bool = False  # the keys are the low bits of wider numbers
    copies: bool = False
    rice: bool = False  # Rice codes, in place of the plane coder
    is_noise: bool = False  # the encoder need not try to code it
    clears: bool = False  # the decoder may spoil the pixels' other u16s
    toggle: int = 0  # the bits to flip in every value, to make it a key

    @property
    def planes(self) -> int:
        return len(self.offsets)

    @property
    def pixel_bytes(self) -> int:
        """The bytes of a pixel in a raw or constant tile."""
        return 2 * (self.planes or 2)

    def features(self, guided: bool) -> tuple[int, ...]:
        return (RICE_FEATURES if self.rice else PLANE_FEATURES)[: self.planes] or FEATURES[guided]

    def packed(self) -> NDArray[Any]:
        offset = (*self.offsets, 0, 0, 0, 0)[:4]
        return _filled(LAYOUT_STRUCT, **self._asdict(), planes=self.planes, offset=offset)


@dataclass(frozen=True, eq=False)
class Model:
    """The wavefront predictor's parameters. Slopes and offsets are in 32nds: green, red, blue."""

    weights: NDArray[np.int8]  # channel x feature x class; 64 is 1.0
    slopes: NDArray[np.int16]  # 3 x GUIDED_EXPONENTS
    offsets: NDArray[np.int16]
    first_exponent: int
    layout: Layout = field(default_factory=Layout)

    @cached_property
    def packed(self) -> NDArray[np.uint8]:
        """The model as the kernels' struct."""
        lines = np.array([self.slopes, self.offsets], "<i2", order="C")
        slope, offset = lines.view(np.uint8).reshape(2, 3, GUIDED_EXPONENTS, 2).swapaxes(2, 3)
        struct = _filled(
            MODEL_STRUCT,
            weights=self.weights,
            slope=slope,
            offset=offset,
            stops_per_code=STOPS_PER_CODE,
            first_exponent=self.first_exponent,
            layout=self.layout.packed()[0],
        )
        return struct.view(np.uint8)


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


def in_batches(pictures: Sequence[Item], size: int) -> list[Sequence[Item]]:
    """Splits a frame's pictures into the batches that are coded together."""
    return [pictures[start : start + size] for start in range(0, len(pictures), size)]


def bands(residuals: Any, exponents: Any, rows: int) -> list[Any]:
    """Cuts the profile `paper`'s two arrays into the views that JPEG 2000 codes, in their order."""
    tops = range(0, len(exponents), rows)
    return [plane[top : top + rows] for top in tops for plane in (residuals, exponents)]


def shrunk(shape: tuple[int, ...], scale: int) -> tuple[int, int]:
    return -(-shape[0] // scale), -(-shape[1] // scale)


def tile_ends(tiles: NDArray[np.int32], layout: Layout) -> NDArray[np.int64]:
    """Returns where each tile's place ends in the encoder's buffer.

    Each tile is written backwards, into a place that would hold it raw.
    """
    return np.cumsum(layout.pixel_bytes * tiles[:, 2] * tiles[:, 3] + SLACK_BYTES, dtype=np.int64)


def stretches(starts: NDArray[np.int64], sizes: NDArray[np.int64]) -> list[tuple[int, int]]:
    """Returns the starts and ends of the tiles' bytes, with those that touch joined."""
    ends = starts + sizes
    if len(starts) == 1:
        return [(int(starts[0]), int(ends[0]))]
    breaks = np.flatnonzero(starts[1:] != ends[:-1])
    return list(zip(starts[[0, *breaks + 1]].tolist(), ends[[*breaks, -1]].tolist(), strict=True))
