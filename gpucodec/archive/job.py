"""What became of one file."""

import contextlib
import enum
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol

from ..errors import Error
from ..formats.arrays import npz
from ..formats.video.entries import Entry
from ..formats.video.index import VideoIndex
from . import suffixes
from .inputs import Input

DONE = "done"
SKIPPED = "skipped"
FAILED = "failed"
INEXACT = "inexact"  # it has the original's contents, but its very bytes could not be made again
EXTRA = "extra"  # it is whole, but none of the originals that it was held against is its own
STILL_RECORDING = "its recording was never finished, or is still going on"


class Remarks(NamedTuple):
    """What a user should be told about a file that went well."""

    notes: Sequence[str] = ()
    largest_error: float | None = None
    dropped_channels: Sequence[str] = ()


@dataclass
class Outcome:
    """What became of one file. Its fields are the keys of --json, and so are public."""

    input: str
    output: str | None = None
    status: str = DONE
    input_bytes: int = 0
    output_bytes: int = 0
    removed: bool = False
    error: str | None = None
    notes: list[str] = field(default_factory=list)
    largest_error: float | None = None
    dropped_channels: list[str] = field(default_factory=list)

    @contextlib.contextmanager
    def catching(self) -> Iterator[None]:
        """Records any error as this file's failure. One bad file must not stop the rest."""
        try:
            yield
        except OSError as error:
            reason = str(error.strerror or error)
            is_elsewhere = error.filename not in (None, self.input)
            self.fail(f"{error.filename}: {reason}" if is_elsewhere else reason)
        except (Error, ValueError) as error:
            self.fail(str(error))
        except MemoryError:
            self.fail("out of memory; each of the --threads holds a file of its own")
        except Exception as error:
            self.fail(f"unexpected {type(error).__name__}: {error}; please report this")

    def note(self, *texts: str) -> None:
        self.notes += texts

    def remark(self, remarks: Remarks) -> None:
        self.note(*remarks.notes)
        self.largest_error = remarks.largest_error
        self.dropped_channels = list(remarks.dropped_channels)

    def fail(self, reason: str) -> None:
        self.status = FAILED
        self.error = reason


class VideoOutcome(Outcome):
    """What became of a video as a whole.

    Its frames have outcomes of their own, and only those are counted.
    """


class Progress(Protocol):
    """Is told what happens, as it happens, from any thread."""

    def expect(self, more: int) -> None: ...

    def advance(self) -> None: ...

    def add(self, outcome: Outcome) -> None: ...


@contextlib.contextmanager
def reported(outcomes: Iterable[Outcome], progress: Progress) -> Iterator[None]:
    """Goes through the outcomes at the end, and reports them.

    After Ctrl-C, it reports those of which something was done.
    """
    try:
        yield
    except BaseException:
        outcomes = [each for each in outcomes if each.output_bytes or each.error or each.removed]
        raise
    finally:
        for outcome in outcomes:
            progress.add(outcome)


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


class CoveredInput(NamedTuple):
    """An input that the job's outputs hold."""

    path: Path
    status: os.stat_result  # from before it was read
    outcome: Outcome
    may_grow: bool = False  # it states no size, so a program may still be adding to it


@dataclass
class JobResult:
    """What a job has done. Only an input that is `covered`, with nothing `left_out`, may go."""

    job: Job
    outcome: Outcome
    covered: list[CoveredInput] = field(default_factory=list)
    written: dict[int, Path] = field(default_factory=dict)  # the name that each output took
    left_out: list[str] = field(default_factory=list)  # in words

    @property
    def outcomes(self) -> list[Outcome]:
        return [each.outcome for each in self.covered] or [self.outcome]

    def fail(self, reason: str) -> None:
        for outcome in (self.outcome, *self.outcomes):
            if not outcome.error:
                outcome.fail(reason)

    def leave_out(self, extras: list[str]) -> None:
        self.left_out += extras
        if extras:
            self.outcome.note(f"it also holds {', and '.join(extras)}; that is not restored")
