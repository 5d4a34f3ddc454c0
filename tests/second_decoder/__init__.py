"""A slow decoder written from docs/format.md. It shares no code with gpucodec."""

import json
import struct
import zlib

import imagecodecs
import numpy as np
import xxhash

from . import exr, floats, png, preview, restore, values, wavefront


def decode(data):
    """Returns the pixels, and the original: a file's bytes, OpenEXR channels, or named arrays."""
    profile, chunks = read_payload(data)
    s = None
    if b"GUID" in chunks:
        s = preview.decode(data)
        assert xxhash.xxh3_64_intdigest(s.astype("u1").tobytes()) == little(chunks[b"GUID"])
    if b"PNGF" in chunks:
        sections, rest = [], chunks[b"PNGF"][16:]
        for _ in range(6):
            n, rest = number(rest)
            body, rest = rest[: n // 2], rest[n // 2 :]
            sections.append(zlib.decompress(body, -15) if n % 2 else body)
        return png.decode(chunks[b"PNGF"][:16], sections, lambda: picture(3, chunks, None))
    has_pixels = b"EXRF" not in chunks or b"TILE" in chunks or b"CHAN" in chunks
    pixels = picture(profile, chunks, s) if has_pixels else None
    more = [*sized(chunks.get(b"MORE", b"")), *numbered(chunks.get(b"REST", b""))]
    pictures = [pixels, *(picture(3, read_chunks(own, 2), None) for own in more)]
    if b"WIDE" in chunks:
        pixels, *_ = pictures = values.joined(chunks[b"WIDE"], pictures)
    if b"NAME" in chunks:
        listed = values.listed(chunks, pictures, data) if b"ITEM" in chunks else pictures
        named = zip(chunks[b"NAME"].decode().split("\0")[:-1], listed, strict=True)
        return pixels, (dict(named), json.loads(chunks.get(b"META", "{}")))
    if b"EXRH" in chunks:
        return pixels, exr.channels(chunks[b"EXRH"], pictures)
    if b"EXRF" in chunks:
        sections, rest = [], chunks[b"EXRF"][24:]
        for _ in range(2):
            n, rest = number(rest)
            sections, rest = [*sections, rest[: n // 2]], rest[n // 2 :]
        return pixels, exr.original(chunks[b"EXRF"][:16], sections, rest, pictures)
    if b"AXES" in chunks:
        pixels = restore.with_axes(chunks[b"WRAP"], chunks[b"AXES"][0], pixels)
    if b"WRAP" in chunks:
        return pixels, restore.wrapped(chunks[b"WRAP"], pixels)
    return pixels, restore.original(chunks[b"FILE"], pixels) if b"FILE" in chunks else None


def picture(profile, chunks, s):
    width, height, checksum = struct.unpack("<IIQ", chunks[b"PICT"])
    if profile == 3:
        pixels = floats.decode(chunks, width, height)
    else:
        pixels = rgbe(chunks, width, height, s, profile == 1) if profile else paper(chunks, s)
    total = 0
    for i, (p,) in enumerate(
        struct.iter_unpack("<I", pixels.tobytes() + bytes(-pixels.nbytes % 4))
    ):
        k = (i + 1) * 0x9E3779B1 % 2**32
        m = (p ^ k) * 0x85EBCA6B % 2**32
        total += (m ^ m >> 15) * (k | 1)
    assert total % 2**64 == checksum
    is_bfloat16 = profile == 3 and chunks[b"FORM"][0] == 1
    return (pixels.astype("<u4") << 16).view("<f4") if is_bfloat16 else pixels


def little(field):
    return int.from_bytes(field, "little")


def sized(data):
    while data:
        end = 8 + little(data[:8])
        yield data[8:end]
        data = data[end:]


def number(data):
    """Returns the value of a base-128 number, and the bytes after it."""
    end = next(i + 1 for i in range(9) if data[i] < 128)
    return sum(digit % 128 << 7 * i for i, digit in enumerate(data[:end])), data[end:]


def numbered(data):
    while data:
        n, data = number(data)
        yield data[: n // 2]
        data = data[n // 2 :]


def read_payload(data):
    ours = [
        b[9:] for marker, b, _ in preview.segments(data) if (marker, b[:9]) == (0xEB, b"gpucodec\0")
    ]
    payload = b"".join(body[8:] for body in sorted(ours))
    assert xxhash.xxh3_64_intdigest(payload[:-8]) == little(payload[-8:])
    assert little(payload[:2]) in (1, 2, 3, 4, 5)
    chunks = read_chunks(payload[3:-8], payload[0])
    if chunks.keys() & {b"ITEM", b"TIME", b"VMET"}:
        leading = chunks.keys() & {b"fram", b"TIME", b"VMET", b"NAME", b"ITEM", b"META"}
        assert read_chunks(values.preamble(payload), 5).keys() == leading
    return payload[2], chunks


def read_chunks(data, version):
    chunks = {}
    while data:
        tag = data[:4]
        n, data = number(data[4:]) if version > 1 else (2 * little(data[4:12]), data[12:])
        body, data = data[: n // 2], data[n // 2 :]
        chunks[tag] = zlib.decompress(body, -15) if n % 2 else body
    return chunks


def rgbe(chunks, width, height, s, guided):
    (kind,) = chunks.get(b"KIND", [0])
    if kind < 2:
        return wavefront.decode(chunks, width, height, [wavefront.group(kind, 0, guided)], s)[0]
    (keys,) = wavefront.decode(chunks, width, height, [wavefront.group(kind, 1)], None)
    return floats.palette(chunks)[keys[..., 0]]


def paper(chunks, s):
    height, width, _ = s.shape
    blur, a, b = chunks[b"LINE"][0], np.full((256, 3), 4096), np.zeros((256, 3), int)
    for exponent, *line in struct.iter_unpack("<B6i", chunks[b"LINE"][1:]):
        a[exponent], b[exponent] = line[:3], line[3:]
    planes = [imagecodecs.jpeg2k_decode(own).astype(int) for own in sized(chunks[b"BAND"][4:])]
    y, u, v = (np.concatenate(planes[::2]) - 512).transpose(2, 0, 1)
    e = np.concatenate(planes[1::2])

    taps, edged = (blur, 16 - 2 * blur, blur), np.pad(s, ((1, 1), (1, 1), (0, 0)), "edge")
    f = sum(taps[i] * taps[j] * edged[i : i + height, j : j + width] for i, j in np.ndindex(3, 3))
    estimate = np.clip((a[e] * (f + 8 >> 4) + b[e] + 32768).astype("i4") >> 16, 0, 255)
    g = y - (u + v >> 2)
    return np.dstack([(estimate + np.dstack([v + g, g, u + g])) % 256, e]).astype("u1")
