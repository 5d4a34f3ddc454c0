"""One step of a plan, and the account that it gives of itself."""

import enum
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ..formats import npz
from ..formats.video.entries import Entry
from ..formats.video.index import VideoIndex
from . import suffixes
from .inputs import Input
from .outcome import Outcome

STILL_RECORDING = "its recording was never finished, or is still going on"


class Action(enum.Enum):
    """What a job does with its inputs."""

    ENCODE = "an original to a JPEG file"
    PACK = "originals to a video"
    RESTORE = "a JPEG file to its original; with no output, only in memory"
    UNPACK = "a video to its frames' originals; with no outputs, only in memory"


@dataclass(frozen=True)
class Output:
    """A file that a job may write."""

    path: Path
    is_named: bool = False  # by the user
    follows_contents: bool = False  # we made up its suffix, and what is restored may not fit that
    is_layer: bool = False  # a named array then goes to .npy
    problem: str = ""

    def holding(self, restored: suffixes.Restorable) -> Path:
        """Returns its path, once it is known what it will hold."""
        if not self.follows_contents:
            return self.path
        if self.is_layer:
            return self.path.with_suffix(
                ".npy" if restored.suffix == npz.SUFFIX else restored.suffix
            )
        return self.path.with_name(suffixes.fitted(self.path.name, restored))

    def possible_paths(self) -> list[Path]:
        return list(dict.fromkeys(map(self.holding, suffixes.RESTORABLES)))


class Frame(NamedTuple):
    """One frame of a video that is to be unpacked."""

    track: int  # counted from 0
    number: int
    entry: Entry


class Video(NamedTuple):
    """What the plan found in a video."""

    contents: VideoIndex
    status: os.stat_result
    wanted: slice | None = None  # if not all frames are

    def frames(self) -> list[Frame]:
        return [
            Frame(track, number, entry)
            for track, frames in enumerate(self.contents.tracks)
            for number, entry in frames.entries.items()
            if not self.wanted or number in range(frames.length)[self.wanted]
        ]

    def lacks_wanted(self) -> bool:
        """Returns whether damage may have taken a frame that is wanted."""
        wanted = self.wanted or slice(None)
        for track in self.contents.tracks:
            ends = wanted.start or 0, track.length + 1 if wanted.stop is None else wanted.stop
            counts_on_length = min(ends) < 0 or max(ends) > track.length
            if counts_on_length or not all(n in track.entries for n in range(track.length)[wanted]):
                return True
        return False


@dataclass(frozen=True)
class Job:
    """One step of a plan.

    It may write its own outputs, and no other. It may run again after a crash, anywhere.
    """

    action: Action
    inputs: tuple[Input, ...]
    outputs: tuple[Output, ...] = ()  # for a video to unpack, one for each of its frames
    video: Video | None = None
    problem: Exception | None = None  # is raised in place of running it

    @property
    def is_video(self) -> bool:
        return self.action in (Action.PACK, Action.UNPACK)


class Held(NamedTuple):
    """An input that the job's outputs hold."""

    path: Path
    status: os.stat_result  # from before it was read
    outcome: Outcome
    may_grow: bool = False  # it states no size, so a program may still be adding to it


@dataclass
class Account:
    """What a job has done. Only an input that is `held`, with nothing `left_out`, may go."""

    job: Job
    outcome: Outcome
    held: list[Held] = field(default_factory=list)
    written: dict[int, Path] = field(default_factory=dict)  # the name that each output took
    left_out: list[str] = field(default_factory=list)  # in words

    @property
    def outcomes(self) -> list[Outcome]:
        return [each.outcome for each in self.held] or [self.outcome]

    def fail(self, reason: str) -> None:
        for outcome in (self.outcome, *self.outcomes):
            if not outcome.error:
                outcome.fail(reason)

    def leave_out(self, extras: list[str]) -> None:
        self.left_out += extras
        if extras:
            self.outcome.note(f"it also holds {', and '.join(extras)}; that is not restored")
