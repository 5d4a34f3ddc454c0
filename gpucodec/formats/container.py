"""The HDR layer's chunks, and their place in a JPEG file (docs/format.md)."""

import struct
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xxhash

from ..errors import NewerVersionError, NoHdrLayerError, damaged
from . import jpeg, sniff

FORMAT_VERSION = 1
PROFILES = ("paper", "compact", "fast")

Buffer = bytes | memoryview
Chunks = dict[bytes, Sequence[Buffer]]

IDENTIFIER = b"gpucodec\0"
_NUMBERING = struct.Struct(">II")
_SEGMENT_ROOM = 0xFFFF - 2 - len(IDENTIFIER) - _NUMBERING.size
_OPENING = struct.Struct("<HB")
_CHUNK_HEAD = struct.Struct("<4sQ")
_CHECKSUM_BYTES = 8
_REQUIRED_TAGS = {b"PICT", b"GUID", b"LINE", b"BAND", b"MODL", b"TILE", b"FILE"}


def checksum(data: Any) -> int:
    return xxhash.xxh3_64_intdigest(data)


class Cursor:
    """Reads a chunk's fields in order, and never past its end."""

    def __init__(self, data: Buffer, name: str) -> None:
        self._left = memoryview(data)
        self._name = name

    def __len__(self) -> int:
        return len(self._left)

    def take(self, count: int) -> memoryview:
        if count > len(self._left):
            raise damaged(f"its {self._name} ends too early")
        taken, self._left = self._left[:count], self._left[count:]
        return taken

    def fields(self, shape: struct.Struct) -> tuple[Any, ...]:
        return shape.unpack(self.take(shape.size))

    def rest(self) -> memoryview:
        return self.take(len(self))

    def inflate_rest(self, limit: int) -> bytes:
        inflater = zlib.decompressobj(-zlib.MAX_WBITS)
        try:
            data = inflater.decompress(self.rest(), limit + 1)
        except zlib.error as error:
            raise damaged(f"its {self._name} does not inflate") from error
        if len(data) > limit or not inflater.eof:
            raise damaged(f"its {self._name} has the wrong length")
        return data


def deflate(data: bytes, strategy: int = zlib.Z_DEFAULT_STRATEGY) -> bytes:
    deflater = zlib.compressobj(wbits=-zlib.MAX_WBITS, strategy=strategy)
    return deflater.compress(data) + deflater.flush()


@dataclass(frozen=True)
class Container:
    data: bytes
    layout: jpeg.Layout
    version: int
    profile: str
    chunks: Mapping[bytes, memoryview]
    layer_bytes: int

    def chunk(self, tag: bytes) -> Cursor:
        if tag not in self.chunks:
            raise damaged(f"it has no {tag.decode()} chunk")
        return Cursor(self.chunks[tag], f"{tag.decode()} chunk")

    def preview(self) -> bytes:
        return jpeg.without_metadata(self.data, self.layout)


def write(base: bytes, profile: str, chunks: Chunks) -> bytes:
    payload: list[Buffer] = [_OPENING.pack(FORMAT_VERSION, PROFILES.index(profile))]
    for tag, pieces in chunks.items():
        payload += [_CHUNK_HEAD.pack(tag, sum(map(len, pieces))), *pieces]
    return embed(base, payload)


def embed(base: bytes, payload: Sequence[Buffer]) -> bytes:
    digest = xxhash.xxh3_64()
    for piece in payload:
        digest.update(piece)
    sealed = [*payload, digest.intdigest().to_bytes(_CHECKSUM_BYTES, "little")]
    scan = jpeg.layout(base).scan.start
    return b"".join([base[:scan], *_as_segments(sealed), memoryview(base)[scan:]])


