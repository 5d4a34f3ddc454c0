"""The HDR layer's place in a JPEG file (docs/format.md)."""

import functools
import struct
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xxhash

from ..errors import NoHdrLayerError, damaged
from . import chunks, gain_map, jpeg, sniff
from .chunks import Chunks, Cursor
from .pieces import Buffer, Pieces, join

FORMAT_VERSION = 2
PROFILES = ("paper", "compact", "fast", "float")
_PROFILES_IN_VERSION = {1: 3, 2: 4}

IDENTIFIER = b"gpucodec\0"
_LABEL = struct.Struct(">BBH9sII")  # the marker, the length, IDENTIFIER, the number and the count
_SEGMENT_ROOM = 0xFFFF + 2 - _LABEL.size
_OPENING = struct.Struct("<HB")
_CHECKSUM_BYTES = 8


def checksum(data: Any) -> int:
    return xxhash.xxh3_64_intdigest(data)


def _seal_of(pieces: Iterable[Buffer]) -> bytes:
    digest = xxhash.xxh3_64()
    for piece in pieces:
        digest.update(piece)
    return digest.intdigest().to_bytes(_CHECKSUM_BYTES, "little")


@dataclass(frozen=True)
class Container:
    data: bytes
    layout: jpeg.Layout
    version: int
    profile: str
    chunks: Mapping[bytes, Pieces]
    layer_bytes: int

    def chunk(self, tag: bytes) -> Cursor:
        if tag not in self.chunks:
            raise damaged(f"it has no {tag.decode()} chunk")
        return Cursor(self.chunks[tag], f"{tag.decode()} chunk")

    def preview(self) -> bytes:
        return jpeg.without_metadata(self.data, self.layout)


def write(base: bytes, profile: str, layer: Chunks, gains: gain_map.GainMap | None = None) -> bytes:
    """In the lowest version that holds the chunks, so that older releases read what they can."""
    version = max(chunks.VERSION_OF_TAG.get(tag, 1) for tag in layer)
    opening = _OPENING.pack(version, PROFILES.index(profile))
    return embed(base, [opening, *chunks.write(layer, version)], gains)


def embed(base: bytes, payload: Sequence[Buffer], gains: gain_map.GainMap | None = None) -> bytes:
    scan = jpeg.layout(base).scan.start
    head, tail = (
        [base[:scan], *_as_segments([*payload, _seal_of(payload)])],
        memoryview(base)[scan:],
    )
    data: bytes = join(gain_map.attached(head, tail, gains) if gains else [*head, tail])
    return data


