"""Prepares a PNG file for encoding, as its samples and the chunk that rebuilds the file."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import file_types
from ...backends import Backend
from ...codec import sources
from ...container import stored
from ...container.chunks import Chunks
from ...options import EncodeOptions
from ...preview.colormap import IDENTITY, ColourMap
from ...preview.shrinking import SizeLimit
from ..protocol import ReadOptions
from . import chunk, file, rows, search
from .file import Header, PngFile
from .rows import Inflated

_SAMPLING_STEP = 4
_CHUNK_OVERHEAD = 6  # the tag and the length


@dataclasses.dataclass(kw_only=True)
class _PngSource(sources.Source):
    """The encoder input for a PNG file. The coded pixels are stored only if that saves bytes."""

    with_stream: Chunks
    with_recipe: Chunks | None

    def pictures_to_code(self) -> Sequence[sources.Source]:
        return [self] if self.with_recipe else []

    def finished_chunks(self, coded: Sequence[Chunks]) -> Chunks:
        layer = self.picture_chunk() | stored.type_chunk(self.pixel_type) | self.with_stream
        if self.with_recipe:
            layer = min(coded[0] | self.with_recipe, layer, key=_size_of)
        return layer | self.chunks


def _size_of(layer: Chunks) -> int:
    return sum(_CHUNK_OVERHEAD + sum(map(len, pieces)) for pieces in layer.values())


def read(data: bytes, max_pixels: int) -> tuple[PngFile, Inflated, NDArray[Any]]:
    """Checks a PNG file, and returns its parts, its inflated stream and its samples."""
    png = file.split(data, max_pixels)
    inflated = rows.inflate(png.header, png.stream)
    return png, inflated, rows.unfilter(png.header, inflated.filtered)


def find_recipe(png: PngFile, inflated: Inflated, samples: NDArray[Any]) -> search.Found | None:
    """Returns a recipe that is proved to make the file's stream from the samples, or None."""
    padded = rows.filter_rows(png.header, samples, inflated.filters)
    # The samples lack the unused bits at the end of each row, which need not be 0.
    if png.header.depth < 8 and not np.array_equal(padded[: -rows.PADDING], inflated.filtered):
        return None
    return search.find(png.stream, inflated.stream_bytes, padded, png.header.row_runs)


def to_source(
    backend: Backend, data: bytes, options: EncodeOptions, read_options: ReadOptions
) -> sources.Source:
    png, inflated, samples = read(data, read_options.max_pixels)
    found = find_recipe(png, inflated, samples)
    source = analysed(backend, png.header, file.palette_of(png.head), samples)
    notes = file_types.note_on_tail(memoryview(data)[len(data) - png.bytes_after :])
    if file.is_animated(png.head):
        notes += ("it is animated. All of it is kept, but only its default picture is decoded",)
    fields = {field.name: getattr(source, field.name) for field in dataclasses.fields(source)}
    fields |= {
        "notes": notes,
        "preview": sources.callers_preview(backend, samples.shape[:2], options),
        "size_limit": SizeLimit(len(data), may_resize=not read_options.is_frame),
    }
    writer = chunk.ChunkWriter(data, png)
    return _PngSource(
        **fields,
        with_stream=writer.with_stream(),
        with_recipe=writer.with_recipe(found, inflated.filters) if found else None,
    )


def analysed(
    backend: Backend, header: Header, palette: file.Palette | None, samples: NDArray[Any]
) -> sources.Source:
    """Returns the samples as a source, whose preview looks like the PNG file."""
    shown = _shown_channel(samples) if header.channels in (2, 4) else None
    source, *others = sources.to_sources(backend, [samples] if shown is None else [samples, shown])
    (previewed,) = others or [source]
    assert previewed.colour_map
    has_labels = previewed.colour_map.shows_labels
    if palette:
        colour_map = IDENTITY._replace(has_labels=has_labels, palette=_shown_palette(palette))
        previewed = previewed.replace(colour_map=colour_map)
    elif header.depth < 8 or (others and header.depth == 8):
        grey = ColourMap((0, 2**header.depth - 1), has_labels=has_labels)
        previewed = previewed.replace(colour_map=grey)
    return source.replace(shown=previewed) if others else previewed


def _shown_channel(samples: NDArray[Any]) -> NDArray[Any] | None:
    """Returns alpha if only that has a shape, or else the grey channel, or None for colour."""
    *colours, alpha = np.moveaxis(samples[::_SAMPLING_STEP, ::_SAMPLING_STEP], 2, 0)
    if not any(map(np.ptp, colours)) and np.ptp(alpha):
        return np.ascontiguousarray(samples[..., -1])
    return np.ascontiguousarray(samples[..., 0]) if len(colours) == 1 else None


def _shown_palette(palette: file.Palette) -> bytes:
    """Returns RGB for 256 indices: the palette's colours, or its alpha if only that varies."""
    entries = np.array(palette, np.uint8)
    is_alpha = entries.shape[1] == 4 and (entries[:, :3] == entries[0, :3]).all()
    return entries[:, [3, 3, 3] if is_alpha else [0, 1, 2]].tobytes().ljust(3 * 256, b"\0")
