"""The kernels' parameters with their C struct layouts, and helpers for buffer sizes and batches."""

import enum
import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .. import pixel_types
from ..pixel_types import PixelType, SampleType
from ..system.threads import cached_property
from .constants import (
    CLASSES,
    FEATURES,
    GUIDED_EXPONENTS,
    MAX_FEATURES,
    PLANE_FEATURES,
    RICE_FEATURES,
    SLACK_BYTES,
    STOPS_PER_CODE,
)

Item = TypeVar("Item")

# The sample types that a preview is made from, in the order of the kernels' `Format`.
SCENE_FORMATS = (
    pixel_types.RGBE_BYTE,
    pixel_types.FLOAT16,
    pixel_types.BFLOAT16,
    pixel_types.FLOAT32,
)

# The kernels' structs, with the same field names. A test compares each offset with the C++ one.
SCENE_STRUCT = np.dtype([(name, "<i4") for name in ("format", "channels", "grey", "xyz", "white")])
COLOUR_TABLE_STRUCT = np.dtype(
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


def _make_struct(struct: np.dtype[Any], **fields: Any) -> NDArray[Any]:
    """Returns one struct, with each field given by its name."""
    return np.array([tuple(fields[name] for name in struct.names or ())], struct)


class Scene(NamedTuple):
    """The tone mapping's parameters: a picture's sample format, channels and white point."""

    format: int = 0  # an index into SCENE_FORMATS
    channels: int = 4
    grey: bool = False  # the first channel stands for all three
    xyz: bool = False
    white: int = 0  # 256 (log2 L + 141) of the luminance L that is scaled to 1

    @classmethod
    def of(cls, pixel_type: PixelType, xyz: bool = False) -> "Scene":
        if pixel_type.is_integer:  # integers use a colour map instead of tone mapping
            return cls()
        channels = pixel_type.channels
        return cls(SCENE_FORMATS.index(pixel_type.sample), channels, channels < 3, xyz)

    def packed(self) -> NDArray[np.int32]:
        return _packed_tone_mapping(self)


@functools.lru_cache(64)
def _packed_tone_mapping(scene: Scene) -> NDArray[np.int32]:
    return _make_struct(SCENE_STRUCT, **scene._asdict()).view(np.int32)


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
        """Returns two XOR masks for `size`-byte values: one for negative values, one for all."""
        sign = 1 << 8 * size - 1
        return sign - 1 if self is KeyOrder.FLOAT else 0, -sign if self is KeyOrder.UNSIGNED else 0

    def keys_of(self, values: NDArray[Any]) -> NDArray[np.int32]:
        signed = values.view(f"i{values.itemsize}").astype(np.int32)
        flip, toggle = self.masks(values.itemsize)
        keys: NDArray[np.int32] = signed ^ (signed >> 31 & flip | toggle)
        return keys


class ColourTable(NamedTuple):
    """A colour map in the kernels' layout, for previews of integers and non-colour floats."""

    pixel_type: PixelType  # of 16 or 32 bits a value
    is_labels: bool  # each value then gets a colour of its own
    bounds: NDArray[np.int32]  # the lowest key that gets each of the 256 codes

    def packed(self) -> NDArray[np.int32]:
        sample, channels, _ = self.pixel_type
        flip, toggle = KeyOrder.of(sample).masks(sample.size)
        fields = {"bytes": sample.size, "channels": channels, "flip": flip, "toggle": toggle}
        return _make_struct(COLOUR_TABLE_STRUCT, **fields, **self._asdict()).view(np.int32)


class Layout(NamedTuple):
    """What a group holds (RGBE, or some 16-bit words of each pixel) and how it is coded."""

    offsets: tuple[int, ...] = ()  # of the planes in a pixel; none for RGBE
    stride: int = 2  # the u16s in a pixel
    flip: int = 0  # the bits to flip in a negative value, to make it a key
    wraps: bool = False  # the keys are the low bits of wider numbers
    copies: bool = False
    rice: bool = False  # Rice codes, in place of the plane coder
    is_noise: bool = False  # the encoder stores the tiles raw without trying to code them
    clears: bool = False  # the decoder may overwrite the pixels' other 16-bit words
    toggle: int = 0  # the bits to flip in every value, to make it a key

    @property
    def planes(self) -> int:
        return len(self.offsets)

    @property
    def pixel_bytes(self) -> int:
        """The bytes of a pixel in a raw or constant tile."""
        return 2 * (self.planes or 2)

    def features(self, guided: bool) -> tuple[int, ...]:
        """Returns the number of prediction features for each channel or plane."""
        return (RICE_FEATURES if self.rice else PLANE_FEATURES)[: self.planes] or FEATURES[guided]

    def packed(self) -> NDArray[Any]:
        offset = (*self.offsets, 0, 0, 0, 0)[:4]
        return _make_struct(LAYOUT_STRUCT, **self._asdict(), planes=self.planes, offset=offset)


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
        struct = _make_struct(
            MODEL_STRUCT,
            weights=self.weights,
            slope=slope,
            offset=offset,
            stops_per_code=STOPS_PER_CODE,
            first_exponent=self.first_exponent,
            layout=self.layout.packed()[0],
        )
        return struct.view(np.uint8)


def in_batches(pictures: Sequence[Item], size: int) -> list[Sequence[Item]]:
    """Splits a frame's pictures into the batches that are coded together."""
    return [pictures[start : start + size] for start in range(0, len(pictures), size)]


def bands(residuals: Any, exponents: Any, rows: int) -> list[Any]:
    """Cuts the profile `paper`'s two arrays into the views that JPEG 2000 codes, in their order."""
    tops = range(0, len(exponents), rows)
    return [plane[top : top + rows] for top in tops for plane in (residuals, exponents)]


def shrunk(shape: tuple[int, ...], scale: int) -> tuple[int, int]:
    """Returns the height and width divided by `scale`, rounded up."""
    return -(-shape[0] // scale), -(-shape[1] // scale)


def tile_ends(tiles: NDArray[np.int32], layout: Layout) -> NDArray[np.int64]:
    """Returns the end offset of each tile's slot in the encoder's output buffer.

    Each tile is written backwards, into a slot that is large enough for the raw tile.
    """
    return np.cumsum(layout.pixel_bytes * tiles[:, 2] * tiles[:, 3] + SLACK_BYTES, dtype=np.int64)


def merged_ranges(starts: NDArray[np.int64], sizes: NDArray[np.int64]) -> list[tuple[int, int]]:
    """Returns the byte ranges of the tiles, with adjacent ranges merged."""
    ends = starts + sizes
    if len(starts) == 1:
        return [(int(starts[0]), int(ends[0]))]
    breaks = np.flatnonzero(starts[1:] != ends[:-1])
    return list(zip(starts[[0, *breaks + 1]].tolist(), ends[[*breaks, -1]].tolist(), strict=True))
