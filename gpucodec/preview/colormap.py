"""Colour maps for previews of non-colour data.

8-bit values are shown unchanged, other integers are contrast-stretched, labels get distinct
colours, and floats use histogram equalisation.
"""

import functools
import struct
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..backends.protocol import Array, Sums
from ..backends.structs import ColourTable, KeyOrder
from ..container.chunks import Chunks
from ..container.hdr_layer import Container
from ..pixel_types import BFLOAT16, BOOL, UINT8, PixelType

TAG = b"look"  # in lower case, so a reader may skip it

# The settings for choosing a `ColourMap` from a sample.
_SAMPLED_ROWS = 24
_SAMPLED_COLUMNS = 256
_LABELS_REPEAT = 0.6  # the least share of sampled pixels that equal the next
_LABELS_SHADING = 0.4  # the greatest share of changes in colour that another change follows
_FEW_LABELS = 24  # with more values, a picture that mostly steps to adjacent values is a gradient
_CLIP_ONE_IN = 100  # one value in this many is clipped to black, and one to white
SMOOTHING_FRAMES = 8
_ROUGHNESS_ROWS = 12
_FLOAT_KNOTS = 17  # floats with fewer values than this are a mask
_MIN_CONTRAST = 2  # the ratio between the brightest tenth of the values and the darkest
_SHADOW_STOPS = 8  # values this many stops below a background would be shown as black

# The settings of `equalised`, which equalises whole planes on the host.
_SAMPLES = 1 << 14
_LEVELS = 256
_ROWS_AT_ONCE = 256
_STOPS = 6  # from the lowest value to the highest
_EQUALISED_VALUES = np.exp2(np.linspace(-_STOPS, 0, _LEVELS + 1)).astype(np.float16)


