"""Attaches an Ultra HDR gain map to a JPEG file, and finds the gain map in an existing file.

This module writes the XMP and ISO 21496-1 metadata, the Multi-Picture Format (MPF) index and an
sRGB ICC profile.
"""

import contextlib
import struct
from collections.abc import Sequence
from typing import NamedTuple

from ..errors import DamagedError
from . import jpeg
from .chunks import Buffer

_D50 = (0.9642, 1.0, 0.8249)
# The sRGB primaries adapted to D50, and the Bradford matrix that adapts D65 to D50.
_PRIMARIES = {
    b"rXYZ": (0.43607, 0.22249, 0.01392),
    b"gXYZ": (0.38515, 0.71687, 0.09708),
    b"bXYZ": (0.14307, 0.06061, 0.71410),
}
_D65_TO_D50 = (1.04788, 0.02292, -0.05022, 0.02959, 0.99048, -0.01707, -0.00925, 0.01508, 0.75168)
_SRGB_CURVE = (2.4, 1 / 1.055, 0.055 / 1.055, 1 / 12.92, 0.04045)
_ICC_HEADER_BYTES = 128

_APP1 = 0xE1
_APP2 = 0xE2
_XMP = b"http://ns.adobe.com/xap/1.0/\0"
_ISO = b"urn:iso:std:iso:ts:21496:-1\0"
_MPF = b"MPF\0"
_HDRGM = "http://ns.adobe.com/hdr-gain-map/1.0/"
_CONTAINER = "http://ns.google.com/photos/1.0/container/"
_GAIN_MAP_SIGNATURES = (_ISO, _HDRGM.encode(), b"HDRGainMap")  # the last signature is Apple's
_GAIN_DENOMINATOR = 256
_MPF_SEGMENT_BYTES = 90


def _s15_fixed16(numbers: tuple[float, ...]) -> bytes:
    """Encodes the numbers in ICC's s15Fixed16 format."""
    return b"".join(struct.pack(">i", round(number * 65536)) for number in numbers)


def _icc_text(words: str) -> bytes:
    """Encodes a string as an ICC multiLocalizedUnicode element."""
    coded = words.encode("utf-16-be")
    return b"mluc" + struct.pack(">4xII4sII", 1, 12, b"enUS", len(coded), 28) + coded


def srgb() -> bytes:
    """Returns a version 4.3 ICC profile for sRGB.

    The profile is built here because libraries put the current date into their profiles, and the
    encoder's output must be reproducible.
    """
    tags = {
        b"desc": _icc_text("sRGB"),
        b"cprt": _icc_text("No copyright"),
        b"wtpt": b"XYZ \0\0\0\0" + _s15_fixed16(_D50),
        b"chad": b"sf32\0\0\0\0" + _s15_fixed16(_D65_TO_D50),
        **{name: b"XYZ \0\0\0\0" + _s15_fixed16(xyz) for name, xyz in _PRIMARIES.items()},
        **dict.fromkeys(
            [b"rTRC", b"gTRC", b"bTRC"],
            b"para" + struct.pack(">4xH2x", 3) + _s15_fixed16(_SRGB_CURVE),
        ),
    }
    table = struct.pack(">I", len(tags))
    body = b""
    start = _ICC_HEADER_BYTES + 4 + 12 * len(tags)
    for name, data in tags.items():
        body += b"" if data in body else data
        table += name + struct.pack(">II", start + body.index(data), len(data))
    header = struct.pack(
        ">I4xI12s6H", start + len(body), 0x04300000, b"mntrRGB XYZ ", 2026, 1, 1, 0, 0, 0
    )
    return (
        (header + b"acsp" + bytes(28) + _s15_fixed16(_D50)).ljust(_ICC_HEADER_BYTES, b"\0")
        + table
        + body
    )


_ICC = b"ICC_PROFILE\0\1\1" + srgb()  # ICC segment 1 of 1


class GainMap(NamedTuple):
    """A JPEG-compressed gain map, and the range of its gains."""

    coded: bytes  # a greyscale JPEG
    low: int  # `low` and `high` are the gains of pixel values 0 and 255, in 1/256 stop
    high: int
    headroom: int  # the HDR headroom that a display needs to apply the full gain
    has_icc_profile: bool = True


