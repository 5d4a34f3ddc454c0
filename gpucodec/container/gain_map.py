"""An ICC profile for sRGB, version 4.3. Libraries date theirs, and our bytes must not vary."""

import contextlib
import struct
from collections.abc import Sequence
from typing import NamedTuple

from ..errors import DamagedError
from . import jpeg
from .chunks import Buffer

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
_APP1 = 0xE1
_APP2 = 0xE2
_XMP = b"http://ns.adobe.com/xap/1.0/\0"
_ISO = b"urn:iso:std:iso:ts:21496:-1\0"
_MPF = b"MPF\0"
_HDRGM = "http://ns.adobe.com/hdr-gain-map/1.0/"
_CONTAINER = "http://ns.google.com/photos/1.0/container/"
_SIGNS = (_ISO, _HDRGM.encode(), b"HDRGainMap")  # the last is Apple's
_UNIT = 256
_INDEX_BYTES = 90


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


_ICC = b"ICC_PROFILE\0\1\1" + srgb()  # the first piece of one


class GainMap(NamedTuple):
    """A coded gain map, and the range of its gains."""

    coded: bytes  # a grey JPEG
    low: int  # the gains of its codes 0 and 255, in 256ths of a stop
    high: int
    headroom: int  # that a display needs, to apply all of the gain
    has_icc_profile: bool = True


def attached(head: Sequence[Buffer], tail: Buffer, gains: GainMap) -> list[Buffer]:
    """Returns the whole file with the gain map attached.

    `head` is the primary picture up to its scan, and `tail` the rest.
    """
    numbers = {
        "HDRCapacityMin": 0,
        "HDRCapacityMax": gains.headroom,
        "GainMapMin": gains.low,
        "GainMapMax": gains.high,
        "Gamma": _UNIT,
        "OffsetSDR": _UNIT // 64,
        "OffsetHDR": _UNIT // 64,
    }
    attributes = "".join(f' hdrgm:{name}="{value / _UNIT}"' for name, value in numbers.items())
    # Skia does not read a shared denominator. 0x40 says that the map is in the base's colours.
    fractions = b"".join(struct.pack(">iI", value, _UNIT) for value in numbers.values())
    xmp = _xmp(f'{attributes} hdrgm:BaseRenditionIsHDR="False"', "")
    second = _described(gains.coded, xmp, b"\x40" + fractions, b"")

    items = "".join(
        f'<rdf:li rdf:parseType="Resource"><Container:Item Item:Mime="image/jpeg" {item}/></rdf:li>'
        for item in (
            'Item:Semantic="Primary"',
            f'Item:Semantic="GainMap" Item:Length="{len(second)}"',
        )
    )
    xmp = _xmp(
        f' xmlns:Container="{_CONTAINER}" xmlns:Item="{_CONTAINER}item/"',
        f"<Container:Directory><rdf:Seq>{items}</rdf:Seq></Container:Directory>",
    )
    profile = _segment(_APP2, _ICC) if gains.has_icc_profile else b""
    before: list[Buffer] = [_described(bytes(head[0]), xmp, b"", profile), *head[1:]]
    start = sum(map(len, before))
    return [*before, _index(start, start + _INDEX_BYTES + len(tail), len(second)), tail, second]


def is_promised(data: bytes, layout: jpeg.JpegLayout) -> bool:
    """Returns whether the picture's metadata speak of a gain map."""
    bodies = (data[each.body : each.end] for each in layout.head if each.marker in (_APP1, _APP2))
    return any(sign in body for body in bodies for sign in _SIGNS)


def find(data: bytes, layout: jpeg.JpegLayout) -> range | None:
    """Returns where the map lies. Some programs drop it, and keep the promise."""
    with contextlib.suppress(DamagedError):
        if is_promised(data, layout) and data.startswith(jpeg.SOI, start := jpeg.end_of(data)):
            span = range(start, jpeg.end_of(data, start))
            if data.find(b"GainMapMax", span.start, min(span.stop, start + 4096)) > 0:
                return span
    return None


def is_cut(data: bytes, layout: jpeg.JpegLayout) -> bool:
    """Returns whether the file ends before its map does.

    A program that drops the map moves its index.
    """
    marker, start, end = layout.head[-2]
    is_index = marker == _APP2 and data.startswith(_MPF, start + 4) and end - start == _INDEX_BYTES
    if not is_index or find(data, layout):
        return False
    primary_size, map_size = struct.unpack_from(">I12xI", data, end - 28)
    ends_there = data.startswith(jpeg.EOI, primary_size - len(jpeg.EOI))
    return ends_there and len(data) <= primary_size + map_size


def reindexed(data: bytes) -> bytes:
    """Corrects the gain map's index, after segments were taken out of the primary picture."""
    layout = jpeg.layout(data)
    if span := find(data, layout):
        for marker, start, end in layout.head:
            if marker == _APP2 and data.startswith(_MPF, start + 4) and end - start == _INDEX_BYTES:
                return data[:start] + _index(start, span.start, len(span)) + data[end:]
    return data


def _segment(marker: int, body: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, 2 + len(body)) + body


def _xmp(attributes: str, content: str) -> str:
    return (
        '<x:xmpmeta xmlns:x="adobe:ns:meta/">'
        '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        f'<rdf:Description xmlns:hdrgm="{_HDRGM}" hdrgm:Version="1.0"{attributes}>{content}'
        "</rdf:Description></rdf:RDF></x:xmpmeta>"
    )


def _described(picture: bytes, xmp: str, iso: bytes, profile: bytes) -> bytes:
    """Returns the JPEG with both kinds of metadata behind its JFIF segment."""
    first = next(jpeg.segments(picture))
    at = first.end if first.marker == jpeg.APP0 else first.start
    metadata = (
        _segment(_APP1, _XMP + xmp.encode()) + profile + _segment(_APP2, _ISO + bytes(4) + iso)
    )
    return picture[:at] + metadata + picture[at:]


def _index(start: int, primary_size: int, map_size: int) -> bytes:
    """Returns the MPF segment that lies at `start`. three.js reads it at fixed places, so add no
    tag.
    """
    tags = struct.pack(">HHI4s", 0xB000, 7, 4, b"0100")
    tags += struct.pack(">HHII", 0xB001, 4, 1, 2) + struct.pack(">HHII", 0xB002, 7, 32, 50)
    pictures = struct.pack(">III4x", 0x030000, primary_size, 0)
    pictures += struct.pack(">III4x", 0, map_size, primary_size - start - 4 - len(_MPF))
    return _segment(_APP2, _MPF + b"MM\0*" + struct.pack(">IH", 8, 3) + tags + bytes(4) + pictures)
