"""A slow decoder written from docs/format.md. It shares no code with gpucodec."""

import struct

import imagecodecs
import numpy as np
import xxhash

from . import preview, restore, wavefront


def decode(data):
    """The RGBE pixels, and the original file if there was one."""
    profile, chunks = read_chunks(data)
    width, height, checksum = struct.unpack("<IIQ", chunks[b"PICT"])
    s = None
    if profile != 2:
        s = preview.decode(data)
        assert xxhash.xxh3_64_intdigest(s.astype("u1").tobytes()) == little(chunks[b"GUID"])
    rgbe = paper(chunks, s) if profile == 0 else wavefront.decode(chunks, width, height, s)
    total = 0
    for i, (p,) in enumerate(struct.iter_unpack("<I", rgbe.tobytes())):
        k = (i + 1) * 0x9E3779B1 % 2**32
        m = (p ^ k) * 0x85EBCA6B % 2**32
        total += (m ^ m >> 15) * (k | 1)
    assert total % 2**64 == checksum
    return rgbe, restore.original(chunks[b"FILE"], rgbe) if b"FILE" in chunks else None


def little(field):
    return int.from_bytes(field, "little")


def read_chunks(data):
    ours = [
        b[9:] for marker, b, _ in preview.segments(data) if (marker, b[:9]) == (0xEB, b"gpucodec\0")
    ]
    payload = b"".join(body[8:] for body in sorted(ours))
    assert xxhash.xxh3_64_intdigest(payload[:-8]) == little(payload[-8:])
    assert little(payload[:2]) == 1
    chunks, at = {}, 3
    while at < len(payload) - 8:
        end = at + 12 + little(payload[at + 4 : at + 12])
        chunks[payload[at : at + 4]], at = payload[at + 12 : end], end
    return payload[2], chunks


def paper(chunks, s):
    height, width, _ = s.shape
    blur, a, b = chunks[b"LINE"][0], np.full((256, 3), 4096), np.zeros((256, 3), int)
    for exponent, *line in struct.iter_unpack("<B6i", chunks[b"LINE"][1:]):
        a[exponent], b[exponent] = line[:3], line[3:]
    band, planes, at = chunks[b"BAND"], [], 4
    while at < len(band):
        end = at + 8 + little(band[at : at + 8])
        planes.append(imagecodecs.jpeg2k_decode(band[at + 8 : end]).astype(int))
        at = end
    y, u, v = (np.concatenate(planes[::2]) - 512).transpose(2, 0, 1)
    e = np.concatenate(planes[1::2])

    taps, edged = (blur, 16 - 2 * blur, blur), np.pad(s, ((1, 1), (1, 1), (0, 0)), "edge")
    f = sum(taps[i] * taps[j] * edged[i : i + height, j : j + width] for i, j in np.ndindex(3, 3))
    estimate = np.clip((a[e] * (f + 8 >> 4) + b[e] + 32768).astype("i4") >> 16, 0, 255)
    g = y - (u + v >> 2)
    return np.dstack([(estimate + np.dstack([v + g, g, u + g])) % 256, e]).astype("u1")
