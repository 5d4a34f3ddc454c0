"""Reads the samples of a stored PNG file, and makes the file's bytes again."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...backends import Backend
from ...backends.decode_plan import Region
from ...backends.protocol import Array
from ...codec import decoder, lazy_array
from ...container import hdr_layer
from ...container.stored import Stored
from ...errors import BackendUnavailableError, DamagedOriginalError, check_pixels, damaged
from ...options import DecodeOptions
from . import file, recipes, rows
from .chunk import StoredPng


def samples_of(backend: Backend, stored: Stored, png: StoredPng, max_pixels: int) -> NDArray[Any]:
    """Returns the samples in host memory. It never deflates."""
    if png.has_recipe:
        return backend.download(decoder.decode(backend, [stored], max_pixels)[0])
    header = png.header()
    check_pixels(header.width, header.height, max_pixels)
    stream = png.kept.read()
    try:
        return rows.unfilter(header, rows.inflate(header, stream).filtered)
    except DamagedOriginalError as error:
        raise damaged("its copy of the PNG file's stream is unreadable") from error


def open_kept(stored: Stored, png: StoredPng, max_pixels: int) -> lazy_array.LazyArray:
    """Returns the lazy array for a picture that is read from its kept stream."""

    def read(backend: Backend, dtype: np.dtype[Any] | None, region: Region | None) -> Array:
        samples = samples_of(backend, stored, png, max_pixels)
        return lazy_array.of_array(samples).read(backend, dtype, region)

    return lazy_array.of_pixels(stored.size, stored.pixel_type, read)


def restore(backend: Backend, stored: Stored, options: DecodeOptions) -> bytes:
    """Returns the original file, after verifying its checksum."""
    png = StoredPng(stored)
    header = png.header()
    check_pixels(header.width, header.height, options.max_pixels)
    lengths = png.lengths(options.max_pixels)
    size = sum(length * count for length, count in lengths)
    stream = bytes(png.kept.read())
    if png.has_recipe:
        recipe = png.recipe(header)
        samples = samples_of(backend, stored, png, options.max_pixels)
        try:
            padded = rows.filter_rows(header, samples, png.filters.read())
        except ValueError as error:
            raise damaged("its PNGF chunk is malformed") from error
        del samples
        stream = (
            recipes.deflate(padded, recipe, header.row_runs)[: max(size - len(stream), 0)] + stream
        )
    if len(stream) == size:
        data = file.assemble(png.head.read(), lengths, stream, png.tail.read())
        if hdr_layer.checksum(data) == png.checksum:
            return data
    if png.has_recipe and not recipes.is_frozen():
        raise BackendUnavailableError(
            "restoring this PNG file needs gpucodec's compiled kernels, because the installed zlib "
            "writes other bytes; its pixels can be decoded without them"
        )
    raise damaged("the restored PNG file fails its checksum")
