"""The HDR layer's place in a JPEG file (docs/format.md)."""

import contextlib
import dataclasses
import functools
import itertools
import struct
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import xxhash

from .. import file_types
from ..errors import DamagedError, Error, NoHdrLayerError, damaged
from . import chunks, gain_map, jpeg
from .chunks import Buffer, Chunk, Chunks, Cursor, Pieces, join

PROFILES = ("paper", "compact", "fast", "float")
_PROFILES_IN_VERSION = {1: 3, 2: 4, 3: 4, 4: 4}

IDENTIFIER = b"gpucodec\0"
FIRST_PIECE = IDENTIFIER + bytes(4)
_PREFIX = struct.Struct(">BBH9sII")  # the marker, the length, IDENTIFIER, the number and the count
_SEGMENT_ROOM = 0xFFFF + 2 - _PREFIX.size
_OPENING = struct.Struct("<HB")
_CHECKSUM_BYTES = 8
_LONGEST_HEAD = 1 << 20  # before the layer, with all the tags that a program may add


def checksum(data: Any) -> int:
    return xxhash.xxh3_64_intdigest(data)


def checksum_of_pieces(pieces: Iterable[Buffer]) -> int:
    digest = xxhash.xxh3_64()
    for piece in pieces:
        digest.update(piece)
    return digest.intdigest()


def _seal_of(pieces: Iterable[Buffer]) -> bytes:
    return checksum_of_pieces(pieces).to_bytes(_CHECKSUM_BYTES, "little")


@dataclasses.dataclass(frozen=True)
class Container:
    """A JPEG file, and the chunks of its HDR layer."""

    data: bytes
    jpeg_layout: jpeg.JpegLayout | None  # None if the JPEG around the layer is damaged
    version: int
    profile: str
    chunks: Mapping[bytes, Chunk]
    layer_bytes: int
    damage: str | None = None  # in words, what is wrong with that JPEG
    decoded: set[int] = dataclasses.field(default_factory=set)  # its pictures so far, by number
    # What is costly to make for each of its many pictures, such as the C library's open file.
    cache: dict[object, Any] = dataclasses.field(default_factory=dict)

    @property
    def layout(self) -> jpeg.JpegLayout:
        if not self.jpeg_layout:
            raise DamagedError(self.damage)
        return self.jpeg_layout

    def chunk(self, tag: bytes) -> Cursor:
        if tag not in self.chunks:
            raise damaged(f"it has no {tag.decode()} chunk")
        return self.chunks[tag].cursor(f"{tag.decode()} chunk")

    def preview(self) -> bytes:
        return jpeg.without_metadata(self.data, self.layout)


def write(
    preview_jpeg: bytes,
    profile: str,
    layer: Chunks,
    gains: gain_map.GainMap | None = None,
    version: int | None = None,
    threads: int = 1,
) -> bytes:
    """Puts a file together, by default in the lowest format version that holds it."""
    version = version or chunks.lowest_for(layer)
    opening = _OPENING.pack(version, PROFILES.index(profile))
    return embed(preview_jpeg, [opening, *chunks.write(layer, version)], gains, threads)


def embed(
    preview_jpeg: bytes,
    payload: Sequence[Buffer],
    gains: gain_map.GainMap | None = None,
    threads: int = 1,
) -> bytes:
    scan = jpeg.start_of_scan(preview_jpeg)
    head = [preview_jpeg[:scan], *_as_segments([*payload, _seal_of(payload)])]
    tail = memoryview(preview_jpeg)[scan:]
    pieces = gain_map.attached(head, tail, gains) if gains else [*head, tail]
    data: bytes = join(pieces, threads=threads)
    return data