def attached(head: Sequence[Buffer], tail: Buffer, gains: GainMap) -> list[Buffer]:
    """Returns the buffers of the complete JPEG file, with the gain map and its metadata added.

    `head` is the primary image up to its SOS marker, and `tail` is the rest of that image.
    """
    numbers = {
        "HDRCapacityMin": 0,
        "HDRCapacityMax": gains.headroom,
        "GainMapMin": gains.low,
        "GainMapMax": gains.high,
        "Gamma": _GAIN_DENOMINATOR,
        "OffsetSDR": _GAIN_DENOMINATOR // 64,
        "OffsetHDR": _GAIN_DENOMINATOR // 64,
    }
    attributes = "".join(
        f' hdrgm:{name}="{value / _GAIN_DENOMINATOR}"' for name, value in numbers.items()
    )
    # Skia cannot read a common denominator. Flag 0x40 means the base image's colour space is used.
    fractions = b"".join(struct.pack(">iI", value, _GAIN_DENOMINATOR) for value in numbers.values())
    xmp = _xmp(f'{attributes} hdrgm:BaseRenditionIsHDR="False"', "")
    gain_map_jpeg = _with_metadata(gains.coded, xmp, b"\x40" + fractions, b"")

    items = "".join(
        f'<rdf:li rdf:parseType="Resource"><Container:Item Item:Mime="image/jpeg" {item}/></rdf:li>'
        for item in (
            'Item:Semantic="Primary"',
            f'Item:Semantic="GainMap" Item:Length="{len(gain_map_jpeg)}"',
        )
    )
    xmp = _xmp(
        f' xmlns:Container="{_CONTAINER}" xmlns:Item="{_CONTAINER}item/"',
        f"<Container:Directory><rdf:Seq>{items}</rdf:Seq></Container:Directory>",
    )
    profile = _segment(_APP2, _ICC) if gains.has_icc_profile else b""
    before: list[Buffer] = [_with_metadata(bytes(head[0]), xmp, b"", profile), *head[1:]]
    start = sum(map(len, before))
    return [
        *before,
        _mpf_segment(start, start + _MPF_SEGMENT_BYTES + len(tail), len(gain_map_jpeg)),
        tail,
        gain_map_jpeg,
    ]


def is_declared(data: bytes, layout: jpeg.JpegLayout) -> bool:
    """Returns whether the JPEG's metadata declares a gain map."""
    bodies = (data[each.body : each.end] for each in layout.head if each.marker in (_APP1, _APP2))
    return any(sign in body for body in bodies for sign in _GAIN_MAP_SIGNATURES)


def find(data: bytes, layout: jpeg.JpegLayout) -> range | None:
    """Returns the byte range of the gain map, or None if the file has none.

    Some programs remove the gain map but keep the metadata that declares it.
    """
    with contextlib.suppress(DamagedError):
        if is_declared(data, layout) and data.startswith(jpeg.SOI, start := jpeg.end_of(data)):
            span = range(start, jpeg.end_of(data, start))
            if data.find(b"GainMapMax", span.start, min(span.stop, start + 4096)) > 0:
                return span
    return None


def is_cut(data: bytes, layout: jpeg.JpegLayout) -> bool:
    """Returns whether the file is truncated before the end of its gain map.

    A program that removes the gain map also moves the MPF index, so removal is not mistaken for
    truncation.
    """
    marker, start, end = layout.head[-2]
    is_index = (
        marker == _APP2 and data.startswith(_MPF, start + 4) and end - start == _MPF_SEGMENT_BYTES
    )
    if not is_index or find(data, layout):
        return False
    primary_size, map_size = struct.unpack_from(">I12xI", data, end - 28)
    primary_is_complete = data.startswith(jpeg.EOI, primary_size - len(jpeg.EOI))
    return primary_is_complete and len(data) <= primary_size + map_size


def reindexed(data: bytes) -> bytes:
    """Updates the MPF index of the gain map after segments were removed from the primary image."""
    layout = jpeg.layout(data)
    if span := find(data, layout):
        for marker, start, end in layout.head:
            if (
                marker == _APP2
                and data.startswith(_MPF, start + 4)
                and end - start == _MPF_SEGMENT_BYTES
            ):
                return data[:start] + _mpf_segment(start, span.start, len(span)) + data[end:]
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


def _with_metadata(picture: bytes, xmp: str, iso: bytes, profile: bytes) -> bytes:
    """Returns the JPEG with XMP, ICC and ISO 21496-1 segments inserted after its JFIF segment."""
    first = next(jpeg.segments(picture))
    at = first.end if first.marker == jpeg.APP0 else first.start
    metadata = (
        _segment(_APP1, _XMP + xmp.encode()) + profile + _segment(_APP2, _ISO + bytes(4) + iso)
    )
    return picture[:at] + metadata + picture[at:]


def _mpf_segment(start: int, primary_size: int, map_size: int) -> bytes:
    """Returns the Multi-Picture Format (MPF) index segment to be written at offset `start`.

    Do not add tags: three.js reads this segment at fixed offsets.
    """
    tags = struct.pack(">HHI4s", 0xB000, 7, 4, b"0100")
    tags += struct.pack(">HHII", 0xB001, 4, 1, 2) + struct.pack(">HHII", 0xB002, 7, 32, 50)
    pictures = struct.pack(">III4x", 0x030000, primary_size, 0)
    pictures += struct.pack(">III4x", 0, map_size, primary_size - start - 4 - len(_MPF))
    return _segment(_APP2, _MPF + b"MM\0*" + struct.pack(">IH", 8, 3) + tags + bytes(4) + pictures)
