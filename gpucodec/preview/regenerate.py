"""Regenerates a file's preview from its HDR pixels, to check that deleting the file loses nothing.

A file records neither whether the caller supplied its preview nor which exposure a stream used. The
exposure is therefore searched for, and only identical pixels count as a match.
"""

import functools
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from ..backends import Backend
from ..backends.host import HostBackend
from ..container import gain_map, jpeg
from ..container.hdr_layer import Container
from ..options import PREVIEW_SCALES, EncodeOptions
from . import colormap, legacy, shrinking
from .render import AnalysedPicture, Preview, preview_of
from .smoothing import LARGEST_LAG

_FIRST_STEP = 16  # in 256ths of a stop, as are all exposures here
# Rounding makes brightness slightly non-monotonic in the exposure, so neighbouring exposures are
# tried too: at least this many, and for a small picture as many as fit in the pixel budget.
_MIN_NEIGHBOURS = 4
_PIXELS_FOR_NEIGHBOURS = 1 << 18


def regenerated_jpegs(
    backend: Backend, source: AnalysedPicture, file: Container
) -> Iterator[bytes]:
    """Yields each JPEG, without an HDR layer, that gpucodec could have written as this preview.

    Nothing is yielded unless the file's preview is gpucodec's own rendering of the source.
    """
    quality = quality_of(file)
    if quality is None:
        return
    has_gain_map = gain_map.is_declared(file.data, file.layout)
    size = file.layout.height, file.layout.width
    for preview in (
        p for each in _with_each_colour_map(source, file) for p in _previews_of_size(each, size)
    ):
        for match in _matching_exposures(backend, preview, quality, file):
            for is_optimised in (match.is_flat, not match.is_flat):
                coded = backend.encode_jpeg(match.sdr(backend), quality, is_optimised)
                yield coded
                if has_gain_map and not match.colour_mapped:
                    yield _with_gain_map(coded, match.gain_map(backend, coded))
                    yield _with_gain_map(coded, legacy.plain_gain_map(backend, match))


def _with_gain_map(preview_jpeg: bytes, gains: gain_map.GainMap) -> bytes:
    scan = jpeg.layout(preview_jpeg).scan.start
    return b"".join(gain_map.attached([preview_jpeg[:scan]], preview_jpeg[scan:], gains))


def _with_each_colour_map(source: AnalysedPicture, file: Container) -> Iterator[AnalysedPicture]:
    """Yields the source with each colour map that the preview may have used, likeliest first."""
    shown = source.shown or source
    if shown.pixel_type.is_rgbe:
        possible: list[colormap.ColourMap | None] = [None]
    elif shown.pixel_type.is_integer:
        possible = [colormap.stored_in(file) or shown.colour_map]
    else:
        possible = [colormap.stored_in(file) or shown.colour_map, None, shown.data_colour_map]
    for colour_map in dict.fromkeys(possible):
        mapped = shown.replace(colour_map=colour_map)
        yield source.replace(shown=mapped) if source.shown else mapped


def quality_of(file: Container) -> int | None:
    """Returns the JPEG quality of a file's preview, or None if gpucodec has no such quality."""
    return _qualities().get(jpeg.first_quantiser(file.data, file.layout))


@functools.cache
def _qualities() -> dict[bytes, int]:
    """Returns a map from each quantisation table that gpucodec writes to its JPEG quality."""
    black = np.zeros((1, 1, 3), np.uint8)
    samples = {quality: HostBackend(1).encode_jpeg(black, quality) for quality in range(1, 101)}
    return {jpeg.first_quantiser(data, jpeg.layout(data)): q for q, data in samples.items()}


def _previews_of_size(source: AnalysedPicture, size: tuple[int, int]) -> Iterator[Preview]:
    for scale in PREVIEW_SCALES:
        preview = preview_of(source, EncodeOptions(profile="fast", preview_scale=scale))
        if preview.size == size:
            yield preview
    if source.pixel_type.is_integer:
        usual = preview_of(source, EncodeOptions())
        yield from (each for each in shrinking.smaller_previews(usual) if each.size == size)


def _matching_exposures(
    backend: Backend, preview: Preview, quality: int, file: Container
) -> Iterator[Preview]:
    """Yields the preview at each exposure that gives the file's pixels."""
    wanted = backend.decode_jpeg(file.preview())
    wanted_brightness = _brightness(wanted)
    matches: set[int] = set()

    def exposed(white: int) -> Preview:
        return preview._replace(scene=preview.scene._replace(white=white))

    @functools.cache
    def excess_at(white: int) -> int:
        decoded = backend.decode_jpeg(exposed(white).encode(backend, quality))
        if np.array_equal(decoded, wanted):
            matches.add(white)
        return _brightness(decoded) - wanted_brightness

    usual = preview.scene.white
    if preview.colour_mapped:  # a colour map has no exposure
        excess_at(usual)
        yield from [preview] if matches else []
        return
    earliest = legacy.first_white_point(preview.statistics)
    whites = range(min(usual, earliest) - LARGEST_LAG, max(usual, earliest) + LARGEST_LAG + 1)
    nearest = _find_zero(excess_at, whites, usual)
    neighbours = max(_MIN_NEIGHBOURS, _PIXELS_FOR_NEIGHBOURS // max(wanted.size, 1 << 10))
    for white in sorted(whites, key=lambda each: abs(each - nearest))[: 2 * neighbours + 1]:
        excess_at(white)
        if white in matches:
            yield exposed(white)


def _brightness(sdr: NDArray[np.uint8]) -> int:
    return int(sdr.reshape(len(sdr), -1).sum(1, np.uint32).sum(dtype=np.int64))


def _find_zero(falling: Callable[[int], int], bounds: range, start: int) -> int:
    """Finds the zero of a decreasing function by the secant method, falling back to bisection."""
    low = bounds[0]
    high = bounds[-1]
    previous = None
    guess = start
    while falling(guess) and low < high:
        if falling(guess) > 0:
            low = min(guess + 1, high)
        else:
            high = max(guess - 1, low)
        following = (low + high) // 2
        if previous is None:
            following = guess + (_FIRST_STEP if falling(guess) > 0 else -_FIRST_STEP)
        elif change := falling(previous) - falling(guess):
            is_closing_in = 2 * abs(falling(guess)) < abs(falling(previous))
            if is_closing_in or previous == start:
                following = guess + round(falling(guess) * (guess - previous) / change)
        previous = guess
        guess = min(max(following, low), high)
    return guess
