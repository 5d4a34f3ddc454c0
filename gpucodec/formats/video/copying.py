"""Copies coded frames into a video without recoding them, to cut, join or resume videos."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ... import formats
from ...container import camera, gain_map, hdr_layer
from ...container.stored import open_stored
from ...errors import NewerVersionError, damaged, error_context
from .entries import Entry, State, have_times
from .file import VideoFile
from .index import UNEVEN_TIMES, VideoIndex
from .labels import Label, label_in, relabelled
from .muxer import SECOND, Muxer
from .sequence import FrameSequence


class Copy(NamedTuple):
    """A coded frame with its new label, and the video's sequence once the frame is added."""

    data: bytes
    sequence: FrameSequence


def copy_for(muxer: Muxer, data: bytes, time_ns: int | None = None) -> Copy:
    """Verifies a gpucodec file, and labels it as the next frame. It keeps its time by default."""
    stored = open_stored(data)
    file = stored.file
    if camera_jpeg := camera.stored_in(file):
        camera_jpeg.read()
    elif gain_map.is_declared(data, file.layout):
        raise ValueError("it has a gain map, which a video cannot have; encode it without one")
    hdr_layer.reject_concatenated(data)
    old = label_in(file.chunks) or Label(0)
    time_ns = old.time_ns if time_ns is None else time_ns
    sequence = muxer.sequence.with_frame(formats.frame_size(stored), time_ns)
    return Copy(relabelled(file, muxer.label_for(sequence, old.name, old.modified)), sequence)


def copy_frames(
    muxer: Muxer, file: VideoFile, entries: dict[int, Entry], keeps_pace: bool
) -> Iterator[bytes]:
    """Adds frames of another video, and yields each one once it is written.

    With `keeps_pace`, frames that have no times of their own stay as far apart as they were.
    """
    origin = None
    for number, entry in entries.items():
        with error_context(f"frame {number}"):
            data, sequence = copy_for(muxer, file.frame(entry))
            elapsed_ns = None
            if keeps_pace and entry.block.seconds is not None:
                start_ns = round(entry.block.seconds * SECOND)
                origin = start_ns - muxer.next_ns if origin is None else origin
                elapsed_ns = max(start_ns - origin, muxer.last_ns)
            muxer.add(data, sequence, elapsed_ns=elapsed_ns)
        yield data


def left_out(index: VideoIndex, copied: Iterable[Entry]) -> list[str]:
    """Describes what a video holds that a copy of these frames would lack."""
    has_times = have_times(copied)  # if not, the copy keeps the pace of uneven timestamps
    extras = [each for each in index.extras if each != UNEVEN_TIMES or has_times]
    return extras + ["further tracks of frames"] * (len(index.tracks) > 1)


def check_intact(index: VideoIndex) -> None:
    """Raises an error unless every frame of a scanned video passed its checksums."""
    for track in index.tracks:
        for number, entry in track.entries.items():
            if entry.state is State.UNREAD:
                raise NewerVersionError(
                    f"frame {number} needs a newer version of gpucodec; upgrade"
                )
            if entry.state is not State.WHOLE:
                raise damaged(f"its frame {number} fails its checksums")


def resume(muxer: Muxer, file: VideoFile, index: VideoIndex) -> bool:
    """Lets the muxer continue an intact video. Returns False if its frames must be copied."""
    entries = index.tracks[0].entries
    sequence = FrameSequence()
    preview_size = 1, 1
    frames = []
    for number, entry in entries.items():
        block = entry.block
        size = None
        if not sequence.size:
            stored = open_stored(file.frame(entry))
            size = formats.frame_size(stored)
            if not number:
                preview_size = stored.file.layout.width, stored.file.layout.height
        with error_context(f"frame {number}"):
            sequence = sequence.with_frame(size, entry.time_ns)
        label = entry.label or Label(-1)
        is_own = label == muxer.label_for(sequence, label.name, label.modified)
        if not is_own or block.encodings or block.seconds is None:
            return False
        frames.append((range(block.start, block.end), round(1000 * block.seconds), sequence))
    return (bool(frames) or index.is_unfinished) and muxer.resume(
        file.read, file.size, preview_size, frames
    )
