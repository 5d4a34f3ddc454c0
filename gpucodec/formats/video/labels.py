"""Reads and writes a frame's label: its number, time and original file name.

The label is stored inside the frame's JPEG, so that remuxing cannot lose it.
"""

import struct
from collections.abc import Mapping
from typing import NamedTuple

from ...container import hdr_layer
from ...container.chunks import Chunk, Chunks
from ...container.hdr_layer import Container

LABEL_TAG = b"fram"  # a lower-case tag marks a chunk that readers may skip
_TIME_TAG = b"TIME"
_METADATA_TAG = b"VMET"
_FIELDS = struct.Struct("<Qq")
_TIME = struct.Struct("<q")
_CHECKSUM = struct.Struct("<Q")


class Label(NamedTuple):
    """What a frame records about its place in a video."""

    number: int
    name: str = ""  # the original file's path, with / between folders
    modified: int = 0  # the original file's modification time, in nanoseconds
    time_ns: int | None = None
    metadata_checksum: int | None = None  # of the video's metadata, if it has any

    def chunks(self) -> Chunks:
        name = self.name.encode("utf-8", "surrogateescape")
        chunks: Chunks = {LABEL_TAG: [_FIELDS.pack(self.number, self.modified), name]}
        if self.time_ns is not None:
            chunks[_TIME_TAG] = [_TIME.pack(self.time_ns)]
        if self.metadata_checksum is not None:
            chunks[_METADATA_TAG] = [_CHECKSUM.pack(self.metadata_checksum)]
        return chunks


def label_in(chunks: Mapping[bytes, Chunk]) -> Label | None:
    """Returns the label in a file's chunks or in its preamble's, or None if there is none."""
    if LABEL_TAG not in chunks:
        return None
    cursor = chunks[LABEL_TAG].cursor("fram chunk")
    number, modified = cursor.fields(_FIELDS)
    name = bytes(cursor.rest()).decode("utf-8", "surrogateescape")
    return Label(number, name, modified, time_in(chunks), _field(chunks, _METADATA_TAG, _CHECKSUM))


def time_in(chunks: Mapping[bytes, Chunk]) -> int | None:
    return _field(chunks, _TIME_TAG, _TIME)


def _field(chunks: Mapping[bytes, Chunk], tag: bytes, layout: struct.Struct) -> int | None:
    return (
        int(chunks[tag].cursor(f"{tag.decode()} chunk").fields(layout)[0])
        if tag in chunks
        else None
    )


def relabelled(file: Container, label: Label) -> bytes:
    """Returns a coded frame with another label. Its preview and its other chunks are copied."""
    if label_in(file.chunks) == label:
        return file.data
    own = LABEL_TAG, _TIME_TAG, _METADATA_TAG
    kept = {tag: chunk.contents() for tag, chunk in file.chunks.items() if tag not in own}
    return hdr_layer.rewrite(file, {**kept, **label.chunks()})
