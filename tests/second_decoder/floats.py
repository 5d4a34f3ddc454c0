"""The sections "Floats", "Channel modes" and "Integers"."""

import zlib

import numpy as np

from . import wavefront

PLAIN, CONSTANT, SAME, BRAIN, FLOAT16, FEW = range(6)
TYPES = ("<f2", "<u2", "<f4", "u1", "i1", "<u2", "<i2", "<u4", "<i4", "?", "<i8")


def listing(chunks, size, count):
    """Returns each channel's (mode, number), and each group's (flags, channels)."""
    if b"CHAN" not in chunks:
        order = [1, 0, *range(2, count)] if count > 2 else list(range(count))
        lows = (0, 8) if size == 4 else (0,)
        places = [(low, order[at : at + 4]) for at in range(0, count, 4) for low in lows]
        kinds = zip(chunks.get(b"KIND", bytes(len(places))), places, strict=True)
        return [(PLAIN, 0)] * count, [(kind + low, channels) for kind, (low, channels) in kinds]
    data, modes, groups = chunks[b"CHAN"], [], []
    for _ in range(count):
        end = 1 + {PLAIN: 1, CONSTANT: size, SAME: 1}.get(data[0], 0)
        modes.append((data[0], int.from_bytes(data[1:end], "little")))
        data = data[end:]
    while data:
        end = 2 + data[0] // 16
        groups.append((data[0] % 16, list(data[1:end])))
        data = data[end:]
    return modes, groups


def inflated(chunks, tag):
    return zlib.decompress(chunks[tag], -15) if tag in chunks else b""


def tables_in(data):
    while data:
        count = int.from_bytes(data[:2], "little") + 1
        steps = np.frombuffer(data, "u1", 4 * count, 2).reshape(4, -1).astype(int)
        sums = (steps << [[0], [8], [16], [24]]).sum(0).cumsum() % 2**32
        yield np.where(sums >> 31, sums ^ 0x7FFFFFFF, sums)
        data = data[2 + 4 * count :]


def widened(halves):
    finite = np.where(halves & 0x7C00 == 0x7C00, 0, halves).astype("<u2").view("<f2").astype("<f4")
    others = halves >> 15 << 31 | 255 << 23 | halves % 1024 << 13
    return np.where(halves & 0x7C00 == 0x7C00, others, finite.view("<u4"))


def palette(chunks):
    steps = np.frombuffer(inflated(chunks, b"PALT"), "u1").reshape(4, -1)
    colours = (steps.cumsum(1).T % 256).tolist()
    return np.uint8(sorted(colours, key=lambda p: 54 * p[0] + 183 * p[1] + 19 * p[2] + 128 << p[3]))


def decode(chunks, width, height):
    """Returns the picture. bfloat16 is returned as its bits."""
    code, count = chunks[b"FORM"]
    coded_as = {3: 6, 4: 6, 9: 6, 10: 8}.get(code, code)
    if b"PALT" in chunks:
        pixels = palette(chunks)[coded(chunks, width, height, 6, 1)[..., 0], :count]
    elif b"CELL" in chunks:
        cells = coded(chunks, (width + 1) // 2, (height + 1) // 2, coded_as, 4)
        y, x = np.mgrid[:height, :width]
        pixels = cells[y // 2, x // 2, 2 * (y % 2) + x % 2]
    else:
        pixels = coded(chunks, width, height, coded_as, count or 1)
    pixels = pixels.astype("u1").view("?") if code == 9 else pixels.astype(TYPES[code], copy=False)
    return pixels.reshape(height, width, *[count] * (count > 0))


def coded(chunks, width, height, code, count):
    size = np.dtype(TYPES[code]).itemsize
    modes, listed = listing(chunks, size, count)
    groups = [wavefront.group(flags, len(channels)) for flags, channels in listed]
    bits = np.unpackbits(np.frombuffer(inflated(chunks, b"VALS"), "u1"), bitorder="little")
    bitmaps, halves = iter(bits.reshape(-1, 65536)), {}
    all_keys = wavefront.decode(chunks, width, height, groups, None) if groups else []
    for (flags, channels), keys in zip(listed, all_keys, strict=True):
        for plane, channel in enumerate(channels):
            key, is_low = keys[..., plane].astype(int), flags >= 8
            if flags & 2:
                key = np.flatnonzero(next(bitmaps))[key % 65536] - (0 if is_low else 32768)
            elif is_low:
                key = key << modes[channel][1]
            if not is_low and (code < 3 or modes[channel][0] == FEW):
                key = np.where(key < 0, key ^ 0x7FFF, key)
            elif not is_low and code in (5, 7):
                key = key + 32768
            halves[channel, is_low] = key % 65536
    tables, values = tables_in(inflated(chunks, b"TABL")), []
    for channel, (mode, number) in enumerate(modes):
        own = halves.get((channel, False))
        if mode in (CONSTANT, SAME):
            own = values[number] if mode == SAME else np.full((height, width), number)
        elif mode in (FLOAT16, FEW):
            own = next(tables)[own] if mode == FEW else widened(own)
        elif size == 4:
            own = own << 16 | halves.get((channel, True), 0)
        values.append(own)
    return np.stack(values, -1).astype(f"<u{size}").view(TYPES[code])
