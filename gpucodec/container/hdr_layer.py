"""Embeds the HDR layer in a JPEG file's APP11 segments, and extracts it (docs/format.md)."""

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
from ..system import kernels
from . import chunks, gain_map, jpeg
from .chunks import Buffer, Chunk, Chunks, Cursor, Pieces, join

PROFILES = ("paper", "compact", "fast", "float")
_PROFILES_IN_VERSION = {1: 3, 2: 4, 3: 4, 4: 4, 5: 4}

IDENTIFIER = b"gpucodec\0"
FIRST_PIECE = IDENTIFIER + bytes(4)
# The start of each APP11 segment: marker, length, IDENTIFIER, segment index and segment count.
SEGMENT_HEADER = struct.Struct(">BBH9sII")
MAX_SEGMENT_PAYLOAD = 0xFFFF + 2 - SEGMENT_HEADER.size
LAYER_HEADER = struct.Struct("<HB")  # the format version and the profile's index
_CHECKSUM_BYTES = 8
# The most bytes that may precede the HDR layer, allowing for metadata added by other programs.
_MAX_LAYER_OFFSET = 1 << 20
# The same for a frame that is recovered from a damaged video.
MAX_FRAME_HEAD_BYTES = 1 << 17
MAX_SOI_CANDIDATES = 3  # a quantisation table or a thumbnail can contain a false SOI marker

PREAMBLE_TAG = b"HEAD"
PREAMBLE_FIELDS = struct.Struct("<IQ")  # the preamble's size and checksum
_PREAMBLE_CHUNKS = (b"fram", b"TIME", b"VMET", b"NAME", b"ITEM", b"META")
_NEEDS_PREAMBLE = frozenset([b"TIME", b"VMET", b"ITEM"])


def checksum(data: Any) -> int:
    return xxhash.xxh3_64_intdigest(data)


def checksum_of_pieces(pieces: Iterable[Buffer]) -> int:
    digest = xxhash.xxh3_64()
    for piece in pieces:
        digest.update(piece)
    return digest.intdigest()


def _checksum_bytes(pieces: Iterable[Buffer]) -> bytes:
    return checksum_of_pieces(pieces).to_bytes(_CHECKSUM_BYTES, "little")


@dataclasses.dataclass(frozen=True)
class Container:
    """A parsed gpucodec file: the JPEG's bytes and the chunks of its HDR layer."""

    data: bytes
    jpeg_layout: jpeg.JpegLayout | None  # None if the JPEG around the layer is damaged
    version: int
    profile: str
    chunks: Mapping[bytes, Chunk]
    layer_bytes: int
    damage: str | None = None  # a description of the damage to the JPEG, if any
    # The indices of the images decoded so far.
    decoded: set[int] = dataclasses.field(default_factory=set)
    # Objects that are too costly to rebuild for each image, such as the native reader's file
    # handle.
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
        """Returns the SDR preview as a plain JPEG, without the HDR layer or other metadata."""
        return jpeg.without_metadata(self.data, self.layout)


def write(
    preview_jpeg: bytes,
    profile: str,
    layer: Chunks,
    gains: gain_map.GainMap | None = None,
    version: int | None = None,
    threads: int = 1,
) -> bytes:
    """Builds a gpucodec file from a preview JPEG and the HDR layer's chunks.

    The format version defaults to the lowest that supports those chunks.
    """
    version = version or chunks.min_format_version(layer)
    layer_header = LAYER_HEADER.pack(version, PROFILES.index(profile))
    return embed(preview_jpeg, [layer_header, *_serialised(layer, version)], gains, threads)


def _serialised(layer: Chunks, version: int) -> list[Buffer]:
    """Serialises the chunks, with those of the preamble first and under their own checksum."""
    if _NEEDS_PREAMBLE.isdisjoint(layer):
        return chunks.write(layer, version)
    rest = dict(layer)
    rest.pop(PREAMBLE_TAG, None)
    leading = {tag: rest.pop(tag) for tag in _PREAMBLE_CHUNKS if tag in rest}
    preamble = b"".join(chunks.write(leading, version))
    fields = PREAMBLE_FIELDS.pack(len(preamble), checksum(preamble))
    return [
        *chunks.write({PREAMBLE_TAG: [fields]}, version),
        preamble,
        *chunks.write(rest, version),
    ]