def _as_segments(payload: Sequence[Buffer]) -> list[Buffer]:
    """Cuts the payload into APP11 segments.

    There are hundreds in a large frame, so the work for each is kept out of Python's loops.
    """
    if (size := sum(map(len, payload))) <= _SEGMENT_ROOM:
        return [_prefix(size, 0, 1), *payload]
    whole = Pieces(payload)
    count = -(-len(whole) // _SEGMENT_ROOM)
    prefixes = _prefixes(count, len(whole) - (count - 1) * _SEGMENT_ROOM)
    segments: list[Buffer] = []
    start = 0
    for piece in whole.views:
        cuts = range(-start % _SEGMENT_ROOM, len(piece), _SEGMENT_ROOM)
        first = -(-start // _SEGMENT_ROOM)
        woven: list[Buffer] = [piece[: cuts.start]] * (2 * len(cuts) + 1)
        woven[1::2] = prefixes[first : first + len(cuts)]
        woven[2::2] = [piece[at : at + _SEGMENT_ROOM] for at in cuts]
        segments += woven
        start += len(piece)
    return segments


def _prefixes(count: int, last_size: int) -> list[bytes]:
    return [*_full_prefixes(count), _prefix(last_size, count - 1, count)]


def _prefix(size: int, number: int, count: int) -> bytes:
    return _PREFIX.pack(0xFF, jpeg.APP11, _PREFIX.size - 2 + size, IDENTIFIER, number, count)


@functools.lru_cache(16)
def _full_prefixes(count: int) -> tuple[bytes, ...]:
    return tuple(_prefix(_SEGMENT_ROOM, number, count) for number in range(count - 1))


def open_jpeg(data: bytes) -> jpeg.JpegLayout:
    if not data.startswith(jpeg.SOI):
        if jpeg.SOI.startswith(data):
            raise damaged("it is empty or cut short")
        verdict = "" if data.startswith(file_types.MATROSKA_START) else "no HDR layer: "
        raise NoHdrLayerError(f"{verdict}this is not a JPEG, but {file_types.describe(data)}")
    return jpeg.layout(data)


def read(data: bytes, room: Callable[[int], Any] | None = None) -> Container:
    """Finds the HDR layer, tests its checksum, and lists its chunks.

    Given `room`, which makes a buffer, the layer is gathered there; else it stays in place.
    """
    layout = open_jpeg(data)
    pieces = _our_parts(data, layout.head)
    if not pieces:
        pieces = _our_parts(data, jpeg.segments(data))
    if pieces is None:
        raise _no_layer(data, layout)
    return _from_pieces(data, layout, pieces, room)


def salvage(data: bytes, room: Callable[[int], Any] | None = None) -> Container:
    """Reads a file as `read` does, but also takes a whole layer out of a JPEG that is cut short or
    broken.
    """
    try:
        return read(data, room)
    except DamagedError as error:
        first_piece = data.find(FIRST_PIECE, 0, _LONGEST_HEAD)
        if data.startswith(jpeg.SOI) and first_piece > 0:
            segments: list[jpeg.JpegSegment] = []
            with contextlib.suppress(DamagedError):
                # The walk starts behind a marker of two bytes, and a segment's head has four.
                for segment in jpeg.segments(data, first_piece - 6):
                    segments.append(segment)
            with contextlib.suppress(DamagedError):
                file = _from_pieces(data, None, _our_parts(data, segments) or [], room)
                return dataclasses.replace(file, damage=str(error))
        raise


def _from_pieces(
    data: bytes,
    layout: jpeg.JpegLayout | None,
    pieces: list[memoryview],
    room: Callable[[int], Any] | None,
) -> Container:
    if not pieces:
        raise damaged("parts of its HDR layer are missing or doubled")
    payload = Pieces([join(pieces, room(sum(map(len, pieces))))] if room else pieces)
    end = max(len(payload) - _CHECKSUM_BYTES, 0)
    body = Pieces(payload.between(0, end))
    if _seal_of(body.views) != join(payload.between(end, len(payload))):
        raise damaged("its HDR layer fails its checksum")

    cursor = Cursor(body, "HDR layer")
    version, profile = cursor.fields(_OPENING)
    if version > chunks.LATEST:
        raise chunks.newer(f"format version {version}")
    if version == 0:
        raise damaged("it has format version 0")
    if profile >= _PROFILES_IN_VERSION[version]:
        raise chunks.newer(f"profile {profile}")
    by_tag = chunks.read(cursor, version)
    return Container(data, layout, version, PROFILES[profile], by_tag, len(payload))


def first_chunks(data: bytes, count: int) -> dict[bytes, Chunk]:
    """Returns up to `count` chunks from the layer's first segment, if that is early in the file.

    Nothing is checked.
    """
    by_tag = {}
    at = data.find(FIRST_PIECE, 0, _SEGMENT_ROOM)
    with contextlib.suppress(Error):
        cursor = Cursor(memoryview(data)[at - 4 + _PREFIX.size :] if at > 0 else b"", "HDR layer")
        for tag, chunk in itertools.islice(
            chunks.each_in(cursor, cursor.fields(_OPENING)[0]), count
        ):
            by_tag[tag] = chunk
    return by_tag


def _no_layer(data: bytes, layout: jpeg.JpegLayout) -> NoHdrLayerError:
    if gain_map.is_promised(data, layout):
        return NoHdrLayerError(
            "no HDR layer: this is a JPEG with a gain map (Ultra HDR), from another program or "
            "from `decode --sdr`. It shows as HDR, but holds no exact picture"
        )
    return NoHdrLayerError(
        "no HDR layer: this JPEG was re-saved or stripped by another program, "
        "or gpucodec never wrote it"
    )


def end_of_layer(read: Callable[[int, int], bytes], at: int) -> int:
    """Returns the end of the layer whose `FIRST_PIECE` is at `at`, if it lies as written."""
    count = int.from_bytes(read(at + len(FIRST_PIECE), 4))
    last = at - 4 + max(count - 1, 0) * (_PREFIX.size + _SEGMENT_ROOM)
    prefix = read(max(last, 0), _PREFIX.size)
    if prefix[4:] != IDENTIFIER + (max(count - 1, 0)).to_bytes(4) + count.to_bytes(4):
        return at + len(FIRST_PIECE)
    return max(last + 2 + int.from_bytes(prefix[2:4]), at + len(FIRST_PIECE))


def _trailing(data: bytes, layout: jpeg.JpegLayout) -> bytes:
    """Returns what follows the picture and its gain map."""
    first_end = data.find(jpeg.EOI, layout.scan.end) + len(jpeg.EOI)
    if first_end == len(data):
        return b""
    if own_map := gain_map.find(data, layout):
        return data[own_map.stop :]
    with contextlib.suppress(DamagedError):  # the HDR layer may well outlive a damaged preview
        return data[jpeg.end_of(data) :]
    return data[first_end:]


def check_alone(data: bytes) -> None:
    """Refuses files joined by `cat`, of which a JPEG reader sees only the first."""
    try:
        layout = open_jpeg(data)
    except DamagedError:
        return
    rest = _trailing(data, layout)
    is_jpeg = rest.startswith(jpeg.SOI) and not gain_map.is_cut(data, layout)
    if IDENTIFIER in data and (is_jpeg or IDENTIFIER in rest):
        raise ValueError("it is several JPEG files joined into one; give them one at a time")


def start_of_next(data: bytes, layout: jpeg.JpegLayout | None = None) -> int | None:
    """Returns where a second file of ours starts behind this one, if one does."""
    with contextlib.suppress(Error):
        layout = layout or open_jpeg(data)
        if data.find(FIRST_PIECE, layout.scan.end) > 0:
            rest = _trailing(data, layout)
            if rest.startswith(jpeg.SOI) and FIRST_PIECE in rest:
                return len(data) - len(rest)
    return None


def without_layer(data: bytes) -> bytes:
    """Returns the JPEG as it would be had it never held an HDR layer."""
    kept = []
    at = 0
    for segment in jpeg.segments(data):
        if _is_ours(data, segment):
            kept.append(data[at : segment.start])
            at = segment.end
    return gain_map.reindexed(b"".join([*kept, data[at:]]))


def _is_ours(data: bytes, segment: jpeg.JpegSegment) -> bool:
    marker, start, end = segment
    return marker == jpeg.APP11 and data.startswith(IDENTIFIER, start + 4, end)


def _are_as_written(data: bytes, segments: Sequence[jpeg.JpegSegment]) -> bool:
    if not segments:
        return False
    size = _PREFIX.size
    last = segments[-1].end - segments[-1].start - size
    prefixes = [data[start : start + size] for _, start, _ in segments]
    return last >= 0 and prefixes == _prefixes(len(prefixes), last)


def _our_parts(data: bytes, segments: Iterable[jpeg.JpegSegment]) -> list[memoryview] | None:
    """Returns the payload of our segments, in order.

    That is None if there is none, and an empty list if they do not make a whole.
    """
    view = memoryview(data)
    size = _PREFIX.size
    ours = [segment for segment in segments if segment[0] == jpeg.APP11]
    if _are_as_written(data, ours):
        return [view[start + size : end] for _, start, end in ours]
    ours = [segment for segment in ours if _is_ours(data, segment)]
    pieces = {}
    for _, start, end in ours:
        if end - start < _PREFIX.size:
            raise damaged("its HDR segment ends too early")
        number, count = _PREFIX.unpack_from(data, start)[4:]
        if number < count == len(ours):
            pieces[number] = view[start + _PREFIX.size : end]
    if len(pieces) < len(ours):
        return []
    return [pieces[number] for number in range(len(ours))] or None
