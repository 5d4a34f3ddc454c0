"""Builds version 5 files from docs/format.md, without the package's writer of that version."""

import io
import struct

import numpy as np
import pictures
import xxhash
from PIL import Image

import gpucodec
from gpucodec.container import chunks, hdr_layer

TYPE_CODES = (
    *("float16", "bfloat16", "float32", "uint8", "int8", "uint16", "int16", "uint32", "int32"),
    *("bool", "int64", "uint64", "float64"),
)


def camera_jpeg(height=24, width=40, mode="RGB", **options):
    rows, columns = np.mgrid[:height, :width]
    noise = np.random.default_rng(5).integers(0, 60, (height, width, 3))
    rgb = np.dstack([rows * 7, columns * 5, (rows + columns) % 16 * 12]) + noise
    Image.fromarray(rgb.astype("u1")).convert(mode).save(file := io.BytesIO(), "JPEG", **options)
    return file.getvalue()


def halves(array):
    """Returns the two 32-bit pictures that a 64-bit picture is stored as."""
    bits = array.view("u8")
    if array.dtype.kind != "f":
        low = bits.astype("u4").view(f"{array.dtype.kind}4")
        return low, ((bits - low.astype("u8")) >> 32).astype("u4")
    exponent = ((bits >> 52) - 896) % 2048
    for a, b in ((0, 1152), (255, 1151)):
        exponent = np.where((exponent == a) | (exponent == b), exponent ^ a ^ b, exponent)
    first = bits >> 63 << 31 | (exponent & 255) << 23 | bits >> 29 & 0x7FFFFF
    return first.astype("u4").view("f4"), (exponent >> 8 << 29 | bits & 0x1FFFFFFF).astype("u4")


def picture_chunks(arrays):
    """Returns the chunks that hold these pictures. Those of 64 bits are split."""
    stored, codes = [], []
    for array in arrays:
        is_split = array.itemsize == 8
        stored += halves(array) if is_split else [array]
        codes += [TYPE_CODES.index(array.dtype.name), 0] if is_split else [0]
    first, *others = (pictures.chunks_of(gpucodec.encode(each, profile="exact")) for each in stored)
    rest = b""
    for other in others:
        written = chunks.write({tag: [body] for tag, body in other.items()}, 5)
        rest += b"".join(chunks.with_varint_length(written))
    return first | {b"REST": rest or None, b"WIDE": bytes(codes) if any(codes) else None}


def value_chunks(values, picture_names=(), tail=None):
    """Returns the chunks of named values. With a `tail`, the first is the JPEG around the layer."""
    items = blob = b""
    layer = {b"NAME": b"".join(name.encode() + b"\0" for name in values)}
    for position, (name, value) in enumerate(values.items()):
        if name in picture_names:
            items += b"\0"
        elif not isinstance(value, bytes):
            code = TYPE_CODES.index(value.dtype.name)
            items += struct.pack(f"<BBB{value.ndim}I", 1, code, value.ndim, *value.shape)
            items += value.tobytes()
        elif position or tail is None:
            items += struct.pack("<BI", 2, len(value))
            blob += value
        else:
            items += b"\3"
            size = Image.open(io.BytesIO(value)).size
            checksum = xxhash.xxh3_64_intdigest(value)
            layer[b"JPEG"] = struct.pack("<QQHH", len(value), checksum, *size) + tail
    stored = [values[name] for name in picture_names] or [np.zeros((1, 1), "u1")]
    return layer | {b"ITEM": items, b"BLOB": blob or None} | picture_chunks(stored)


def file_of(layer, jpeg=None):
    layer = {tag: [body] for tag, body in layer.items() if body is not None}
    return hdr_layer.write(jpeg or camera_jpeg(), "float", layer, version=5)
