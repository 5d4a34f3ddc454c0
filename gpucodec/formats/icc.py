"""An ICC profile for sRGB, version 4.3. Libraries date theirs, and our bytes must not vary."""

import struct

_D50 = (0.9642, 1.0, 0.8249)
# The primaries as they look under D50, and the Bradford matrix that takes D65 there.
_PRIMARIES = {
    b"rXYZ": (0.43607, 0.22249, 0.01392),
    b"gXYZ": (0.38515, 0.71687, 0.09708),
    b"bXYZ": (0.14307, 0.06061, 0.71410),
}
_ADAPTATION = (1.04788, 0.02292, -0.05022, 0.02959, 0.99048, -0.01707, -0.00925, 0.01508, 0.75168)
_CURVE = (2.4, 1 / 1.055, 0.055 / 1.055, 1 / 12.92, 0.04045)
_HEADER_BYTES = 128


def _fixed(numbers: tuple[float, ...]) -> bytes:
    return b"".join(struct.pack(">i", round(number * 65536)) for number in numbers)


def _text(words: str) -> bytes:
    coded = words.encode("utf-16-be")
    return b"mluc" + struct.pack(">4xII4sII", 1, 12, b"enUS", len(coded), 28) + coded


def srgb() -> bytes:
    tags = {
        b"desc": _text("sRGB"),
        b"cprt": _text("No copyright"),
        b"wtpt": b"XYZ \0\0\0\0" + _fixed(_D50),
        b"chad": b"sf32\0\0\0\0" + _fixed(_ADAPTATION),
        **{name: b"XYZ \0\0\0\0" + _fixed(xyz) for name, xyz in _PRIMARIES.items()},
        **dict.fromkeys(
            [b"rTRC", b"gTRC", b"bTRC"], b"para" + struct.pack(">4xH2x", 3) + _fixed(_CURVE)
        ),
    }
    table = struct.pack(">I", len(tags))
    body = b""
    start = _HEADER_BYTES + 4 + 12 * len(tags)
    for name, data in tags.items():
        body += b"" if data in body else data
        table += name + struct.pack(">II", start + body.index(data), len(data))
    header = struct.pack(
        ">I4xI12s6H", start + len(body), 0x04300000, b"mntrRGB XYZ ", 2026, 1, 1, 0, 0, 0
    )
    return (header + b"acsp" + bytes(28) + _fixed(_D50)).ljust(_HEADER_BYTES, b"\0") + table + body
