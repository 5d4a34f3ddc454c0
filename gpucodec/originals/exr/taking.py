"""From an OpenEXR file to what is coded, and to what its preview shows."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from ... import codec
from ...backends import Backend
from ...engine import images
from ...formats import chunks, stored, versions
from ...formats.chunks import Chunks
from ...formats.exr import attributes, colour, file, naming, viewing
from ...formats.exr.contents import PassView
from ...formats.exr.header import text
from ...formats.exr.layers import Place
from ...formats.exr.storing import Storing
from ...options import EncodeOptions
from ..protocol import Picture, Reading
from . import showing

_LENGTH_BYTES = 4  # before a further picture, at most


@dataclasses.dataclass(frozen=True, kw_only=True)
class _ExrSource(codec.Source):
    """An OpenEXR file's pictures. Once they are coded, it keeps those that beat their blocks."""

    storing: Storing
    is_frame: bool

    def pictures_to_code(self) -> Sequence[codec.Source]:
        return (self, *self.further) if self.storing.is_picture_coded else self.further

    def finished_chunks(self, coded: Sequence[Chunks]) -> Chunks:
        described_only = self.picture_chunk() | stored.type_chunk(self.pixel_type)
        main, *further = coded if self.storing.is_picture_coded else [described_only, *coded]
        written = (chunks.write(picture, versions.LATEST) for picture in (main, *further))
        sizes = [sum(map(len, pieces)) + _LENGTH_BYTES for pieces in written]
        are_stored, restoring_chunk = self.storing.choose_stored(sizes, self.is_frame)
        further = list(itertools.compress(further, are_stored[1:]))
        main = main if are_stored[0] else described_only
        return main | restoring_chunk | self.chunks | stored.further_chunk(further)


def to_source(
    backend: Backend, data: bytes, options: EncodeOptions, reading: Reading
) -> codec.Source:
    storing = Storing(data, reading.layer, reading.max_pixels, options.thread_count)
    main = storing.picture
    header = storing.parts[storing.view.part].header
    shown = main
    notes = list[str]()
    if options.preview is None:
        may_alter = not storing.is_picture_coded
        shown = showing.for_screen(storing.parts, storing.layer, main, storing.as_shown, may_alter)
        notes = viewing.unheeded(header)
        if reading.is_frame or viewing.is_worth_displaying(header):
            shown = showing.displayed(header, shown, reading.max_pixels)
        else:
            notes.append("the preview shows the data window, and not the display window")
    apart = [] if shown is main else [np.ascontiguousarray(shown)]
    source, *others = images.to_sources(backend, [main, *apart, *storing.further])
    seen = others[0] if apart else source
    if showing.is_lone_data(storing.layer, shown):
        seen = dataclasses.replace(seen, look=seen.look_as_data)
    return _ExrSource(
        source.pixels,
        source.pixel_type,
        source.findings,
        source.white,
        source.scene,
        notes=tuple(notes),
        shown=seen if apart or seen.look_as_data else None,
        further=tuple(others[len(apart) :]),
        preview=images.own_preview(backend, main.shape[:2], options),
        storing=storing,
        is_frame=reading.is_frame,
    )


def read_picture(data: bytes, reading: Reading) -> Picture:
    exr = file.read(data, reading.max_pixels)
    parts = exr.head.parts
    levels = exr.head.levels
    layer = naming.choose(parts, reading.layer)
    if layer.role == "data" and reading.layer is None:
        names = ", ".join(naming.passes_by_name(parts))
        raise ValueError(
            f"it holds no picture, only data ({names}); leave out --lossy to store "
            "it whole, or choose with --layer"
        )
    view = PassView(layer.shown[:3], layer.role == "chroma")
    planes = {}
    for level, blocks in zip(levels, exr.blocks, strict=True):
        if level.is_top and level.number == view.part:
            planes = file.empty_planes(
                level, [place.channel for place in view.places], level.size[0]
            )
            file.decompress(level, blocks, planes, 1)
        elif not level.part.is_deep:
            file.decompress(level, blocks, {}, 1)  # so that damage is found
    header = parts[view.part].header
    array = colour.as_array(parts, view, list(planes.values()))
    array = array.astype(np.float64) if array.dtype.kind == "u" else array
    dropped = tuple(
        (f"{part.header.string(b'name')}." if number != view.part else "") + text(channel.name)
        for number, part in enumerate(parts)
        for at, channel in enumerate(part.header.channels)
        if Place(number, at) not in view.places
    )
    notes = viewing.unheeded(header)
    for name in (b"chromaticities", b"colorInteropID"):
        if name in attributes.with_shared(parts, view.part):
            notes.append(f"dropped the {text(name)}; the values stay in those primaries")
    if len(levels) > len(parts):
        notes.append("dropped the smaller levels of its mip-map")
    if parts[view.part].is_deep:
        notes.append("flattened its deep samples")
    window, frame = (header.numbers(name, "<4i") for name in (b"dataWindow", b"displayWindow"))
    if reading.is_frame and window != frame:
        array = showing.displayed(header, array, reading.max_pixels)
        notes.append("stored the display window; dropped what lies outside it")
    elif window != frame or any(window[:2]):
        notes.append(
            f"stored the data window {window}; dropped its place in the display window {frame}"
        )
    return Picture(array, dropped, tuple(notes))
