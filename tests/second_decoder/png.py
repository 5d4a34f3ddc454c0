"""The section "PNG files" of docs/recipes.md. The installed zlib stands in for the frozen one."""

import itertools
import struct
import zlib

import numpy as np
import xxhash

# Each pass's first row and column, and its steps.
ADAM7 = [(0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4), (2, 0, 4, 2), (0, 1, 2, 2)]
ADAM7 += [(1, 0, 2, 1)]


def decode(start, sections, coded):
    """Returns the samples and the original. `coded` gives the stored picture, if it is needed."""
    recipe, head, tail, lengths, filters, kept = sections
    width, height, depth, colour, interlaced = struct.unpack_from(">IIBB2xB", head, 16)
    runs = [n for n, count in struct.iter_unpack("<II", lengths) for _ in range(count)]
    if recipe:
        samples = coded()
    else:
        channels = {2: [3], 4: [2], 6: [4]}.get(colour, [])
        samples = np.zeros([height, width, *channels], "u2" if depth == 16 else "u1")
    parts = [samples[y::dy, x::dx] for y, x, dy, dx in (ADAM7 if interlaced else [(0, 0, 1, 1)])]
    parts = [part for part in parts if part.size]
    if recipe:
        kinds = iter(filters)
        rows = [row for part in parts for row in filtered(part, depth, kinds)]
        stream = deflated(rows, recipe)[: sum(runs) - len(kept)] + kept
    else:
        stream = kept
        inflated = iter(zlib.decompressobj().decompress(stream))
        for part in parts:
            unfilter(inflated, depth, part)
    data = head
    for begin, end in itertools.pairwise([0, *itertools.accumulate(runs)]):
        body = b"IDAT" + stream[begin:end]
        data += struct.pack(">I", end - begin) + body + struct.pack(">I", zlib.crc32(body))
    data += tail
    assert (len(data), xxhash.xxh3_64_intdigest(data)) == struct.unpack("<QQ", start)
    return samples, data


def prediction(kind, row, above, at, step):
    a, b, c = (row[at - step] if at >= step else 0), above[at], above[at - step] * (at >= step)
    return [0, a, b, (a + b) // 2, min(a, b, c, key=lambda n: abs(a + b - c - n))][kind]


def packed(pixels, depth):
    bits = "".join(f"{sample:0{depth}b}" for sample in pixels.ravel())
    return [int(bits[at : at + 8].ljust(8, "0"), 2) for at in range(0, len(bits), 8)]


def filtered(part, depth, kinds):
    above, step = packed(0 * part[0], depth), part[0, 0].nbytes
    for pixels in part:
        row, kind = packed(pixels, depth), next(kinds)
        errors = [(n - prediction(kind, row, above, at, step)) % 256 for at, n in enumerate(row)]
        yield bytes([kind, *errors])
        above = row


def unfilter(inflated, depth, part):
    above, step = packed(0 * part[0], depth), part[0, 0].nbytes
    for pixels in part:
        row, kind = [], next(inflated)
        for at in range(len(above)):
            row.append((next(inflated) + prediction(kind, row, above, at, step)) % 256)
        bits = "".join(f"{byte:08b}" for byte in row)
        pixels.flat = [int(bits[n * depth : (n + 1) * depth], 2) for n in range(pixels.size)]
        above = row


def deflated(rows, recipe):
    level, strategy, memory, window, flush, by_rows = recipe[2:8]
    places = list(itertools.accumulate(n for (n,) in struct.iter_unpack("<I", recipe[8:])))
    data, out = b"".join(rows), recipe[:2]
    if level == 0:
        for n, (begin, end) in enumerate(itertools.pairwise([0, *places, len(data)])):
            out += struct.pack("<BH", n == len(places), end - begin)
            out += struct.pack("<H", 65535 - (end - begin)) + data[begin:end]
    else:
        deflater = zlib.compressobj(level, 8, -window, memory, strategy)
        ends = itertools.accumulate(map(len, rows)) if by_rows else [len(data)]
        for begin, end in itertools.pairwise([0, *sorted({*ends, *places})]):
            out += deflater.compress(data[begin:end])
            out += deflater.flush(flush) if end in places else b""
        out += deflater.flush()
    return out + struct.pack(">I", zlib.adler32(data))
