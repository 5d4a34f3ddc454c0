"""Writes and reads the JSON file that keeps a video's times and metadata beside its frames."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from ..container.metadata import parse_metadata, to_json
from ..errors import error_context
from ..formats.video import muxer
from ..formats.video.entries import have_times
from ..formats.video.sequence import checked_time
from .inputs import OTHER_FILES, Found, Input
from .job import Video

_MARKER = "gpucodec_video"
_START = f'{{\n "{_MARKER}"'.encode()
_PATTERN = "video*.json"


def name_for(video: Video) -> str | None:
    """Returns the sidecar's file name, or None if the frames' files hold everything."""
    frames = video.frames()
    has_times = have_times(frame.entry for frame in frames)
    if not frames or not (has_times or video.contents.metadata is not None):
        return None
    # Several parts of a video may be restored to one folder.
    return f"video.{frames[0].number}-{frames[-1].number}.json" if video.wanted else "video.json"


def contents_for(video: Video, sidecar: Path, paths: Mapping[int, Path]) -> bytes:
    """Returns the sidecar's bytes, given the path of each frame's file by the frame's index."""
    metadata = video.contents.metadata
    times = {
        paths[at].relative_to(sidecar.parent).as_posix(): frame.entry.time_ns
        for at, frame in enumerate(video.frames())
        if at in paths
    }
    record = {
        _MARKER: 1,
        "fps": str(video.contents.rate) if video.contents.rate else None,
        "metadata": None if metadata is None else parse_metadata(metadata),
        "times_ns": times,
    }
    return json.dumps(record, indent=1).encode() + b"\n"


def check_none_is_stale(video: Video, paths: Mapping[int, Path]) -> None:
    """Raises ValueError if a sidecar beside restored frames gives them other times or metadata."""
    frames = video.frames()
    files = {at: Input(path, Path(path.name)) for at, path in paths.items() if at < len(frames)}
    found = read_for(list(files.values()))
    times = (found.time_of(file) == frames[at].entry.time_ns for at, file in files.items())
    if found.paths and (found.metadata != video.contents.metadata or not all(times)):
        raise ValueError(
            f"{found.paths[0]} describes the files that were replaced, and not these; move it away"
        )


class Recorded(NamedTuple):
    """What the sidecars say about the frames that are to be stored as a video."""

    paths: tuple[Path, ...] = ()  # of the sidecars that list any of the frames
    rate: Fraction | None = None
    metadata: bytes | None = None
    times_ns: Mapping[str, int | None] = {}  # by the frame's absolute path
    unused: tuple[Path, ...] = ()  # the sidecars that list none of them

    def time_of(self, frame: Input) -> int | None:
        return self.times_ns.get(os.path.abspath(frame.path))


def read_for(frames: Sequence[Input]) -> Recorded:
    """Reads the sidecars that list any of the frames. Raises ValueError if they disagree."""
    wanted = {os.path.abspath(frame.path) for frame in frames}
    found = Recorded()
    unused = []
    for path in _candidates(frames):
        with error_context(str(path)):
            each = _parse(path)
        if each and wanted.isdisjoint(each.times_ns):
            unused.append(path)
        if not each or path in unused:
            continue
        shared = wanted & found.times_ns.keys() & each.times_ns.keys()
        if found.paths and (
            found.metadata != each.metadata
            or any(found.times_ns[name] != each.times_ns[name] for name in shared)
        ):
            raise ValueError(
                f"{found.paths[0]} and {path} give the frames different times or metadata; move "
                "one of them away"
            )
        times = {**found.times_ns, **each.times_ns}
        found = Recorded((*found.paths, path), found.rate or each.rate, each.metadata, times)
    return found._replace(unused=tuple(unused))


def without_sidecars(listing: Found) -> Found:
    """Returns a search's result without the sidecars among the files that it passed over."""
    passed_over = dict(listing.passed_over)
    others = passed_over.pop(OTHER_FILES, [])
    if others := [path for path in others if not (path.match(_PATTERN) and _is_sidecar(path))]:
        passed_over[OTHER_FILES] = others
    return listing._replace(passed_over=passed_over)


def _is_sidecar(path: Path) -> bool:
    try:
        return path.is_file() and _parse(path) is not None
    except (OSError, ValueError):  # which the job reports
        return False


def _candidates(frames: Sequence[Input]) -> Iterator[Path]:
    """Yields the files that may be sidecars, in each folder from a frame up to the one named."""
    folders = {
        folder: None for each in frames for folder in each.path.parents[: len(each.relative.parts)]
    }
    for folder in folders:
        yield from sorted(filter(Path.is_file, folder.glob(_PATTERN)))


def _parse(path: Path) -> Recorded | None:
    data = path.read_bytes()
    if f'"{_MARKER}"'.encode() not in data and not _START.startswith(data):
        return None  # another program's file
    try:
        record = json.loads(data)
        listed = record["times_ns"].items()
        times = {os.path.abspath(path.parent / name): checked_time(time) for name, time in listed}
        rate = None if record["fps"] is None else muxer.frame_rate(record["fps"])
        metadata = None if record["metadata"] is None else to_json(record["metadata"])
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
        raise ValueError(f"it is not as `gpucodec decode` writes it ({error!r})") from None
    return Recorded((path,), rate, metadata, times)
