"""Small files whose headers ask for far more memory or time than their size suggests."""

import struct
import zlib

import numpy as np
import xxhash

import gpucodec
from gpucodec.container import chunks, hdr_layer
from gpucodec.formats.exr import framing, header
from gpucodec.formats.exr.header import ExrChannel, ExrHeader
from gpucodec.formats.exr.levels import Part

ZIP, PIZ = 3, 4
_PREVIEW = bytes.fromhex("ffd8 ffc0000b 08 0001 0001 01 011100 ffda0002 ffd9")


def _sized(body):
    return b"".join(chunks.with_varint_length([body]))


def _chunks(bodies):
    return b"".join(tag + _sized(body) for tag, body in bodies.items())


def zeros(width, height, channels=1):
    """Returns the chunks of a constant float16 picture. Only a small one has the right checksum."""
    checksum = bytes(8)
    if width * height * channels <= 1 << 22:
        data = gpucodec.encode(np.zeros((height, width, channels), "f2"), profile="float")
        checksum = bytes(hdr_layer.read(data).chunk(b"PICT").rest())[8:]
    picture = struct.pack("<II", width, height) + checksum
    return {b"PICT": picture, b"FORM": bytes([0, channels]), b"CHAN": b"\1\0\0" * channels}


def file_of(bodies):
    return hdr_layer.embed(_PREVIEW, [struct.pack("<HB", 3, 3) + _chunks(bodies)])


def exr(size, names, method, tiles, pictures, locations, recipes=b"", lengths=b""):
    """Returns a stored OpenEXR file of one tiled part, whose own checksum is wrong.

    `tiles` is their width, height and mode. `locations` has each level's pairs of picture and
    channel, or None if its blocks are kept. Every block gets the same PIZ code `lengths`.
    """
    attributes = header.plain(*size, [ExrChannel(name, 1) for name in names]) | {
        b"compression": (b"compression", bytes([method])),
        b"tiles": (b"tiledesc", struct.pack("<IIB", *tiles)),
    }
    listed = framing.new_head([Part(ExrHeader(attributes), True)]).data
    listed += struct.pack("<BIBI", 0, 0, 1, 0)
    for pairs in locations:
        listed += bytes([bool(pairs)]) + b"".join(struct.pack("<IB", *p) for p in pairs or ())
    count = len(recipes)
    table = recipes + struct.pack("<Q", len(lengths)) * count + struct.pack("<i", 1) * count
    table += bytes(8 * (count + 1)) + lengths * count
    rest = b"".join(_sized(zlib.compress(each, 9, -zlib.MAX_WBITS)) for each in (listed, table))
    bodies = {b"EXRF": struct.pack("<3Q", 1 << 50, 0, xxhash.xxh3_64_intdigest(rest)) + rest}
    if pictures[1:]:
        bodies[b"REST"] = b"".join(_sized(_chunks(each)) for each in pictures[1:])
    return file_of(pictures[0] | bodies)


def rip_map(names, side=1 << 20):
    levels = side.bit_length() ** 2
    return exr((side, side), names, 0, (64, 64, 2), [zeros(1, 1)], [None] * levels)


def one_channel_of_each_picture(count, side):
    names = [b"c%03d" % number for number in range(count)]
    locations = [[(number, 0) for number in range(count)]]
    pictures = [zeros(side, side, 64)] * count
    return exr((side, side), names, 0, (side, side, 0), pictures, locations, b"\2")


def tiled_zeros(side, tile_side, method, recipe, lengths=b""):
    recipes = bytes([recipe]) * (side // tile_side) ** 2
    tiles = tile_side, tile_side, 0
    pictures = [zeros(side, side)]
    return exr((side, side), [b"Y"], method, tiles, pictures, [[(0, 0)]], recipes, lengths)


def seeds():
    return {
        "rip_map": rip_map([b"layer.R", b"layer.G"]),
        "unused_channels": one_channel_of_each_picture(3, 16),
        "tiny_piz": tiled_zeros(16, 1, PIZ, 1),
        "long_codes": tiled_zeros(256, 256, PIZ, 3, bytes([58, 58])),
        "huge_block": tiled_zeros(1 << 16, 1 << 16, ZIP, 1),
        "large_constant": file_of(zeros(2100, 2000, 4)),
    }