class ColourMap(NamedTuple):
    """A mapping from data values to preview colours."""

    # Ascending keys from black to white, at evenly spaced grey levels. A map for labels has none.
    knots: tuple[int, ...]
    is_guess: bool = False  # the picture was too uniform to choose a colour map
    has_labels: bool = False  # the picture is of labels, which are shown through the knots
    palette: bytes = b""  # RGB for each of 256 indices, which then replaces the knots

    @property
    def shows_labels(self) -> bool:
        return self.has_labels or not self.knots

    @property
    def is_of_mask(self) -> bool:
        return len(self.knots) < _FLOAT_KNOTS

    def table_for(self, pixel_type: PixelType) -> ColourTable:
        """Returns the colour map in the layout that the kernels take."""
        bounds = np.zeros(256, np.int32)
        if self.knots:
            knots = np.array(self.knots, np.int64)
            stretch, part = np.divmod(np.arange(1, 510, 2) * (len(knots) - 1), 510)
            bounds[1:] = knots[stretch] - np.diff(knots)[stretch] * -part // 510
        return ColourTable(pixel_type.coded, not self.knots, bounds)

    def smoothed_with(self, earlier: "ColourMap | None") -> "ColourMap":
        """Returns this colour map smoothed with the previous frame's, to avoid flicker."""
        if earlier is None or earlier.is_guess or earlier[:2] == self[:2]:
            return self
        if self.palette or earlier.palette:
            return self
        if self.is_guess or not self.knots or len(self.knots) != len(earlier.knots):
            return earlier
        if self.knots[0] > earlier.knots[-1] or self.knots[-1] < earlier.knots[0]:
            return self  # after a cut, the preview must not stay black or white
        pairs = zip(earlier.knots, self.knots, strict=True)
        return ColourMap(tuple(old + (new - old) // SMOOTHING_FRAMES for old, new in pairs))

    def chunks(self) -> Chunks:
        """Returns the chunk that stores a stream's colour map, for regenerating the preview."""
        return {TAG: [struct.pack(f"<{len(self.knots)}i", *self.knots)]}


IDENTITY = ColourMap((0, 255))
_LABELS = ColourMap(())


def stored_in(file: Container) -> ColourMap | None:
    """Returns the colour map stored in a file, or None if the map is absent or invalid."""
    if TAG not in file.chunks:
        return None
    cursor = file.chunk(TAG)
    knots = np.frombuffer(cursor.take(len(cursor) // 4 * 4), "<i4").tolist()
    return ColourMap(tuple(knots)) if len(knots) != 1 and knots == sorted(knots) else None


def sample_of(coded: Array, pixel_type: PixelType) -> Array:
    """Returns a view of a few of the coded pixels, with up to three channels."""
    height, width, _ = coded.shape
    row_step = -(-height // _SAMPLED_ROWS)
    values = coded.view(f"i{pixel_type.sample.coded.size}")
    return values[row_step // 2 :: row_step, :: -(-width // _SAMPLED_COLUMNS), :3]


def colour_map_for_integers(sample: NDArray[Any], pixel_type: PixelType) -> ColourMap:
    """Chooses a colour map for integers: unchanged, label colours, or a contrast stretch."""
    if pixel_type.sample == BOOL:
        return ColourMap((0, 1), has_labels=True)
    if pixel_type.sample == UINT8 and pixel_type.channels > 1:
        return IDENTITY._replace(has_labels=_are_colour_labels(sample))
    keys = KeyOrder.of(pixel_type.sample).keys_of(sample)
    distinct = _distinct(keys)
    if pixel_type.channels == 1 and _are_labels(keys[..., 0], distinct):
        return _LABELS
    if pixel_type.sample == UINT8:
        return IDENTITY._replace(is_guess=len(distinct) == 1)
    # Using distinct values stops a constant background from dominating the range.
    clipped = len(distinct) // _CLIP_ONE_IN
    low = min(int(distinct[clipped]), 2**31 - 2)
    return ColourMap((low, max(int(distinct[-1 - clipped]), low + 1)), is_guess=len(distinct) == 1)


def _distinct(values: NDArray[Any]) -> NDArray[Any]:
    ordered = np.sort(values, axis=None)
    return np.concatenate([ordered[:1], ordered[1:].compress(ordered[1:] != ordered[:-1])])


def colour_map_for_floats(
    sample: NDArray[Any], pixel_type: PixelType
) -> tuple[ColourMap | None, bool]:
    """Returns an equalising colour map for one or two float channels, and whether it is needed.

    The channels may hold radiance. The map is needed if tone mapping would show almost nothing: the
    values are a mask, negative, nearly uniform, or dwarfed by a background that fills much of the
    picture.
    """
    name = pixel_type.sample.array_type
    keys = KeyOrder.FLOAT.keys_of(sample[..., : 2 if pixel_type.channels == 2 else 1])

    def value_of(key: int) -> float:
        bits = key if key >= 0 else key ^ (1 << 8 * sample.itemsize - 1) - 1
        wide = bits << 16 if pixel_type.sample == BFLOAT16 else bits
        return float(np.array(wide, f"i{np.dtype(name).itemsize}").view(name))

    infinity = {"float16": 0x7C00, "bfloat16": 0x7F80, "float32": 0x7F800000}[
        pixel_type.sample.name
    ]

    def finite_in(some: NDArray[np.int32]) -> NDArray[np.int32]:
        """Returns the distinct finite keys, so that a constant background cannot dominate."""
        distinct = _distinct(some)
        return distinct[slice(*distinct.searchsorted([-infinity, infinity]))]

    first_keys = finite_in(keys[..., 0])
    all_keys = first_keys if keys.shape[2] == 1 else finite_in(keys)
    if len(first_keys) < 2:
        return None, False
    if len(all_keys) < _FLOAT_KNOTS:
        return ColourMap(tuple(all_keys.tolist())), True
    clipped = 1 + len(all_keys) // _CLIP_ONE_IN
    span = len(all_keys) - 1 - 2 * clipped
    colour_map = ColourMap(
        tuple(all_keys[clipped + np.arange(_FLOAT_KNOTS) * span // (_FLOAT_KNOTS - 1)].tolist())
    )
    low_key, middle_key, high_key = (
        int(first_keys[len(first_keys) * n // 20]) for n in (2, 10, 18)
    )
    low, middle, high = map(value_of, (low_key, middle_key, high_key))
    stop = infinity & -infinity  # what doubling adds to a key
    far_key = min(max(high_key, 0) + _SHADOW_STOPS * stop, infinity - 1)
    far = int(np.count_nonzero(keys[..., 0] > far_key)) / keys[..., 0].size
    return colour_map, low < -abs(middle) / 4 or 0 < high < _MIN_CONTRAST * low or far > 0.1


def _are_labels(keys: NDArray[np.int32], distinct: NDArray[np.int32]) -> bool:
    """Returns whether sampled integers resemble segmentation labels: flat areas with jumps."""
    changes = keys[:, 1:] != keys[:, :-1]
    count = np.count_nonzero(changes)
    if len(distinct) == 1 or count > (1 - _LABELS_REPEAT) * changes.size:
        return False
    if len(distinct) <= _FEW_LABELS:
        return True
    jumps = distinct.searchsorted(keys[:, 1:][changes]) - distinct.searchsorted(
        keys[:, :-1][changes]
    )
    return bool(np.count_nonzero(abs(jumps) <= 2) < count / 3)


def _are_colour_labels(sample: NDArray[Any]) -> bool:
    """Returns whether sampled colours resemble labels: flat areas, with no shading between them."""
    steps = sample[:, 1:] != sample[:, :-1]
    if np.count_nonzero(steps) > (1 - _LABELS_REPEAT) * steps.size:
        return False
    changes = functools.reduce(np.logical_or, np.moveaxis(steps, 2, 0))
    in_a_row = np.count_nonzero(changes[:, 1:] & changes[:, :-1])
    return bool(in_a_row < _LABELS_SHADING * np.count_nonzero(changes))


def roughness_of(sample: NDArray[Any]) -> Sums:
    """Returns `ImageStatistics.roughness`, for a picture of integers."""
    values = sample[..., min(1, sample.shape[2] - 1)].astype(np.float32)
    bits = np.minimum(np.frexp(values[:, 1:] - values[:, :-1])[1], _ROUGHNESS_ROWS - 1)
    counts: Sums = np.bincount(bits.ravel(), minlength=_ROUGHNESS_ROWS)[:, None]
    return counts


def sample_of_plane(plane: NDArray[Any]) -> NDArray[Any]:
    step = int((plane.size / _SAMPLES) ** 0.5) + 1
    return plane[::step, ::step]


def distinct_sampled(plane: NDArray[Any]) -> NDArray[np.float32]:
    """Returns a sample's distinct finite values, so that a constant background cannot dominate."""
    sample = sample_of_plane(plane)
    with np.errstate(invalid="ignore"):
        return np.unique(sample[np.isfinite(sample)].astype(np.float32))


def equalised(picture: NDArray[Any]) -> NDArray[np.float16]:
    """Returns the picture with each channel histogram-equalised. Two channels are red and green."""
    planes = np.atleast_3d(picture)[..., :3]
    shown = np.zeros((*planes.shape[:2], 1 if planes.shape[2] == 1 else 3), np.float16)
    for channel in range(planes.shape[2]):
        values = distinct_sampled(planes[..., channel])
        if len(values):
            bounds = values[np.arange(_LEVELS) * len(values) // _LEVELS]
            for top in range(0, len(shown), _ROWS_AT_ONCE):
                rows = slice(top, top + _ROWS_AT_ONCE)
                with np.errstate(invalid="ignore"):
                    ranks = bounds.searchsorted(planes[rows, :, channel].astype(np.float32))
                shown[rows, :, channel] = _EQUALISED_VALUES[ranks]
    return shown