def _as_segments(payload: Sequence[Buffer]) -> list[Buffer]:
    """There are hundreds in a large frame, so the work for each is kept out of Python's loops."""
    whole = Pieces(payload)
    count = -(-len(whole) // _SEGMENT_ROOM)
    labels = _labels(count, len(whole) - (count - 1) * _SEGMENT_ROOM)
    segments: list[Buffer] = []
    start = 0
    for piece in whole.views:
        cuts = range(-start % _SEGMENT_ROOM, len(piece), _SEGMENT_ROOM)
        first = -(-start // _SEGMENT_ROOM)
        woven: list[Buffer] = [piece[: cuts.start]] * (2 * len(cuts) + 1)
        woven[1::2] = labels[first : first + len(cuts)]
        woven[2::2] = [piece[at : at + _SEGMENT_ROOM] for at in cuts]
        segments += woven
        start += len(piece)
    return segments


def _labels(count: int, last_size: int) -> list[bytes]:
    return [*_full_labels(count), _label(last_size, count - 1, count)]


def _label(size: int, number: int, count: int) -> bytes:
    return _LABEL.pack(0xFF, jpeg.APP11, _LABEL.size - 2 + size, IDENTIFIER, number, count)


@functools.lru_cache(16)
def _full_labels(count: int) -> tuple[bytes, ...]:
    return tuple(_label(_SEGMENT_ROOM, number, count) for number in range(count - 1))


def open_jpeg(data: bytes) -> jpeg.Layout:
    if not data.startswith(jpeg.SOI):
        if jpeg.SOI.startswith(data):
            raise damaged("it is empty or cut short")
        raise NoHdrLayerError(f"no HDR layer: this is not a JPEG, but {sniff.describe(data)}")
    return jpeg.layout(data)


def read(data: bytes, room: Callable[[int], Any] | None = None) -> Container:
    """Given `room`, which makes a buffer, the layer is gathered there; else it stays in place."""
    layout = open_jpeg(data)
    parts = _our_parts(data, layout.head)
    if not parts:
        parts = _our_parts(data, jpeg.segments(data))
    if parts is None:
        raise _no_layer(data, layout)
    if not parts:
        raise damaged("parts of its HDR layer are missing or doubled")
    payload = Pieces([join(parts, room(sum(map(len, parts))))] if room else parts)
    end = max(len(payload) - _CHECKSUM_BYTES, 0)
    body = Pieces(payload.between(0, end))
    if _seal_of(body.views) != join(payload.between(end, len(payload))):
        raise damaged("its HDR layer fails its checksum")

    cursor = Cursor(body, "HDR layer")
    version, profile = cursor.fields(_OPENING)
    if version > FORMAT_VERSION:
        raise chunks.newer(f"format version {version}")
    if version == 0:
        raise damaged("it has format version 0")
    if profile >= _PROFILES_IN_VERSION[version]:
        raise chunks.newer(f"profile {profile}")
    found = chunks.read(cursor, version)
    return Container(data, layout, version, PROFILES[profile], found, len(payload))


def _no_layer(data: bytes, layout: jpeg.Layout) -> NoHdrLayerError:
    if gain_map.is_promised(data, layout):
        return NoHdrLayerError(
            "no HDR layer: this is a JPEG with a gain map (Ultra HDR), from another program or "
            "from `decode --sdr`. It shows as HDR, but holds no exact picture"
        )
    return NoHdrLayerError(
        "no HDR layer: this JPEG was re-saved or stripped by another program, "
        "or gpucodec never wrote it"
    )


def check_alone(data: bytes) -> None:
    """Refuses files joined by `cat`, of which a JPEG reader sees only the first."""
    layout = open_jpeg(data)
    if data.find(jpeg.SOI, layout.scan.end) < 0 and data.find(IDENTIFIER, layout.scan.end) < 0:
        return
    own_map = gain_map.find(data, layout)
    rest = data[own_map.stop if own_map else jpeg.end_of(data) :]
    if IDENTIFIER in data and (rest.startswith(jpeg.SOI) or IDENTIFIER in rest):
        raise ValueError("it is several JPEG files joined into one; give them one at a time")


def without_layer(file: Container) -> bytes:
    """The JPEG as it would be had it never held an HDR layer."""
    kept, at = [], 0
    for segment in jpeg.segments(file.data):
        if _is_ours(file.data, segment):
            kept.append(file.data[at : segment.start])
            at = segment.end
    return gain_map.reindexed(b"".join([*kept, file.data[at:]]))


def _is_ours(data: bytes, segment: jpeg.Segment) -> bool:
    marker, start, end = segment
    return marker == jpeg.APP11 and data.startswith(IDENTIFIER, start + 4, end)


def _are_as_written(data: bytes, segments: Sequence[jpeg.Segment]) -> bool:
    if not segments:
        return False
    size = _LABEL.size
    last = segments[-1].end - segments[-1].start - size
    labels = [data[start : start + size] for _, start, _ in segments]
    return last >= 0 and labels == _labels(len(labels), last)


def _our_parts(data: bytes, segments: Iterable[jpeg.Segment]) -> list[memoryview] | None:
    """In order. None if there is no part, and an empty list if they do not make a whole."""
    view, size = memoryview(data), _LABEL.size
    ours = [segment for segment in segments if segment[0] == jpeg.APP11]
    if _are_as_written(data, ours):
        return [view[start + size : end] for _, start, end in ours]
    ours, parts = [segment for segment in ours if _is_ours(data, segment)], {}
    for _, start, end in ours:
        if end - start < _LABEL.size:
            raise damaged("its HDR segment ends too early")
        number, count = _LABEL.unpack_from(data, start)[4:]
        if number < count == len(ours):
            parts[number] = view[start + _LABEL.size : end]
    if len(parts) < len(ours):
        return []
    return [parts[number] for number in range(len(ours))] or None
