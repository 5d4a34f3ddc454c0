"""Writes PNG files of every kind for tests. It shares no code with gpucodec."""

import contextlib
import itertools
import struct
import zlib

import numpy as np

GREY, RGB, PALETTE, GREY_ALPHA, RGBA = 0, 2, 3, 4, 6
CHANNELS = {GREY: 1, RGB: 3, PALETTE: 1, GREY_ALPHA: 2, RGBA: 4}
KINDS = [
    *((GREY, depth) for depth in (1, 2, 4, 8, 16)),
    *((PALETTE, depth) for depth in (1, 2, 4, 8)),
    *itertools.product((RGB, GREY_ALPHA, RGBA), (8, 16)),
]
SIGNATURE = b"\x89PNG\r\n\x1a\n"
_ADAM7 = np.array(
    [list(map(int, row)) for row in ["16462646", "77777777", "56565656", "77777777"] * 2]
)
_ADAM7[4, ::4] = 3


def chunk(kind, contents=b""):
    crc = zlib.crc32(kind + contents)
    return struct.pack(">I", len(contents)) + kind + contents + struct.pack(">I", crc)


def samples(colour_type=GREY, depth=8, size=(37, 43), seed=0):
    """Returns ramps with a little noise, which gpucodec codes better than deflate does."""
    y, x, channel = np.mgrid[: size[0], : size[1], : CHANNELS[colour_type]]
    noise = np.random.default_rng(seed).integers(0, 3, y.shape)
    ramps = 7 * x + 5 * y + 40 * channel + noise
    values = (ramps * 67 + noise if depth == 16 else ramps >> 8 - depth) % 2**depth
    return (values if values.shape[2] > 1 else values[..., 0]).astype(f"u{(depth + 7) // 8}")


def colours(depth=8):
    return np.random.default_rng(depth).integers(0, 256, (2**depth, 3), np.uint8)


def _filtered_pass(picture, depth, padding, filters):
    rows = picture.reshape(len(picture), -1)
    if depth < 8:
        bits = (rows[..., None] >> np.arange(depth)[::-1] & 1).reshape(len(rows), -1)
        padded = np.pad(bits, [(0, 0), (0, -bits.shape[1] % 8)], constant_values=padding)
        rows = np.packbits(padded, axis=1)
    step = picture[0, 0].nbytes
    packed = np.frombuffer(rows.astype(rows.dtype.newbyteorder(">")).tobytes(), np.uint8)
    edged = np.pad(packed.reshape(len(rows), -1), [(1, 0), (step, 0)]).astype(int)
    a, b, c = near = np.stack([edged[1:, :-step], edged[:-1, step:], edged[:-1, :-step]])
    paeth = np.take_along_axis(near, abs(a + b - c - near).argmin(0)[None], 0)[0]
    kinds = np.resize(filters, len(rows))
    predictions = np.stack([0 * a, a, b, (a + b) // 2, paeth])[kinds, np.arange(len(rows))]
    return np.column_stack([kinds, edged[1:, step:] - predictions]).astype(np.uint8).tobytes()


def filtered(picture, depth=8, interlaced=False, padding=0, filters=(0, 1, 2, 3, 4, 4)):
    if not interlaced:
        return _filtered_pass(picture, depth, padding, filters)
    y, x = np.ogrid[: picture.shape[0], : picture.shape[1]]
    masks = [_ADAM7[y % 8, x % 8] == number for number in range(1, 8)]
    parts = [picture[mask.any(1)][:, mask.any(0)] for mask in masks if mask.any()]
    return b"".join(_filtered_pass(part, depth, padding, filters) for part in parts)


def by_zlib(level=6, strategy=0, memory=8, window_bits=15):
    def deflate(data):
        deflater = zlib.compressobj(level, zlib.DEFLATED, window_bits, memory, strategy)
        return deflater.compress(data) + deflater.flush()

    return deflate


def with_no_recipe(data):
    """Deflates as no one setting of zlib does: the first half stored, and the second compressed."""
    first, second = (zlib.compressobj(level, wbits=-15) for level in (0, 9))
    half = len(data) // 2
    blocks = first.compress(data[:half]) + first.flush(zlib.Z_SYNC_FLUSH)
    blocks += second.compress(data[half:]) + second.flush()
    return b"\x78\x9c" + blocks + zlib.adler32(data).to_bytes(4)


def around(stream, size, colour_type=GREY, depth=8, interlaced=False, **framing):
    """Returns a file with this stream. `lengths` gives the first IDAT chunks' lengths."""
    fields = struct.pack(">IIBBBBB", size[1], size[0], depth, colour_type, 0, 0, interlaced)
    head = SIGNATURE + chunk(b"IHDR", fields)
    head += chunk(b"PLTE", colours(depth).tobytes()) if colour_type == PALETTE else b""
    cuts = [0, *itertools.accumulate(framing.get("lengths", ())), len(stream)]
    body = b"".join(chunk(b"IDAT", stream[start:end]) for start, end in itertools.pairwise(cuts))
    tail = framing.get("after", b"") + chunk(b"IEND") + framing.get("trailer", b"")
    return head + framing.get("before", b"") + body + tail


def written(picture, colour_type=GREY, depth=8, interlaced=False, deflate=zlib.compress, **framing):
    rows = filtered(picture, depth, interlaced, framing.get("padding", 0))
    return around(deflate(rows), picture.shape, colour_type, depth, interlaced, **framing)


def mask(height=240, width=320, seed=0, count=12):
    """Returns overlapping discs, each with its own label."""
    y, x = np.ogrid[:height, :width]
    labels = np.zeros((height, width), np.uint8)
    for label, (top, left, radius) in enumerate(np.random.default_rng(seed).random((count, 3)), 1):
        labels[np.hypot(y - top * height, x - left * width) < (0.05 + radius / 6) * height] = label
    return labels


def loosened_chunk(cursor):
    """Returns a PNGF chunk with no section deflated, so that a changed byte reaches the fields."""
    body = bytes(cursor.take(16))
    for _ in range(6):
        size, is_deflated = divmod(cursor.number(), 2)
        section = bytes(cursor.take(size))
        section = zlib.decompress(section, -15) if is_deflated else section
        digits = [2 * len(section) >> shift & 127 for shift in (0, 7, 14)]
        body += bytes([128 + digits[0], 128 + digits[1], digits[2]]) + section
    return body


def resealed(data):
    """Returns a changed file with right checksums, also in its stream if that has one chunk."""
    sealed, rest = data[:8], data[8:]
    while len(rest) >= 12 and (end := 12 + int.from_bytes(rest[:4])) <= len(rest):
        kind, contents = rest[4:8], rest[8 : end - 4]
        inflater = zlib.decompressobj(-15)
        with contextlib.suppress(zlib.error):
            adler = zlib.adler32(inflater.decompress(contents[2:], 1 << 20)).to_bytes(4)
            if kind == b"IDAT" and len(inflater.unused_data) == 4:
                contents = contents[:-4] + adler
        sealed, rest = sealed + chunk(kind, contents), rest[end:]
    return sealed + rest
