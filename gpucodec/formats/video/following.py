"""Extends a video's index with the frames that were recorded since, and reads only those."""

from collections.abc import Iterator

import numpy as np

from . import tags
from .cues import Cues
from .ebml import Document, FramingError
from .entries import Entry, State
from .file import FrameIndex, VideoFile, block_of, frame_count_of
from .muxer import BLOCK_HEADER, MILLISECOND, SECOND
from .tracks import Block


def extended(file: VideoFile, frame_index: FrameIndex) -> FrameIndex | None:
    """Returns the index with the file's new frames, or None if the file must be indexed anew."""
    count = frame_count_of(frame_index)
    last = block_of(file, frame_index, count - 1) if count else None
    if not last or last.encodings or last.end > file.size:
        return None
    try:
        found = list(_new_frames(file, last.end, count))
    except FramingError:
        return None
    if not isinstance(frame_index, Cues):
        frame_index.tracks[0].extend(dict(enumerate(entry for *_, entry in found)), len(found))
    elif found:
        points = np.array([(ticks, at, 0) for ticks, at, _ in found], np.int64)
        return frame_index._replace(points=np.concatenate([frame_index.points, points]))
    return frame_index


def _new_frames(file: VideoFile, at: int, number: int) -> Iterator[tuple[int, int, Entry]]:
    """Yields the timestamp, offset and entry of each complete cluster from offset `at` on.

    Raises FramingError at anything that gpucodec's muxer would not have written next.
    """
    document = Document(file.read, file.size)
    while at < file.size:
        try:
            cluster = document.element_at(at)
        except FramingError as error:
            if error.is_cut:
                return
            raise
        if cluster.tag == tags.CUES and cluster.end >= file.size:
            return
        if cluster.tag != tags.CLUSTER or cluster.is_open:
            raise FramingError(at)
        if cluster.end > file.size and _is_being_written(file, cluster.start):
            return
        children = list(document.children(cluster))
        if [child.tag for child in children] != [tags.TIMESTAMP, tags.SIMPLE_BLOCK]:
            raise FramingError(at)
        ticks = int.from_bytes(document.body(children[0], 7))
        seconds = ticks * MILLISECOND / SECOND
        entry = file.examine(Block(children[1].start + len(BLOCK_HEADER), cluster.end, seconds))
        if entry.state is not State.WHOLE or not entry.label or entry.label.number != number:
            raise FramingError(at)
        yield ticks, at, entry
        at = cluster.end
        number += 1


def _is_being_written(file: VideoFile, body_at: int) -> bool:
    """Returns whether a cluster that passes the file's end has a block that does so too.

    Otherwise the cluster's size is damaged, and more frames may follow.
    """
    document = Document(file.read, file.size)
    try:
        timestamp = document.element_at(body_at)
        return timestamp.end >= file.size or document.element_at(timestamp.end).end > file.size
    except FramingError as error:
        return error.is_cut