def _as_segments(payload: Sequence[Buffer]) -> Iterator[Buffer]:
    left = sum(map(len, payload))
    count = -(-left // _SEGMENT_ROOM)
    number = room = 0
    for whole in payload:
        piece = memoryview(whole)
        while piece:
            if not room:
                room = min(left, _SEGMENT_ROOM)
                label = IDENTIFIER + _NUMBERING.pack(number, count)
                yield struct.pack(">BBH", 0xFF, jpeg.APP11, 2 + len(label) + room) + label
                number, left = number + 1, left - room
            part, piece = piece[:room], piece[room:]
            room -= len(part)
            yield part


def open_jpeg(data: bytes) -> jpeg.Layout:
    if not data.startswith(jpeg.SOI):
        if jpeg.SOI.startswith(data):
            raise damaged("it is empty or cut short")
        raise NoHdrLayerError(f"no HDR layer: this is not a JPEG, but {sniff.describe(data)}")
    return jpeg.layout(data)


def read(data: bytes) -> Container:
    layout = open_jpeg(data)
    parts = _our_segments(data, layout.head)
    if not _is_complete(parts):
        parts = _our_segments(data, jpeg.segments(data))
    if not parts:
        raise NoHdrLayerError(
            "no HDR layer: this JPEG was re-saved or stripped by another program, "
            "or gpucodec never wrote it"
        )
    if not _is_complete(parts):
        raise damaged("parts of its HDR layer are missing or doubled")
    payload = memoryview(b"".join(part for _, _, part in parts))
    body, seal = payload[:-_CHECKSUM_BYTES], payload[-_CHECKSUM_BYTES:]
    if checksum(body) != int.from_bytes(seal, "little"):
        raise damaged("its HDR layer fails its checksum")

    cursor = Cursor(body, "HDR layer")
    version, profile = cursor.fields(_OPENING)
    if version > FORMAT_VERSION:
        raise _newer(f"format version {version}")
    if version == 0:
        raise damaged("it has format version 0")
    if profile >= len(PROFILES):
        raise _newer(f"profile {profile}")
    return Container(data, layout, version, PROFILES[profile], _read_chunks(cursor), len(payload))


def check_alone(data: bytes) -> None:
    """Refuses files joined by `cat`, of which a JPEG reader sees only the first."""
    scan = open_jpeg(data).scan.end
    if data.find(jpeg.SOI, scan) < 0 and data.find(IDENTIFIER, scan) < 0:
        return
    rest = data[jpeg.end_of(data) :]
    if IDENTIFIER in data and (rest.startswith(jpeg.SOI) or IDENTIFIER in rest):
        raise ValueError("it is several JPEG files joined into one; give them one at a time")


def without_layer(file: Container) -> bytes:
    """The JPEG as it would be had it never held an HDR layer."""
    kept, at = [], 0
    for segment in jpeg.segments(file.data):
        if _is_ours(file.data, segment):
            kept.append(file.data[at : segment.start])
            at = segment.end
    return b"".join([*kept, file.data[at:]])


def _is_ours(data: bytes, segment: jpeg.Segment) -> bool:
    return segment.marker == jpeg.APP11 and data.startswith(IDENTIFIER, segment.body, segment.end)


def _our_segments(data: bytes, segments: Iterable[jpeg.Segment]) -> list[tuple[int, int, Buffer]]:
    parts: list[tuple[int, int, Buffer]] = []
    for segment in segments:
        if _is_ours(data, segment):
            body = memoryview(data)[segment.body + len(IDENTIFIER) : segment.end]
            cursor = Cursor(body, "HDR segment")
            number, count = cursor.fields(_NUMBERING)
            parts.append((number, count, cursor.rest()))
    return sorted(parts, key=lambda part: part[0])


def _is_complete(parts: Sequence[tuple[int, int, Buffer]]) -> bool:
    return bool(parts) and all(part[:2] == (at, len(parts)) for at, part in enumerate(parts))


def _read_chunks(cursor: Cursor) -> dict[bytes, memoryview]:
    chunks = {}
    while cursor:
        tag, size = cursor.fields(_CHUNK_HEAD)
        if tag in chunks:
            raise damaged("it has two chunks of one kind")
        if not tag[:1].islower() and tag not in _REQUIRED_TAGS:
            raise _newer(f"a chunk named {tag!r}")
        chunks[tag] = cursor.take(size)
    return chunks


def _newer(feature: str) -> NewerVersionError:
    return NewerVersionError(f"a newer version of gpucodec wrote this file ({feature}); upgrade")
