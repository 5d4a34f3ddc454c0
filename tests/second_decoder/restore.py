"""The sections "Restoring a Radiance file" and "Restoring other files"."""

import itertools
import re
import struct
import zlib

import numpy as np
import xxhash

MIN = dict(enumerate([4, 2, 5, 5, 4, 3, 3, 2], 4))
LIT = dict(enumerate([128, 127, 128, 127, 128, 128, 128, 127], 4))


def original(chunk, rgbe):
    size, checksum, head_size, tail_size = struct.unpack_from("<QQIQ", chunk)
    head, rest = chunk[28 : 28 + head_size], chunk[28 + head_size :]
    axes = re.findall(rb"[-+][XY]", head.split(b"\n")[-2])
    lines = rgbe[:: 1 if b"-Y" in axes else -1, :: 1 if b"+X" in axes else -1]
    lines = lines.swapaxes(0, 1) if b"X" in axes[0] else lines
    stored = zlib.decompress(rest[tail_size:], -15)
    listed = iter(stored[len(lines) :])
    body = b"".join(scanline(line, stored[n], listed) for n, line in enumerate(lines))
    data = head + body + rest[:tail_size]
    assert (len(data), xxhash.xxh3_64_intdigest(data)) == (size, checksum)
    return data


def wrapped(chunk, array):
    size, checksum, head_size = struct.unpack_from("<QQQ", chunk)
    head, tail = chunk[24 : 24 + head_size], chunk[24 + head_size :]
    is_pfm = head[:1] == b"P"
    is_big = head.split()[-1][:1] != b"-" if is_pfm else b"'>" in head
    array = (array.byteswap() if is_big else array)[:: -1 if is_pfm else 1]
    data = head + array.tobytes("F" if b"True" in head else "C") + tail
    assert (len(data), xxhash.xxh3_64_intdigest(data)) == (size, checksum)
    return data


def with_axes(chunk, place, picture):
    shape = [int(side) for side in re.findall(rb"\d+", chunk.split(b"'shape'")[1].split(b")")[0])]
    if place < 2:
        return picture.reshape(shape)
    return np.moveaxis(picture.reshape(*shape[:-3], *shape[-2:], shape[-3]), -1, -3)


def scanline(line, mode, listed):
    pixels, out = [bytes(pixel) for pixel in line], b""
    if mode == 0:
        return b"".join(pixels)
    if mode == 1:
        for pixel, stretch in itertools.groupby(pixels):
            digits = (len(list(stretch)) - 1).to_bytes(4, "little").rstrip(b"\0")
            out += pixel + b"".join(bytes([1, 1, 1, d]) for d in digits)
        return out
    if mode == 2:
        covered = t = 0
        while covered < len(pixels):
            if next(listed) == 0:
                out, covered, t = out + pixels[covered], covered + 1, 0
            else:
                d = next(listed)
                out, covered, t = out + bytes([1, 1, 1, d]), covered + (d << t), min(t + 8, 32)
        return out
    out = struct.pack(">BBH", 2, 2, len(pixels) % 65536)
    for c in range(4):
        plane = bytes(line[:, c])
        counts = listed if mode == 3 else policy(plane, mode)
        while plane:
            n = next(counts)
            out += bytes([n]) + plane[: n if n <= 128 else 1]
            plane = plane[n if n <= 128 else n - 128 :]
    return out


def policy(plane, mode):
    while plane:
        seen = plane[:128] if mode == 6 else plane
        starts = (
            i for i in range(len(seen)) if seen[i : i + MIN[mode]] == seen[i : i + 1] * MIN[mode]
        )
        gap = next(starts, len(seen))
        if mode == 11 and gap:
            yield (taken := min(gap + 1, len(plane), 127))
            plane = plane[taken:]
            continue
        counts = [LIT[mode]] * (gap // LIT[mode]) + [gap % LIT[mode]]
        if mode == 4 and gap in (2, 3) and seen[:gap] == seen[:1] * gap:
            counts = [128 + gap]
        if mode == 7 and gap == len(plane) and counts[-2:] == [127, 1]:
            counts[-2:] = [128]
        yield from filter(None, counts)
        run = len(seen) - gap - len(seen[gap:].lstrip(seen[gap : gap + 1]))
        run = run if mode == 9 else min(run, 127)
        yield from (128 + n for n in [127] * (run // 127) + [run % 127] if n)
        plane = plane[gap + run :]
