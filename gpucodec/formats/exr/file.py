"""Opens, decompresses and compares whole OpenEXR files, and writes new OpenEXR files."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...errors import check_bytes, check_pixels
from ...system.threads import parallel_map
from . import framing, header, levels, pixels
from .framing import Blocks, Head, Spacing
from .header import TYPES, ExrChannel, ExrHeader
from .levels import Band, Level, Part
from .pixels import Plane


class ExrFile(NamedTuple):
    """A parsed OpenEXR file: its headers and its still-compressed blocks."""

    head: Head
    blocks: list[Blocks]  # for each level
    spacing: Spacing


def read(data: bytes, max_pixels: int) -> ExrFile:
    """Parses an OpenEXR file without decompressing it, and checks its size against the limits."""
    head = framing.read_head(data)
    check_limits(head, max_pixels)
    exr = ExrFile(head, *framing.split(data, head))
    check_bytes(sum(map(framing.unpacked_bytes, head.levels, exr.blocks)), max_pixels)
    return exr


def check_limits(head: Head, max_pixels: int) -> None:
    for part in head.parts:
        check_pixels(*part.header.size[::-1], max_pixels)
    check_bytes(sum(level.sample_bytes for level in head.levels), max_pixels)


def empty_planes(level: Level, channels: Sequence[int], height: int) -> dict[int, Plane]:
    listed = level.part.header.channels
    size = (height, level.size[1])
    return {n: np.empty(listed[n].shape_at(size), TYPES[listed[n].sample_type]) for n in channels}


def decompress(
    level: Level, blocks: Blocks, into: dict[int, Plane], threads: int, rows: slice | None = None
) -> None:
    """Decompresses a level into the planes of `into`, which is keyed by channel index.

    `rows` restricts the output to a range of rows. Subsampled channels need all rows.
    """
    top, bottom = (rows.start, rows.stop) if rows else (0, level.size[0])

    def fill(band: Band) -> None:
        planes = pixels.read(level, blocks, band)
        first = max(band.rows.start, top)
        last = min(band.rows.stop, bottom)
        for channel, plane in into.items():
            band_rows = planes[channel][first - band.rows.start : last - band.rows.start]
            plane[first - top : last - top] = band_rows

    parallel_map(fill, list(level.bands(rows)), threads)


def is_same(first: bytes, second: bytes, max_pixels: int) -> bool:
    """Returns whether two OpenEXR files have the same headers and pixels, ignoring compression."""
    files = read(first, max_pixels), read(second, max_pixels)
    ignored = dict.fromkeys([b"compression", b"chunkCount"])
    headers = [[{**part.header, **ignored} for part in exr.head.parts] for exr in files]
    return headers[0] == headers[1] and all(
        _samples_of(files[0], number) == _samples_of(files[1], number)
        for number in range(len(files[0].blocks))
    )


def _samples_of(exr: ExrFile, number: int) -> list[bytes]:
    level = exr.head.levels[number]
    blocks = exr.blocks[number]
    if level.part.is_deep:
        return list(map(bytes, blocks))
    planes = empty_planes(level, range(len(level.part.header.channels)), level.size[0])
    decompress(level, blocks, planes, 1)
    return [plane.tobytes() for plane in planes.values()]


def write(parts: Sequence[Part], all_planes: Sequence[Sequence[Plane]]) -> bytes:
    """Returns a new OpenEXR file whose parts are flat (not deep) and have one resolution level.

    A lossy compression method in a header is replaced by ZIP.
    """
    head = framing.new_head(list(map(_with_lossless_compression, parts)))
    pairs = zip(head.levels, all_planes, strict=True)
    return framing.assemble(head, [pixels.write(level, planes) for level, planes in pairs])


def _with_lossless_compression(part: Part) -> Part:
    """Returns the part with ZIP compression in place of any lossy method."""
    if not levels.of(part.header).is_lossy:
        return part
    new_header = ExrHeader(part.header | {b"compression": (b"compression", bytes([header.ZIP]))})
    if b"chunkCount" in new_header:
        (level,) = framing.new_head([part._replace(header=new_header)]).levels
        new_header[b"chunkCount"] = b"int", level.block_count.to_bytes(4, "little")
    return part._replace(header=new_header)


def write_array(array: NDArray[Any], attributes: dict[bytes, tuple[bytes, bytes]]) -> bytes:
    """Writes an array as a new OpenEXR file, with the channel names Y, YA, RGB or RGBA."""
    if array.dtype.name not in TYPES:
        raise ValueError(
            f"OpenEXR holds {', '.join(TYPES)}, and not {array.dtype.name}; write .npy"
        )
    array = np.atleast_3d(array)
    height, width, count = array.shape
    named = _default_channel_names(count)
    new_header = header.plain(
        height, width, [ExrChannel(n, TYPES.index(array.dtype.name)) for n in named]
    )
    planes = [array[..., named.index(name)] for name in sorted(named)]
    return write([Part(ExrHeader(new_header | attributes))], [planes])


def read_array(data: bytes, max_pixels: int) -> NDArray[Any]:
    """Reads the array from a file that `write_array` wrote. One channel gives an H x W array."""
    exr = read(data, max_pixels)
    (level,) = exr.head.levels
    names = [channel.name for channel in level.part.header.channels]
    planes = empty_planes(level, range(len(names)), level.size[0])
    decompress(level, exr.blocks[0], planes, 1)
    ordered = [planes[names.index(name)] for name in _default_channel_names(len(names))]
    return np.dstack(ordered) if len(ordered) > 1 else ordered[0]


def _default_channel_names(count: int) -> list[bytes]:
    names = [name.encode() for name in ("Y", "YA", "RGB", "RGBA")[min(count, 4) - 1]]
    return names + [b"channel%02d" % number for number in range(4, count)]
