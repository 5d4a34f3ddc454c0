"""Decodes the preview S from a baseline 4:2:0 JPEG, with no JPEG library."""

import itertools
import re
import struct

import numpy as np

TOP = np.array(
    [
        [8192, 11363, 10703, 9633, 8192, 6437, 4433, 2260],
        [8192, 9633, 4433, -2259, -8192, -11362, -10704, -6436],
        [8192, 6437, -4433, -11362, -8192, 2261, 10704, 9633],
        [8192, 2260, -10703, -6436, 8192, 9633, -4433, -11363],
    ]
)
K = np.vstack([TOP, TOP[::-1] * ([1, -1] * 4)])
ZIGZAG = sorted(np.ndindex(8, 8), key=lambda p: (sum(p), p[0] if sum(p) % 2 else p[1]))


def segments(data):
    at, marker = 2, None
    while marker != 0xDA:
        marker, end = data[at + 1], at + 2 + int.from_bytes(data[at + 2 : at + 4])
        yield marker, data[at + 4 : end], end
        at = end


def huffman_codes(counts, symbols):
    codes, code, symbols = {}, 0, iter(symbols)
    for length, count in enumerate(counts, 1):
        codes |= {format(code + i, f"0{length}b"): next(symbols) for i in range(count)}
        code = 2 * (code + count)
    return codes


def read_symbol(bits, codes):
    code = ""
    while code not in codes:
        code += next(bits)
    return codes[code]


def read_number(bits, count):
    value = int("0" + "".join(itertools.islice(bits, count)), 2)
    return value if 2 * value >= 2**count else value - 2**count + 1


def read_block(bits, dc_codes, ac_codes, previous):
    block, k = [previous + read_number(bits, read_symbol(bits, dc_codes))] + [0] * 63, 1
    while k < 64 and (symbol := read_symbol(bits, ac_codes)):
        k += symbol // 16 + 1
        block[k - 1] = read_number(bits, symbol % 16)
    return block


def decode(data):
    found = list(segments(data))
    last = {marker: body for marker, body, _ in found}
    quantisers, codes = {}, {}
    for marker, body, _ in found:
        while marker == 0xDB and body:
            quantisers[body[0]], body = list(body[1:65]), body[65:]
        while marker == 0xC4 and body:
            codes[body[0]] = huffman_codes(body[1:17], body[17:])
            body = body[17 + sum(body[1:17]) :]
    height, width = struct.unpack(">HH", last[0xC0][1:5])
    interval = int.from_bytes(last.get(0xDD, b"")) or 2**30
    pieces = iter(re.split(rb"\xff[\xd0-\xd7]", data[found[-1][2] :]))
    down, across = (height + 15) // 16, (width + 15) // 16
    planes = [np.zeros((n * down, n * across), int) for n in (16, 8, 8)]
    for number, (row, column) in enumerate(np.ndindex(down, across)):
        if number % interval == 0:
            bits = iter("".join(f"{byte:08b}" for byte in next(pieces).replace(b"\xff\0", b"\xff")))
            dc = [0, 0, 0]
        luma = [(0, 2 * row + i, 2 * column + j) for i, j in np.ndindex(2, 2)]
        for c, y, x in [*luma, (1, row, column), (2, row, column)]:
            dc_table, ac_table = divmod(last[0xDA][2 + 2 * c], 16)
            block = read_block(bits, codes[dc_table], codes[16 + ac_table], dc[c])
            dc[c], scaled = block[0], np.zeros((8, 8), int)
            scaled[tuple(np.transpose(ZIGZAG))] = np.multiply(
                block, quantisers[last[0xC0][8 + 3 * c]]
            )
            samples = ((K @ scaled + 1024 >> 11) @ K.T + 131072 >> 18) + 128
            planes[c][8 * y : 8 * y + 8, 8 * x : 8 * x + 8] = samples.clip(0, 255)

    cb, cr = (upsample(plane, width, height) - 128 for plane in planes[1:])
    colour = np.dstack([91881 * cr, -22554 * cb - 46802 * cr, 116130 * cb]) + 32768 >> 16
    return (planes[0][:height, :width, None] + colour).clip(0, 255)


def upsample(p, width, height):
    y, x = np.ogrid[:height, :width]
    u, v = x // 2, y // 2
    if (width + 1) // 2 <= 2:
        return p[v, u]
    u2, v2 = (u - 1 + x % 2 * 2).clip(0, u.max()), (v - 1 + y % 2 * 2).clip(0, v.max())
    return 9 * p[v, u] + 3 * p[v, u2] + 3 * p[v2, u] + p[v2, u2] + 8 - x % 2 >> 4
