"""A whole file as arrays, and the EXRH chunk that puts them together again."""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...errors import LimitError, NewerVersionError, check_bytes, check_pixels, damaged
from .. import chunks
from ..chunks import Chunks, Cursor
from ..container import Container
from . import framing, header, layers, pixels
from .framing import Part
from .header import TYPES, Channel
from .layers import ExrLayer, Place
from .pixels import Plane

TAG = b"EXRH"
_SIZE = struct.Struct("<Q")
_HOME = struct.Struct("<IB")  # a channel's array, and its place there
_MOST_HEADER_BYTES = 1 << 26
_TOGETHER = 4  # channels in one further array


class ExrFile(NamedTuple):
    size: int
    parts: list[Part]
    planes: dict[Place, Plane]
    main: ExrLayer

    def name_of(self, place: Place) -> str:
        own = self.parts[place.part].header
        name = header.text(own.channels[place.channel].name)
        return f"{own.string(b'name')}.{name}" if place.part != self.main.shown[0].part else name


def read(data: bytes, layer: str | None, max_pixels: int, subsampled: bool = False) -> ExrFile:
    parts = framing.read_headers(data)[0]
    for part in parts:
        check_pixels(*part.header.size[::-1], max_pixels)
        if not subsampled and any(channel.is_subsampled for channel in part.header.channels):
            raise ValueError(
                "it is a subsampled OpenEXR file, which gpucodec cannot store whole; --lossy "
                "stores its picture, rounded to RGBE"
            )
    check_bytes(sum(part.header.sample_bytes for part in parts), max_pixels)
    main, planes = layers.choose(parts, layer), dict[Place, Plane]()
    for number, part in enumerate(framing.split(data)):
        planes |= {Place(number, at): plane for at, plane in enumerate(pixels.read(part, number))}
    return ExrFile(len(data), parts, planes, main)


def as_arrays(exr: ExrFile) -> tuple[list[NDArray[Any]], Chunks]:
    """The picture first, and then all other channels."""
    shown = list(exr.main.shown[:1] if exr.main.kind == "chroma" else exr.main.shown)
    kinds = {exr.planes[place].dtype for place in shown}
    if exr.main.alpha and kinds == {exr.planes[exr.main.alpha].dtype}:
        shown.append(exr.main.alpha)
    groups = [shown]
    is_mixed = len(kinds) > 1 or np.dtype(np.uint32) in kinds  # so the picture is only a copy
    others: dict[object, list[Place]] = {}
    for place, plane in exr.planes.items():
        if is_mixed or place not in shown:
            prefix = exr.name_of(place).rpartition(".")[0]
            others.setdefault((place.part, plane.dtype, prefix), []).append(place)
    for places in others.values():
        groups += [places[at : at + _TOGETHER] for at in range(0, len(places), _TOGETHER)]

    homes = {place: (n, at) for n, group in enumerate(groups) for at, place in enumerate(group)}
    arrays = [np.stack([exr.planes[place] for place in group], -1) for group in groups]
    arrays = [array.view(np.float32) if array.dtype == np.uint32 else array for array in arrays]
    if is_mixed:
        arrays[0] = np.stack([exr.planes[place].astype(np.float32) for place in shown], -1)
    if len(shown) == 1:
        arrays[0] = arrays[0][..., 0]
    recipe = framing.head_of(exr.parts) + b"".join(
        _HOME.pack(*homes[place]) for place in exr.planes
    )
    if len(recipe) > _MOST_HEADER_BYTES:
        raise ValueError("its attributes take more than 64 MiB")
    return arrays, {TAG: [_SIZE.pack(exr.size), chunks.deflate(recipe)]}


def original_size(file: Container) -> int:
    return int(file.chunk(TAG).fields(_SIZE)[0])


def restore(file: Container, arrays: Sequence[NDArray[Any]]) -> bytes:
    cursor = file.chunk(TAG)
    cursor.fields(_SIZE)
    recipe, found = cursor.inflate_rest(_MOST_HEADER_BYTES), []
    try:
        parts, at = framing.read_headers(recipe)
        homes, taken = Cursor(recipe[at:], "EXRH chunk"), set()
        for part in parts:
            planes = []
            for channel in part.header.channels:
                number, place = homes.fields(_HOME)
                if (number, place) in taken:
                    raise ValueError("two channels claim the same samples")
                taken.add((number, place))
                planes.append(np.atleast_3d(arrays[number])[..., place])
                if channel.is_subsampled or planes[-1].itemsize != channel.sample_bytes:
                    raise ValueError("a channel is of another kind")
                planes[-1] = planes[-1].view(TYPES[channel.kind])
            if {plane.shape for plane in planes} != {part.header.size}:
                raise ValueError("a channel is of another size")
            found.append(pixels.write(part, planes))
    except (ValueError, IndexError, LimitError, NewerVersionError) as error:
        raise damaged(f"its copy of the OpenEXR header does not fit ({error})") from error
    return framing.assemble(found)


def is_same(first: bytes, second: bytes, max_pixels: int) -> bool:
    """Whether the files differ in nothing but how their pixels are compressed."""

    def content(data: bytes) -> object:
        exr = read(data, None, max_pixels)
        free = dict.fromkeys([b"compression", b"chunkCount"])
        planes = [plane.tobytes() for plane in exr.planes.values()]
        return [{**part.header, **free} for part in exr.parts], planes

    return content(first) == content(second)


def write(array: NDArray[Any], attributes: dict[bytes, tuple[bytes, bytes]]) -> bytes:
    """A new file, for an array that did not come from one."""
    array = np.atleast_3d(array)
    height, width, count = array.shape
    names = ("Y", "YA", "RGB", "RGBA")[min(count, 4) - 1]
    named = [name.encode() for name in names] + [b"channel%02d" % n for n in range(4, count)]
    own = header.plain(height, width, [Channel(n, TYPES.index(array.dtype.name)) for n in named])
    planes = [array[..., named.index(name)] for name in sorted(named)]
    return framing.assemble([pixels.write(Part(header.Header(own | attributes), False), planes)])
