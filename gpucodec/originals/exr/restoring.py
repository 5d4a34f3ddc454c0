"""From one of our files back to the OpenEXR file that it was made from."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import codec
from ...backends import Backend
from ...engine import decoding
from ...errors import damaged
from ...formats import container
from ...formats.exr import chunk, file, framing, recipes
from ...formats.exr.contents import Contents, Home
from ...formats.exr.framing import Blocks
from ...formats.exr.header import TYPES
from ...formats.exr.levels import Level
from ...formats.exr.pixels import Plane
from ...options import DecodeOptions
from ..protocol import Restored

_OTHER_BYTES = (
    "it has all the original's contents, but in other bytes, as the libraries installed here "
    "compress otherwise than those that stored it"
)


def restore(backend: Backend, stored: codec.Stored, options: DecodeOptions) -> Restored:
    exr, pictures = chunk.StoredExr(stored.file), [stored, *stored.further]
    found = exr.contents()
    file.check_limits(found.head, options.max_pixels)
    check_homes(found, pictures)
    if not exr.is_exact:
        planes = _planes_of(backend, found, pictures, options)
        with chunk.fitting():
            return Restored(file.write(found.head.parts, planes), is_exact=False)
    skeleton = exr.skeleton(found, options.max_pixels)
    planes, all_blocks = _planes_of(backend, found, pictures, options), list[Blocks]()
    with chunk.fitting():
        for level, own in zip(found.head.levels, skeleton.recipes, strict=True):
            all_blocks.append(
                recipes.remake(level, planes[len(all_blocks)], own, options.thread_count)
            )
    del planes  # memory peaks when the file is put together
    data = framing.assemble(found.head, all_blocks, skeleton.spacing)
    if (len(data), container.checksum(data)) == (exr.size, exr.checksum):
        return Restored(data)
    depends_on_library = any(recipes.is_foreign(each) for own in skeleton.recipes for each in own)
    triples = zip(
        found.head.levels, all_blocks, _planes_of(backend, found, pictures, options), strict=True
    )
    if not (depends_on_library and exr.is_as_written() and all(_holds(*own) for own in triples)):
        raise damaged("the restored OpenEXR file fails its checksum")
    return Restored(data, (_OTHER_BYTES,), False, ("the original's own bytes",))


def check_homes(found: Contents, pictures: Sequence[codec.Stored]) -> None:
    """Each channel's home must be a plane of its size and its type."""
    for level, homes in zip(found.head.levels, found.homes, strict=True):
        for channel, (number, place) in zip(level.part.header.channels, homes or (), strict=False):
            own = pictures[number] if number < len(pictures) else None
            wanted = "float16" if channel.sample_bytes == 2 else "float32"
            if not (
                own
                and own.pixel_type
                and (own.height, own.width, own.pixel_type.dtype) == (*level.size, wanted)
                and place < own.pixel_type.channels
                and not (level.part.is_deep or channel.is_subsampled)
            ):
                raise damaged("its copy of the OpenEXR header does not fit its pictures")


def plane_at(arrays: dict[int, NDArray[Any]], home: Home, kind: int) -> Plane:
    return np.atleast_3d(arrays[home.picture])[..., home.channel].view(TYPES[kind])


def _planes_of(
    backend: Backend, found: Contents, pictures: Sequence[codec.Stored], options: DecodeOptions
) -> list[list[Plane]]:
    """For each level; none if it is kept."""
    numbers = sorted({home.picture for homes in found.homes for home in homes or ()})
    wanted = [pictures[number] for number in numbers]
    decoded = decoding.decode_together(backend, wanted, options.max_pixels) if wanted else []
    arrays = dict(zip(numbers, map(backend.download, decoded), strict=True))
    return [
        [
            plane_at(arrays, home, own.kind)
            for own, home in zip(level.part.header.channels, homes or (), strict=False)
        ]
        for level, homes in zip(found.head.levels, found.homes, strict=True)
    ]


def _holds(level: Level, blocks: Blocks, planes: Sequence[Plane]) -> bool:
    if not planes:
        return True
    again = file.empty_planes(level, range(len(planes)), level.size[0])
    with chunk.fitting():
        file.decompress(level, blocks, again, 1)
    return all(again[n].tobytes() == plane.tobytes() for n, plane in enumerate(planes))
