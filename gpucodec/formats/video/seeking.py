"""Frames by their numbers: through the index if there is one, and else by a scan."""

import contextlib
from fractions import Fraction

from ...errors import DamagedError, NoHdrLayerError, damaged
from .. import container
from ..matroska import cues
from ..matroska.cues import Cues
from ..matroska.writer import SECOND
from .file import VideoFile
from .index import Frames, VideoIndex
from .labels import label_of

Finder = Cues | VideoIndex


def finder_for(file: VideoFile) -> Finder:
    return cues.find(file.read, file.size) or file.scan()


def length_of(finder: Finder) -> int:
    return len(finder.points) if isinstance(finder, Cues) else finder.tracks[0].length


def rate_of(finder: Finder) -> Fraction:
    if isinstance(finder, Cues):
        return Fraction(SECOND, finder.track.period).limit_denominator(1001)
    return finder.rate


def by_cue(file: VideoFile, cues: Cues, number: int) -> bytes | None:
    """Returns a frame through the index, or None if anything is amiss there.

    Only a scan can then tell what is lost.
    """
    if block := cues.block(file.read, file.size, number):
        with contextlib.suppress(DamagedError, NoHdrLayerError):
            label = label_of(container.read(data := file.block(block)))
            if label and (label.number == number or not cues.is_ours):
                return data
    return None


def by_scan(file: VideoFile, index: VideoIndex, number: int) -> bytes:
    if entry := index.tracks[0].entries.get(number):
        return file.frame(entry)
    raise damaged(f"this frame is missing, as {index.fault}; `gpucodec decode` saves the rest")


def index_of_some(file: VideoFile, wanted: slice) -> VideoIndex | None:
    """Looks up only the wanted frames. Returns None if that needs a scan of the whole video."""
    found = cues.find(file.read, file.size)
    if not found:
        return None
    entries = {}
    for number in sorted(range(len(found.points))[wanted]):
        block = found.block(file.read, file.size, number)
        entry = block and file.examine(block)
        # After a cut or a join, a frame's name may depend on the frames before it.
        if not (entry and entry.label and entry.label.number == number):
            return None
        entries[number] = entry
    return VideoIndex([Frames(entries, len(found.points))], rate_of(found), [], is_partial=True)
