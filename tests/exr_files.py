"""OpenEXR files of the kinds that the OpenEXR package does not write."""

import io
import struct
import zlib

import numpy as np
import pictures
import pytest

from gpucodec.formats.exr import framing, header
from gpucodec.formats.exr.header import ExrChannel, ExrHeader
from gpucodec.formats.exr.levels import Part

RGB = pictures.scene(40, 70)


def colours(rgb=RGB, prefix="", dtype="f2"):
    return {prefix + name: rgb[..., c].astype(dtype) for c, name in enumerate("RGB")}


def written(channels, method="ZIP", **attributes):
    OpenEXR = pytest.importorskip("OpenEXR")  # so the importing module's other tests run without it
    attributes["compression"] = getattr(OpenEXR, f"{method}_COMPRESSION")
    planes = {name: plane.copy() for name, plane in channels.items()}
    OpenEXR.File(attributes, planes).write(file := io.BytesIO())
    return file.getvalue()


def tiles(width=16, height=8):
    OpenEXR = pytest.importorskip("OpenEXR")
    description = OpenEXR.TileDescription()
    description.xSize, description.ySize = width, height
    return {"type": OpenEXR.tiledimage, "tiles": description}


def window(*corners):
    return tuple(np.int32(corners).reshape(2, 2))


def changed(data, change_blocks=lambda blocks: blocks, spacing=None):
    head = framing.read_head(data)
    return framing.assemble(head, list(map(change_blocks, framing.split(data, head)[0])), spacing)


def deflated_anew(data, deflate):
    return changed(data, lambda blocks: [deflate(zlib.decompress(block)) for block in blocks])


def uncompressed(size, channels, more=()):
    return ExrHeader(
        header.plain(*size, channels) | {b"compression": (b"compression", b"\0")} | dict(more)
    )


def with_levels(mode, rgb=RGB):
    """The sizes of the levels are worked out here anew, from the specification."""
    rounding = np.ceil if mode & 16 else np.floor
    sides = [
        [max(int(rounding(side / 2**n)), 1) for n in range(int(rounding(np.log2(longest))) + 1)]
        for side in rgb.shape[:2]
        for longest in [side if mode & 2 else max(rgb.shape[:2])]
    ]
    sizes = [(h, w) for h in sides[0] for w in sides[1]] if mode & 2 else zip(*sides, strict=True)
    levels = [
        [
            rgb[:h, :w, ::-1][y : y + 32, x : x + 32].transpose(0, 2, 1).astype("<f2").tobytes()
            for y in range(0, h, 32)
            for x in range(0, w, 32)
        ]
        for h, w in sizes
    ]
    described = {b"tiles": (b"tiledesc", struct.pack("<IIB", 32, 32, mode))}
    own = uncompressed(rgb.shape[:2], [ExrChannel(n, 1) for n in (b"R", b"G", b"B")], described)
    return framing.assemble(framing.new_head([Part(own, True)]), levels)


def subsampled(colour):
    light = colour @ np.float32([0.2126, 0.7152, 0.0722])
    chroma = np.repeat(colour[[2, 0]] / light - 1, 20)
    rows = [np.r_[chroma[: 0 if y % 2 else 40], [light] * 40].astype("<f2") for y in range(24)]
    channels = [ExrChannel(b"Y", 1), ExrChannel(b"RY", 1, 0, 2, 2), ExrChannel(b"BY", 1, 0, 2, 2)]
    head = framing.new_head([Part(uncompressed((24, 40), channels))])
    return framing.assemble(head, [[row.tobytes() for row in rows]])


def deep(is_tiled=False):
    """Each pixel but the first has a far sample, and then a near one that hides half of it."""
    channels = {}
    for name, samples in {
        "R": [8, 1],
        "G": [4, 1],
        "B": [0, 1],
        "A": [1, 0.5],
        "Z": [9, 2],
    }.items():
        channels[name] = np.empty((10, 20), object)
        for place in list(np.ndindex(10, 20))[1:]:
            channels[name][place] = np.float32(samples)
    OpenEXR = pytest.importorskip("OpenEXR")
    kind = tiles() | {"type": OpenEXR.deeptile} if is_tiled else {"type": OpenEXR.deepscanline}
    return written(channels, "ZIPS", **kind)
