"""The sections "Small arrays and bytes", "64-bit pictures" and "The preamble"."""

import struct

import numpy as np
import xxhash

TYPES = "<f2 <u2 <f4 u1 i1 <u2 <i2 <u4 <i4 ? <i8 <u8 <f8".split()  # noqa: SIM905


def joined(codes, pictures):
    remaining = zip(codes, pictures, strict=True)
    return [wide(code, first, next(remaining)[1]) if code else first for code, first in remaining]


def wide(code, first, second):
    def bits(a, b):
        if code != 12:
            return (a - (a >> 31 << 32) * (code == 10) + (b << 32)) % 2**64
        r = (a >> 23) % 256 + (b >> 29 << 8)
        e = ({0: 1152, 1152: 0, 255: 1151, 1151: 255}.get(r, r) + 896) % 2048
        return (a >> 31 << 63) + (e << 52) + (a % 2**23 << 29) + b % 2**29

    halves = (np.frombuffer(each.tobytes(), "<u4").tolist() for each in (first, second))
    return np.array(list(map(bits, *halves)), "<u8").view(TYPES[code]).reshape(first.shape)


def listed(chunks, pictures, data):
    items, blob, pictures = chunks[b"ITEM"], chunks.get(b"BLOB", b""), iter(pictures)
    while items:
        kind, items = items[0], items[1:]
        if kind == 0:
            yield next(pictures)
        elif kind == 1:
            code, axes = items[:2]
            shape = struct.unpack_from(f"<{axes}I", items, 2)
            array = np.frombuffer(items, TYPES[code], int(np.prod(shape)), 2 + 4 * axes)
            items = items[2 + 4 * axes + array.nbytes :]
            yield ((array.astype("<u4") << 16).view("<f4") if code == 1 else array).reshape(shape)
        elif kind == 2:
            count, items = int.from_bytes(items[:4], "little"), items[4:]
            yield blob[:count]
            blob = blob[count:]
        else:
            yield camera_file(chunks[b"JPEG"], data)


def camera_file(chunk, data):
    size, checksum = struct.unpack_from("<QQ", chunk)
    while (at := data.find(b"gpucodec\0") - 4) > 0:
        data = data[:at] + data[at + 2 + int.from_bytes(data[at + 2 : at + 4]) :]
    data = data[: size - len(chunk[20:])] + chunk[20:]
    assert xxhash.xxh3_64_intdigest(data) == checksum
    return data


def preamble(payload):
    """Returns the bytes of the chunks that HEAD covers."""
    assert payload[3:8] == b"HEAD\x18"
    count, checksum = struct.unpack_from("<IQ", payload, 8)
    assert xxhash.xxh3_64_intdigest(payload[20 : 20 + count]) == checksum
    return payload[20 : 20 + count]
