"""Renders and encodes the JPEG preview that viewers show, and its gain map."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..backends.protocol import Array, EncoderKernels, ImageStatistics
from ..backends.structs import Scene, shrunk
from ..container import jpeg
from ..container.gain_map import GainMap
from ..options import EncodeOptions
from ..pixel_types import UINT8, PixelType
from .colormap import IDENTITY, ColourMap

# Optimised Huffman tables need a second pass and rule out coding strips in parallel. They save up
# to 60% of a flat picture's preview, and under 2% of a photograph's.
_FLAT_REPEATS = 1 / 8
# The hard edges of labels would make the preview most of the file. At one size in bytes, a low
# quality shows more of them than a smaller picture does. A tiny preview has little to save.
_LABEL_QUALITY = 15
_SMALL_LABEL_QUALITY = 50
_MAX_SMALL_PREVIEW_PIXELS = 32 * 32
_GAIN_QUALITY = 50
_GAINS = (-4 * 256, 1440)  # in 256ths of a stop; libultrahdr shows nothing brighter
_CODES = np.arange(256) / 255
_LINEAR = np.where(_CODES < 0.04045, _CODES / 12.92, ((_CODES + 0.055) / 1.055) ** 2.4)
_WHITE = 8192
_LUMINANCE = np.rint(_WHITE * np.outer([0.2126, 0.7152, 0.0722], _LINEAR)).astype(np.uint16)
# The log luminance of a sum of four pixels, each with the gain map's 1/64 offset, in 1/256 stops.
_LEVELS = np.rint(256 * np.log2(np.arange(4 * _WHITE + 8) + _WHITE // 16)).astype(np.int16)
_MIN_LUMINANCE_LOSS = 64  # JPEG's noise stays under this, and would only make the map larger


@dataclass
class AnalysedPicture:
    """A picture on its backend, and all that its preview is made from. It is never modified."""

    pixels: Array
    pixel_type: PixelType
    statistics: ImageStatistics
    white: int | None  # None if it is all black
    scene: Scene
    preview: Array | None = None  # a preview supplied by the caller
    shown: "AnalysedPicture | None" = None  # what the preview shows, if not these pixels
    coded: Array = None  # the pixels in their coded type, if that type differs
    colour_map: ColourMap | None = None  # used in place of tone mapping
    data_colour_map: ColourMap | None = None  # for floats that might be either colour or data

    def replace(self, **changes: Any) -> Self:
        """Returns a copy with new settings for the same pixels, faster than dataclasses would."""
        changed = object.__new__(type(self))
        vars(changed).update(vars(self), **changes)
        return changed

    @property
    def coded_pixels(self) -> Array:
        return self.pixels if self.coded is None else self.coded


class ColourMapped(NamedTuple):
    """A picture that the preview shows through a colour map instead of tone mapping."""

    colour_map: ColourMap
    pixel_type: PixelType
    coded: Array  # its pixels, in their coded type

    @property
    def is_plain_colour(self) -> bool:
        return self.colour_map.knots == IDENTITY.knots and self.pixel_type == PixelType(UINT8, 3)

    def colours(self, backend: EncoderKernels, step: int) -> Array:
        """Returns the colour of every `step`th pixel of every `step`th row."""
        if not self.colour_map.palette:
            table = self.colour_map.table_for(self.pixel_type)
            return backend.apply_colour_table(self.coded, table, step)
        (indices,) = backend.download_together(self.coded[::step, ::step, 0])
        palette = np.frombuffer(self.colour_map.palette, np.uint8).reshape(-1, 3)
        return backend.upload(np.stack([each.take(indices) for each in palette.T.copy()], 2))


class Preview(NamedTuple):
    """The pixels and the settings from which a preview is rendered."""

    pixels: Array
    scene: Scene
    statistics: ImageStatistics
    custom_preview: Array | None  # a preview supplied by the caller
    scale: int
    colour_mapped: ColourMapped | None = None
    halvings: int = 0  # how often a colour-mapped preview is halved after that

    def quality_for(self, options: EncodeOptions) -> int:
        """Returns the caller's JPEG quality, or else the default for this picture."""
        if quality := options.chosen_quality:
            return quality
        if not self.shows_labels:
            return int(options.quality)
        is_small = math.prod(self.size) <= _MAX_SMALL_PREVIEW_PIXELS
        return _SMALL_LABEL_QUALITY if is_small else _LABEL_QUALITY

    @property
    def shows_labels(self) -> bool:
        mapped = self.colour_mapped
        return bool(mapped and mapped.colour_map.shows_labels and self.custom_preview is None)

    @property
    def size(self) -> tuple[int, ...]:
        """The JPEG's height and width."""
        return shrunk(self.pixels.shape, self.subsampling_step * self.scale << self.halvings)

    def encode(self, backend: EncoderKernels, quality: int) -> bytes:
        return backend.encode_jpeg(self.sdr(backend), quality, self.is_flat)

    @property
    def is_flat(self) -> bool:
        return self.statistics.repeats >= _FLAT_REPEATS

    def sdr(self, backend: EncoderKernels) -> Array:
        """Returns the 8-bit pixels that the JPEG codes."""
        if self.halvings:
            return backend.shrink(self._replace(halvings=self.halvings - 1).sdr(backend), 2)
        sdr = self.custom_preview
        if sdr is None and not self.colour_mapped:
            return backend.tone_map(self._subsampled(backend, self.pixels), self.scene, self.scale)
        if sdr is None and self.colour_mapped and not self.colour_mapped.is_plain_colour:
            # Mapping every pixel would be too slow, and label colours must not be blended.
            colour_map = self.colour_mapped.colour_map
            is_blended = colour_map.knots and not (colour_map.palette and colour_map.has_labels)
            filtered = min(self.scale, 2) if is_blended else 1
            sdr = self.colour_mapped.colours(
                backend, self.subsampling_step * self.scale // filtered
            )
            return backend.shrink(sdr, filtered) if filtered > 1 else sdr
        sdr = self._subsampled(backend, self.pixels if sdr is None else sdr)
        return backend.shrink(sdr, self.scale) if self.scale > 1 else sdr

    def gain_map(self, backend: EncoderKernels, preview_jpeg: bytes | None) -> GainMap:
        """Returns a gain map that undoes the tone mapping, or is the ratio to a caller's preview.

        Given the preview's JPEG, the map also restores the luminance lost to chroma subsampling.
        """
        gains = _GAINS
        sdr = None
        if self.custom_preview is None:
            brightest = 256 * (int(np.flatnonzero(self.statistics.brightness[:, 0])[-1]) + 1)
            gain = 256 * np.logaddexp2(0, (brightest - self.scene.white) / 256)
            gains = 0, min(max(int(gain) + 1, 8), _GAINS[1])
        else:
            sdr = self._subsampled(backend, self.custom_preview)
        pixels = self._subsampled(backend, self.pixels)
        codes = backend.gain_map(pixels, sdr, self.scene, gains, self.scale)
        low, high = gains
        lost = np.zeros(1, np.int16)
        if preview_jpeg:
            meant = backend.download(self.sdr(backend))
            lost = luminance_lost(meant, backend.decode_jpeg(preview_jpeg))
        if lost.any():
            wanted = low + backend.download(codes).astype(np.int32) * (high - low) // 255 + lost
            high = max(high, int(wanted.max()))
            rounded = ((wanted - low) * 510 + high - low) // (2 * (high - low))
            codes = backend.upload(rounded.astype(np.uint8))
        coded = backend.encode_jpeg(codes, _GAIN_QUALITY, True)
        return GainMap(coded, low, high, gains[1], has_icc_profile=True)

    @property
    def subsampling_step(self) -> int:
        """The distance between the rows and columns that are shown.

        The step is 1 unless the picture is too large for JPEG.
        """
        return -(-int(max(self.pixels.shape[:2])) // (self.scale * jpeg.MAX_SIDE))

    def _subsampled(self, backend: EncoderKernels, array: Array) -> Array:
        step = self.subsampling_step
        return backend.xp.ascontiguousarray(array[::step, ::step]) if step > 1 else array


def preview_of(source: AnalysedPicture, options: EncodeOptions) -> Preview:
    shown = source.shown or source
    scene = shown.scene._replace(white=shown.white) if shown.white else shown.scene
    scale = options.scale_for(source.pixel_type)
    colour_mapped = None
    if shown.colour_map and not options.gain_map:  # a gain map needs tone mapping
        colour_mapped = ColourMapped(shown.colour_map, shown.pixel_type, shown.coded_pixels)
    return Preview(shown.pixels, scene, shown.statistics, source.preview, scale, colour_mapped)


def luminance_lost(meant: NDArray[np.uint8], decoded: NDArray[np.uint8]) -> NDArray[np.int16]:
    """Returns how much each pixel of a preview was dimmed, in 256ths of a stop: H x W x 1."""
    lost = _log_luminance_2x2(meant) - _log_luminance_2x2(decoded)
    lost[lost < _MIN_LUMINANCE_LOSS] = 0
    return lost.repeat(2, 0).repeat(2, 1)[: meant.shape[0], : meant.shape[1], None]


def _log_luminance_2x2(sdr: NDArray[np.uint8]) -> NDArray[np.int16]:
    luminance = sum(_LUMINANCE[c].take(sdr[..., c]) for c in range(3))
    even = np.pad(luminance, [(0, side % 2) for side in sdr.shape[:2]], "edge")
    rows = even[::2] + even[1::2]
    levels: NDArray[np.int16] = _LEVELS.take(rows[:, ::2] + rows[:, 1::2])
    return levels