def rewrite(file: Container, layer: Chunks) -> bytes:
    """Returns a file with other chunks, in the lowest format version that can hold those."""
    bare = remove_segments(file.data, jpeg.segments(file.data))
    return write(bare, file.profile, {t: c for t, c in layer.items() if t != PREAMBLE_TAG})


def embed(
    preview_jpeg: bytes,
    payload: Sequence[Buffer],
    gains: gain_map.GainMap | None = None,
    threads: int = 1,
) -> bytes:
    """Inserts the payload and its checksum as APP11 segments before the JPEG's first scan."""
    scan = jpeg.start_of_scan(preview_jpeg)
    if not gains and (core := kernels.load()):  # the same steps, without the GIL
        embedded: bytes = core.embed_layer(preview_jpeg, scan, list(payload), threads)
        return embedded
    head = [preview_jpeg[:scan], *_as_segments([*payload, _checksum_bytes(payload)])]
    tail = memoryview(preview_jpeg)[scan:]
    pieces = gain_map.attached(head, tail, gains) if gains else [*head, tail]
    data: bytes = join(pieces, threads=threads)
    return data


def _as_segments(payload: Sequence[Buffer]) -> list[Buffer]:
    """Splits the payload into APP11 segments.

    A large frame has hundreds of segments, so slice assignments replace a per-segment Python loop.
    """
    if (size := sum(map(len, payload))) <= MAX_SEGMENT_PAYLOAD:
        return [_segment_header(size, 0, 1), *payload]
    whole = Pieces(payload)
    count = -(-len(whole) // MAX_SEGMENT_PAYLOAD)
    prefixes = _segment_headers(count, len(whole) - (count - 1) * MAX_SEGMENT_PAYLOAD)
    segments: list[Buffer] = []
    start = 0
    for piece in whole.views:
        cuts = range(-start % MAX_SEGMENT_PAYLOAD, len(piece), MAX_SEGMENT_PAYLOAD)
        first = -(-start // MAX_SEGMENT_PAYLOAD)
        interleaved: list[Buffer] = [piece[: cuts.start]] * (2 * len(cuts) + 1)
        interleaved[1::2] = prefixes[first : first + len(cuts)]
        interleaved[2::2] = [piece[at : at + MAX_SEGMENT_PAYLOAD] for at in cuts]
        segments += interleaved
        start += len(piece)
    return segments


def _segment_headers(count: int, last_size: int) -> list[bytes]:
    return [*_full_segment_headers(count), _segment_header(last_size, count - 1, count)]


def _segment_header(size: int, number: int, count: int) -> bytes:
    return SEGMENT_HEADER.pack(
        0xFF, jpeg.APP11, SEGMENT_HEADER.size - 2 + size, IDENTIFIER, number, count
    )


@functools.lru_cache(16)
def _full_segment_headers(count: int) -> tuple[bytes, ...]:
    return tuple(_segment_header(MAX_SEGMENT_PAYLOAD, number, count) for number in range(count - 1))


def open_jpeg(data: bytes) -> jpeg.JpegLayout:
    """Parses the JPEG's headers, or raises an error that says what kind of file was given."""
    if not data.startswith(jpeg.SOI):
        if jpeg.SOI.startswith(data):
            raise damaged("it is empty or cut short")
        message_prefix = "" if data.startswith(file_types.MATROSKA_START) else "no HDR layer: "
        raise NoHdrLayerError(
            f"{message_prefix}this is not a JPEG, but {file_types.describe(data)}"
        )
    return jpeg.layout(data)


def read(data: bytes, allocate: Callable[[int], Any] | None = None) -> Container:
    """Finds the HDR layer, verifies its checksum, and indexes its chunks.

    If `allocate` is given, the layer is copied into the buffer that `allocate(size)` returns.
    Otherwise the chunks are views into `data`.
    """
    layout = open_jpeg(data)
    pieces = _layer_payloads(data, layout.head)
    if not pieces:
        pieces = _layer_payloads(data, jpeg.segments(data))
    if pieces is None:
        raise _no_layer_error(data, layout)
    return _from_pieces(data, layout, pieces, allocate)


def salvage(data: bytes, allocate: Callable[[int], Any] | None = None) -> Container:
    """Reads a file like `read`, but also recovers an intact HDR layer from a damaged JPEG."""
    try:
        return read(data, allocate)
    except DamagedError as error:
        first_piece = data.find(FIRST_PIECE, 0, _MAX_LAYER_OFFSET)
        if data.startswith(jpeg.SOI) and first_piece > 0:
            segments: list[jpeg.JpegSegment] = []
            with contextlib.suppress(DamagedError):
                # `segments` skips a two-byte SOI marker, and a segment header has four bytes.
                for segment in jpeg.segments(data, first_piece - 6):
                    segments.append(segment)
            with contextlib.suppress(DamagedError):
                file = _from_pieces(data, None, _layer_payloads(data, segments) or [], allocate)
                return dataclasses.replace(file, damage=str(error))
        raise


def _from_pieces(
    data: bytes,
    layout: jpeg.JpegLayout | None,
    pieces: list[memoryview],
    allocate: Callable[[int], Any] | None,
) -> Container:
    """Verifies and parses the HDR layer, given the payloads of its APP11 segments."""
    if not pieces:
        raise damaged("parts of its HDR layer are missing or doubled")
    payload = Pieces([join(pieces, allocate(sum(map(len, pieces))))] if allocate else pieces)
    end = max(len(payload) - _CHECKSUM_BYTES, 0)
    body = Pieces(payload.between(0, end))
    if _checksum_bytes(body.views) != join(payload.between(end, len(payload))):
        raise damaged("its HDR layer fails its checksum")

    cursor = Cursor(body, "HDR layer")
    version, profile = cursor.fields(LAYER_HEADER)
    if version > chunks.LATEST:
        raise chunks.newer(f"format version {version}")
    if version == 0:
        raise damaged("it has format version 0")
    if profile >= _PROFILES_IN_VERSION[version]:
        raise chunks.newer(f"profile {profile}")
    by_tag = chunks.read(cursor, version)
    return Container(data, layout, version, PROFILES[profile], by_tag, len(payload))


def first_chunks(data: bytes, count: int) -> dict[bytes, Chunk]:
    """Returns up to `count` chunks from the HDR layer's first segment, without verifying them.

    The result is empty unless that segment is near the start of the file.
    """
    by_tag = {}
    at = data.find(FIRST_PIECE, 0, MAX_SEGMENT_PAYLOAD)
    with contextlib.suppress(Error):
        cursor = Cursor(
            memoryview(data)[at - 4 + SEGMENT_HEADER.size :] if at > 0 else b"", "HDR layer"
        )
        for tag, chunk in itertools.islice(
            chunks.iter_chunks(cursor, cursor.fields(LAYER_HEADER)[0]), count
        ):
            by_tag[tag] = chunk
    return by_tag


def _no_layer_error(data: bytes, layout: jpeg.JpegLayout) -> NoHdrLayerError:
    if gain_map.is_declared(data, layout):
        return NoHdrLayerError(
            "no HDR layer: this is a JPEG with a gain map (Ultra HDR), from another program or "
            "from `decode --sdr`. It displays as HDR, but holds no lossless image"
        )
    return NoHdrLayerError(
        "no HDR layer: this JPEG was re-saved or stripped by another program, "
        "or gpucodec never wrote it"
    )


def end_of_layer(read: Callable[[int, int], bytes], at: int) -> int:
    """Returns the end offset of the HDR layer whose `FIRST_PIECE` signature is at offset `at`.

    If the layer is damaged or cut short, that is the end of its last segment that is in place.
    """
    count = read(at + len(FIRST_PIECE), 4)
    end = at + len(FIRST_PIECE)
    start = at - 4
    for number in range(int.from_bytes(count) if start >= 0 else 0):
        prefix = read(start, SEGMENT_HEADER.size)
        if prefix[4:] != IDENTIFIER + number.to_bytes(4) + count:
            break
        end = max(end, start + 2 + int.from_bytes(prefix[2:4]))
        start += SEGMENT_HEADER.size + MAX_SEGMENT_PAYLOAD
    return end


def has_preamble(read: Callable[[int, int], bytes], at: int) -> bool:
    """Returns whether the HDR layer whose signature is at offset `at` starts with a HEAD chunk."""
    return read(at - 4 + SEGMENT_HEADER.size + LAYER_HEADER.size, 4) == PREAMBLE_TAG


def _trailing_bytes(data: bytes, layout: jpeg.JpegLayout) -> bytes:
    """Returns the bytes that follow the primary image and its gain map."""
    first_end = data.find(jpeg.EOI, layout.scan.end) + len(jpeg.EOI)
    if first_end == len(data):
        return b""
    if gain_map_span := gain_map.find(data, layout):
        return data[gain_map_span.stop :]
    with contextlib.suppress(DamagedError):  # the HDR layer can survive damage to the preview
        return data[jpeg.end_of(data) :]
    return data[first_end:]


def reject_concatenated(data: bytes) -> None:
    """Rejects concatenated JPEG files, because a JPEG reader would see only the first."""
    try:
        layout = open_jpeg(data)
    except DamagedError:
        return
    rest = _trailing_bytes(data, layout)
    is_jpeg = rest.startswith(jpeg.SOI) and not gain_map.is_cut(data, layout)
    if IDENTIFIER in data and (is_jpeg or IDENTIFIER in rest):
        raise ValueError("it is several JPEG files joined into one; give them one at a time")


def start_of_next(data: bytes, layout: jpeg.JpegLayout | None = None) -> int | None:
    """Returns the offset of a second gpucodec file appended to this one, or None."""
    with contextlib.suppress(Error):
        layout = layout or open_jpeg(data)
        if data.find(FIRST_PIECE, layout.scan.end) > 0:
            rest = _trailing_bytes(data, layout)
            if rest.startswith(jpeg.SOI) and FIRST_PIECE in rest:
                return len(data) - len(rest)
    return None


def without_layer(data: bytes) -> bytes:
    """Returns the JPEG with the HDR layer's segments removed."""
    return gain_map.reindexed(remove_segments(data, jpeg.segments(data)))


def remove_segments(data: bytes, segments: Iterable[jpeg.JpegSegment]) -> bytes:
    """Returns the JPEG without those of the segments that belong to the HDR layer."""
    kept = []
    at = 0
    for segment in segments:
        if _is_layer_segment(data, segment):
            kept.append(data[at : segment.start])
            at = segment.end
    return b"".join([*kept, data[at:]])


def _is_layer_segment(data: bytes, segment: jpeg.JpegSegment) -> bool:
    marker, start, end = segment
    return marker == jpeg.APP11 and data.startswith(IDENTIFIER, start + 4, end)


def _segments_are_unmodified(data: bytes, segments: Sequence[jpeg.JpegSegment]) -> bool:
    """Returns whether the segments have exactly the headers and order that the encoder writes."""
    if not segments:
        return False
    size = SEGMENT_HEADER.size
    last = segments[-1].end - segments[-1].start - size
    prefixes = [data[start : start + size] for _, start, _ in segments]
    return last >= 0 and prefixes == _segment_headers(len(prefixes), last)


def _layer_payloads(data: bytes, segments: Iterable[jpeg.JpegSegment]) -> list[memoryview] | None:
    """Returns the payloads of the HDR layer's APP11 segments, in order.

    Returns None if there are no such segments, and an empty list if any is missing or duplicated.
    """
    view = memoryview(data)
    size = SEGMENT_HEADER.size
    layer_segments = [segment for segment in segments if segment[0] == jpeg.APP11]
    if _segments_are_unmodified(data, layer_segments):
        return [view[start + size : end] for _, start, end in layer_segments]
    layer_segments = [segment for segment in layer_segments if _is_layer_segment(data, segment)]
    pieces = {}
    for _, start, end in layer_segments:
        if end - start < SEGMENT_HEADER.size:
            raise damaged("its HDR segment ends too early")
        number, count = SEGMENT_HEADER.unpack_from(data, start)[4:]
        if number < count == len(layer_segments):
            pieces[number] = view[start + SEGMENT_HEADER.size : end]
    if len(pieces) < len(layer_segments):
        return []
    return [pieces[number] for number in range(len(layer_segments))] or None
