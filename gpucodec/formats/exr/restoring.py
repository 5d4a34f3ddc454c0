"""Reconstructs the original OpenEXR file from a gpucodec file."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...backends import Backend
from ...codec import decoder
from ...container import hdr_layer
from ...container.stored import Stored
from ...errors import BackendUnavailableError, damaged
from ...options import DecodeOptions
from ...system import kernels
from ..protocol import Restored
from . import chunk, compressors, file, framing, recipes
from .chunk import ChannelLocation, Contents
from .compressors import BlockRequest, Compressors
from .framing import Blocks
from .header import TYPES
from .levels import Level
from .pixels import Plane
from .recipes import Recipe

_INEXACT_MESSAGE = "it has all the original's contents, but in other bytes"


def restore(backend: Backend, stored: Stored, options: DecodeOptions) -> Restored:
    """Rebuilds the OpenEXR file, trying each set of compressors until the checksum matches.

    If none matches, the result has the same contents in different bytes, and is marked as inexact.
    """
    exr = chunk.StoredExr(stored.file)
    pictures = [stored, *stored.further]
    contents = exr.contents()
    head = contents.head
    check_locations(contents, pictures)
    file.check_limits(head, options.max_pixels)
    if not exr.is_exact:
        planes = _decode_planes(backend, contents, pictures, options)
        with chunk.reported_as_damage():
            return Restored(file.write(head.parts, planes), is_exact=False)
    skeleton = exr.skeleton(contents, options.max_pixels)

    def compress_blocks(compressors_used: Compressors) -> list[Blocks]:
        """Compresses all blocks, and frees the planes before file assembly, when memory peaks."""
        all_planes = _decode_planes(backend, contents, pictures, options)
        levels = zip(head.levels, all_planes, skeleton.recipes, strict=True)
        requests = [
            BlockRequest(level, planes, dict(enumerate(listed))) for level, planes, listed in levels
        ]
        with chunk.reported_as_damage():
            return compressors.make(requests, options.thread_count, compressors_used)

    for compressors_used in Compressors:
        data = framing.assemble(head, compress_blocks(compressors_used), skeleton.spacing)
        if (len(data), hdr_layer.checksum(data)) == (exr.size, exr.checksum):
            return Restored(data)
        del data
        libraries = _libraries_needed(head.levels, skeleton.recipes)
        if not libraries or not exr.is_as_written():
            raise damaged("the restored OpenEXR file fails its checksum")
    all_blocks = compress_blocks(Compressors.BUILT_IN)
    all_planes = _decode_planes(backend, contents, pictures, options)
    if not all(map(_blocks_match_planes, head.levels, all_blocks, all_planes)):
        raise damaged("the restored OpenEXR file fails its checksum")
    note = f"{_INEXACT_MESSAGE}; for the exact bytes, install {', and '.join(libraries)}"
    note += f" (installed: {recipes.INSTALLED})"
    data = framing.assemble(head, all_blocks, skeleton.spacing)
    return Restored(data, (note,), is_exact=False, left_out=("the original's own bytes",))


def _libraries_needed(
    levels: Sequence[Level], all_recipes: Sequence[Sequence[Recipe]]
) -> list[str]:
    """Returns descriptions of the libraries that may be needed to reproduce these recipes."""
    libraries = set()
    for level, listed in zip(levels, all_recipes, strict=True):
        for number in {recipe.number for recipe in listed}:
            if number == recipes.USUAL:
                libraries.add("the release of OpenEXR that stored it (pip install OpenEXR==3.5.N)")
            elif number > recipes.ZLIB_NG:
                libraries.add("the release of imagecodecs that stored it, for its zlib-ng")
            elif number > recipes.LIBDEFLATE:
                libraries.add("the release of imagecodecs that stored it, for its libdeflate")
            elif number > recipes.ZLIB:
                libraries.add("the zlib or zlib-ng of the system that stored it")
            is_built_in = number > recipes.ZLIB and recipes.is_ours(
                recipes.method_of(level), number
            )
            if is_built_in and not kernels.load():
                return ["gpucodec's compiled kernels, which have its own deflaters"]
    return sorted(libraries)


def check_locations(exr_contents: Contents, pictures: Sequence[Stored]) -> None:
    """Checks that the stored image for each channel has that channel's size and sample type."""
    for level, locations in zip(exr_contents.head.levels, exr_contents.locations, strict=True):
        for channel, (number, place) in zip(
            level.part.header.channels, locations or (), strict=False
        ):
            picture = pictures[number] if number < len(pictures) else None
            wanted = "float16" if channel.sample_bytes == 2 else "float32"
            if not (
                picture
                and (picture.height, picture.width, picture.pixel_type.sample.name)
                == (*level.size, wanted)
                and place < picture.pixel_type.channels
                and not (level.part.is_deep or channel.is_subsampled)
            ):
                raise damaged("its copy of the OpenEXR header does not fit its pictures")


def plane_at(arrays: dict[int, NDArray[Any]], location: ChannelLocation, sample_type: int) -> Plane:
    return np.atleast_3d(arrays[location.picture])[..., location.channel].view(TYPES[sample_type])


def _decode_planes(
    backend: Backend, exr_contents: Contents, pictures: Sequence[Stored], options: DecodeOptions
) -> list[list[Plane]]:
    """Decodes the channel planes of each level. A level that is stored verbatim has no planes."""
    numbers = sorted(
        {location.picture for locations in exr_contents.locations for location in locations or ()}
    )
    wanted = [pictures[number] for number in numbers]
    decoded = decoder.decode(backend, wanted, options.max_pixels) if wanted else []
    arrays = dict(zip(numbers, map(backend.download, decoded), strict=True))
    return [
        [
            plane_at(arrays, location, channel.sample_type)
            for channel, location in zip(level.part.header.channels, locations or (), strict=False)
        ]
        for level, locations in zip(exr_contents.head.levels, exr_contents.locations, strict=True)
    ]


def _blocks_match_planes(level: Level, blocks: Blocks, planes: Sequence[Plane]) -> bool:
    """Returns whether the blocks decompress to the planes, or True if OpenEXR is not installed."""
    if not planes:
        return True
    decompressed = file.empty_planes(level, range(len(planes)), level.size[0])
    try:
        with chunk.reported_as_damage():
            file.decompress(level, blocks, decompressed, 1)
    except BackendUnavailableError:
        return True
    return all(decompressed[n].tobytes() == plane.tobytes() for n, plane in enumerate(planes))
