"""Matroska files spelt in the ways that RFC 9559 allows. This shares no code with our muxer."""

import struct

import pictures

from gpucodec.container import jpeg

CLUSTER = 0x1F43B675


def element(tag, *parts, is_open=False):
    body = b"".join(part.to_bytes(4) if isinstance(part, int) else part for part in parts)
    size = b"\xff" if is_open else (1 << 56 | len(body)).to_bytes(8)
    return tag.to_bytes(-(-tag.bit_length() // 8)) + size + body


def labelled(data, number, name=""):
    return pictures.resealed(data, {b"fram": struct.pack("<Qq", number, 0) + name.encode()})


def jpeg_at(data, start):
    return data[start : jpeg.end_of(data, start)]


def attachment(data):
    return element(0x1941A469, element(0x61A7, element(0x466E, b"a.txt"), element(0x465C, data)))


def tag(name):
    return element(0x1254C367, element(0x7373, element(0x67C8, element(0x45A3, name))))


def encoding(algorithm, settings=b"", order=0, kind=0):
    compression = element(0x5034, element(0x4254, algorithm), element(0x4255, settings))
    return element(0x6240, element(0x5031, order), element(0x5033, kind), compression)


def track(number, codec=b"V_MJPEG", more=b"", period=10**8):
    kind = 1 if codec.startswith(b"V") else 2
    described = element(0xD7, number), element(0x83, kind), element(0x86, codec)
    return element(0xAE, *described, element(0x23E383, period) if period else b"", more)


def block(number, time, data, flags=0x80, tag=0xA3):
    lead = bytes([128 + number]) if number < 127 else (1 << 14 | number).to_bytes(2)
    return element(tag, lead, time.to_bytes(2, signed=True), bytes([flags]), data)


def laced(frames, lacing):
    sizes = [len(frame) for frame in frames[:-1]]
    if lacing == "xiph":
        listed = b"".join(b"\xff" * (size // 255) + bytes([size % 255]) for size in sizes)
    elif lacing == "ebml":
        steps = [sizes[0], *(b - a + 8191 for a, b in zip(sizes, sizes[1:], strict=False))]  # noqa: RUF007
        listed = b"".join((1 << 14 | step).to_bytes(2) for step in steps)
    else:
        listed = b""
    flags = 0x80 | {"xiph": 2, "fixed": 4, "ebml": 6}[lacing]
    return block(1, 0, bytes([len(frames) - 1]) + listed + b"".join(frames), flags)


def matroska(
    frames,
    second_track=(),
    sound=b"",
    after=b"",
    tracks=None,
    blocks=None,
    info=b"",
    tracks_last=False,
    is_open=False,
    before=b"",
):
    """Ten frames a second, in one cluster."""
    if blocks is None:
        blocks = [block(1, 100 * n, frame) for n, frame in enumerate(frames)]
    blocks = [*blocks, *(block(2, 100 * n, frame) for n, frame in enumerate(second_track))]
    described = [tracks or track(1), track(2) if second_track else b""]
    if sound:
        described, blocks = [*described, track(3, b"A_PCM/INT/LIT")], [*blocks, block(3, 0, sound)]
    cluster = element(CLUSTER, element(0xE7, 0), *blocks, is_open=is_open)
    body = element(0x1654AE6B, *described), cluster
    about = element(0x1549A966, element(0x2AD7B1, 10**6), element(0x4D80, b"tests"), info)
    segment = element(0x18538067, about, *body[:: -1 if tracks_last else 1], after, is_open=is_open)
    return element(0x1A45DFA3, element(0x4282, b"matroska")) + before + segment
