"""Derives the image that the SDR preview shows from an OpenEXR file's main layer."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...backends import Backend
from ...codec import decoder, sources
from ...container.stored import Stored
from ...errors import check_bytes, check_pixels
from ...options import DecodeOptions
from ...preview import colormap, legacy
from . import attributes, chunk, colour, layers, passes
from .header import ExrHeader
from .layers import Pass, PassView
from .levels import Part


def for_screen(
    parts: Sequence[Part],
    layer: Pass,
    picture: NDArray[Any],
    read_colours: Callable[[PassView], NDArray[Any]],
    may_alter: bool,
) -> NDArray[Any]:
    """Returns the layer as linear colour in sRGB's primaries, or `picture` if nothing changes.

    Non-colour data with several channels is histogram-equalised. If `picture` holds only the
    luminance of a luminance/chroma layer, `read_colours` is called to get the layer as RGB.
    """
    if layer.role == "grey" or is_single_data_channel(layer, picture):
        return picture
    if layer.role == "data":
        return colormap.equalised(picture)
    if layer.role == "chroma" and not layers.view_of(parts, layer).is_chroma:
        picture = read_colours(PassView(layer.shown, True))
        may_alter = True
    header = attributes.with_shared(parts, layer.shown[0].part)
    return colour.for_screen(colour.primaries_of(header), picture, may_alter)


def is_single_data_channel(layer: Pass, picture: NDArray[Any]) -> bool:
    """Returns whether the layer is a single channel of non-colour data, such as depth."""
    return layer.role == "data" and picture.shape[2:] in ((), (1,))


def displayed(header: ExrHeader, array: NDArray[Any], max_pixels: int) -> NDArray[Any]:
    """Crops or zero-pads the pixels to the display window, after checking the size limits."""
    height, width = header.display_window.size
    if header.display_window != header.data_window:
        check_pixels(width, height, max_pixels)
        check_bytes(height * width * array[0, 0].nbytes, max_pixels)
    canvas: NDArray[Any] = attributes.displayed(header, array, np)
    return canvas


def possible_sources(
    backend: Backend, stored: Stored, options: DecodeOptions
) -> Iterator[sources.Source]:
    """Yields each image from which the preview may have been generated, most likely first."""
    exr = chunk.StoredExr(stored.file)
    contents = exr.contents()
    parts = contents.head.parts
    view = contents.picture
    if not view:  # in format version 2, the preview shows the first image unchanged
        (picture,) = decoder.decode(backend, [stored], options.max_pixels)
        yield from sources.to_sources(backend, [backend.download(picture)])
        return

    def read(wanted: PassView) -> NDArray[Any]:
        reader = passes.PassReader(stored, exr, contents, wanted, options)
        return backend.download(reader.read(backend, None, None))

    header = parts[view.part].header
    for picture in _possible_pictures(parts, view, read):
        if contents.is_frame or attributes.is_worth_displaying(header):
            picture = displayed(header, picture, options.max_pixels)
        yield from sources.to_sources(backend, [np.ascontiguousarray(picture)])


def _possible_pictures(
    parts: Sequence[Part], view: PassView, read: Callable[[PassView], NDArray[Any]]
) -> Iterator[NDArray[Any]]:
    """Yields the main layer under each colour conversion that its preview may have used."""

    def read_for_preview(wanted: PassView) -> NDArray[Any]:
        with np.errstate(over="ignore", invalid="ignore"):
            return read(wanted).astype(wanted.shown_dtype(parts), copy=False)

    def by_own_chromaticities(layer: Pass) -> NDArray[Any]:
        colours = read(PassView(layer.shown, True) if layer.role == "chroma" else view)
        primaries = colour.chromaticities_of(parts[view.part].header)
        return colour.for_screen(primaries, colours, in_place=False)

    picture = read_for_preview(view)
    for layer in layers.layers_of(parts) + layers.passes_of(parts):
        # The stored view may lack a vector's W, so only three channels are compared.
        if view.channel_indices[:3] == layers.view_of(parts, layer).channel_indices[:3]:
            yield for_screen(parts, layer, picture, read_for_preview, may_alter=False)
            convert = functools.partial(by_own_chromaticities, layer)
            yield from legacy.exr_pictures(layer.role, picture, convert)
