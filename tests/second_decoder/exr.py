"""The section "OpenEXR, in version 3". It leaves deflating to the libraries, and has no PIZ."""

import itertools
import math
import re
import struct
import zlib

import imagecodecs
import numpy as np
import xxhash

ROWS = [1, 1, 1, 16, 32, 16, 32, 32, 32, 256, 256, 32, 256, 1]
DEFLATERS = {
    1: imagecodecs.zlib_encode,
    2: imagecodecs.deflate_encode,
    3: imagecodecs.zlibng_encode,
}


def headers_in(data):
    """Returns each part's attributes, and the bytes after the headers."""
    is_multipart, data, parts = data[5] & 16, data[8:], []
    while not parts or (is_multipart and data[0]):
        parts.append({})
        while data[0]:
            name, _, data = data.split(b"\0", 2)
            end = 4 + int.from_bytes(data[:4], "little")
            parts[-1][name], data = data[4:end], data[end:]
        data = data[1:]
    return parts, data[bool(is_multipart) :]


def names_in(part):
    return sorted(re.findall(rb"([^\0]+)\0.{16}", part[b"channels"], re.S))


def levels_of(part):
    """Returns the levels. Each level is a list of blocks, as (coordinates, area)."""
    left, top, right, bottom = struct.unpack("<4i", part[b"dataWindow"])
    width, height = right - left + 1, bottom - top + 1
    if b"tiles" not in part:
        rows = ROWS[part[b"compression"][0]]
        yield [((top + y,), np.s_[y : y + rows, :]) for y in range(0, height, rows)]
        return
    w, h, mode = struct.unpack("<IIB", part[b"tiles"])
    rounded = math.ceil if mode & 16 else math.floor
    across, down = (range(rounded(math.log2(side)) + 1) for side in (width, height))
    mip = [(n, n) for n in max(across, down, key=len)]
    for lx, ly in ([(0, 0)], mip, [(x, y) for y in down for x in across])[mode & 15]:
        sides = (max(rounded(side / 2**n), 1) for side, n in ((height, ly), (width, lx)))
        corners = itertools.product(*map(range, (0, 0), sides, (h, w)))
        yield [((x // w, y // h, lx, ly), np.s_[y : y + h, x : x + w]) for y, x in corners]


def packets(data):
    while data:
        run = min(len(data) - len(data.lstrip(data[:1])), 128)
        if run >= 3:
            yield bytes([run - 1, data[0]])
        else:
            starts = (n for n in range(1, 127) if data[n : n + 3] == data[n : n + 1] * 3)
            run = min(next(starts, 127), len(data))
            yield bytes([256 - run]) + data[:run]
        data = data[run:]


def pxr24_rows(plane, is_float32):
    bits = plane.view(f"u{plane.itemsize}").astype(int)
    steps = np.diff(bits, prepend=0)
    return [steps >> 8 * n & 255 for n in reversed(range(int(is_float32), plane.itemsize))]


def block(recipe, part, planes):
    planes = list(map(np.ascontiguousarray, planes))
    plain = np.hstack([plane.view("u1") for plane in planes]).ravel()
    if recipe == 2:
        return plain.tobytes()
    parted = np.r_[plain[::2], plain[1::2]].astype(int)
    steps = np.r_[parted[0], np.diff(parted) + 128].astype("u1")
    if part[b"compression"] == b"\5":
        types = dict(re.findall(rb"([^\0]+)\0(.).{15}", part[b"channels"], re.S))
        rows = map(pxr24_rows, planes, (types[name] == b"\2" for name in names_in(part)))
        steps = np.hstack([each for plane in rows for each in plane]).astype("u1").ravel()
    if part[b"compression"] == b"\1":
        packed = b"".join(packets(steps.tobytes()))
    else:
        packed = DEFLATERS[recipe // 16](steps, recipe % 16)
    return packed if len(packed) < len(plain) else plain.tobytes()


def original(fields, sections, kept, pictures):
    first, table = (zlib.decompress(each, -15) for each in sections)
    parts, listed = headers_in(first)
    head, listed, blocks = first[: -len(listed)], listed[6 + 4 * listed[5] :], []
    for number, part in enumerate(parts):
        for level in levels_of(part):
            end = 1 + 5 * len(names_in(part)) * listed[0]
            locations, listed = struct.iter_unpack("<IB", listed[1:end]), listed[end:]
            planes = [np.atleast_3d(pictures[n])[..., c] for n, c in locations]
            for place, area in level:
                numbers = (number, *place) if head[5] & 16 else place
                blocks.append((np.int32(numbers).tobytes(), part, [p[area] for p in planes]))
    n = len(blocks)
    lists = struct.unpack_from(f"<{n}B{n}Q{n}i{n + 1}Q", table)
    made = []
    for (leader, part, planes), recipe, size in zip(blocks, lists, lists[n:], strict=False):
        is_deep = part.get(b"type", b"").startswith(b"deep")
        data, kept = (block(recipe, part, planes), kept) if recipe else (kept[:size], kept[size:])
        made.append(leader + (b"" if is_deep else struct.pack("<I", len(data))) + data)
    offsets, body = [0] * n, b""
    for end, gap in zip(itertools.accumulate(lists[2 * n : 3 * n]), lists[3 * n :], strict=False):
        body, kept = body + kept[:gap], kept[gap:]
        offsets[end - 1], body = len(head) + 8 * n + len(body), body + made[end - 1]
    data = head + struct.pack(f"<{n}Q", *offsets) + body + kept
    assert struct.pack("<QQ", len(data), xxhash.xxh3_64_intdigest(data)) == fields
    return data


def channels(chunk, pictures):
    """Returns each part's channels as bytes by name, for format version 2."""
    parts, listed = headers_in(zlib.decompress(chunk[8:], -15))
    planes = (np.atleast_3d(pictures[n])[..., c] for n, c in struct.iter_unpack("<IB", listed))
    return [{name.decode(): next(planes).tobytes() for name in names_in(part)} for part in parts]
