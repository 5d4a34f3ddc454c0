"""The data types of a batch run: jobs, their outputs and results, and progress reporting."""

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
INEXACT = "inexact"  # the original's contents were restored, but not its exact bytes
EXTRA = "extra"  # the file is valid, but `verify --against` found no original for it
STILL_RECORDING = "its recording was never finished, or is still going on"


class Remarks(NamedTuple):
    """Notes and rounding losses to report for a file that was processed successfully."""

    notes: Sequence[str] = ()
    largest_error: float | None = None
    dropped_channels: Sequence[str] = ()


@dataclass
class Outcome:
    """The result of processing one file. The field names are the public keys of --json."""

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
        """Records any exception as this file's failure, so that the other files still run."""
        try:
            yield
        except OSError as error:
            reason = str(error.strerror or error)
            is_other_file = error.filename not in (None, self.input)
            self.fail(f"{error.filename}: {reason}" if is_other_file else reason)
        except (Error, ValueError) as error:
            self.fail(str(error))
        except MemoryError:
            self.fail("out of memory; each of the --threads keeps one file in memory")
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
    """The result of processing a video as a whole.

    Each frame has its own `Outcome`, and the report's totals count only the frames.
    """


class Progress(Protocol):
    """Receives progress updates and outcomes during a run, from any thread.

    `expect` raises the total, `advance` counts one finished picture, and `add` reports an outcome.
    """

    def expect(self, more: int) -> None: ...

    def advance(self) -> None: ...

    def add(self, outcome: Outcome) -> None: ...


@contextlib.contextmanager
def reported(outcomes: Iterable[Outcome], progress: Progress) -> Iterator[None]:
    """Reports the outcomes to `progress` when the `with` block ends.

    `outcomes` is iterated only then. After Ctrl-C, files that were not yet processed are left out.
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
    COPY = "videos to one video, with their frames as they are coded"
    RESTORE = "a JPEG file to its original; with no output, only in memory"
    UNPACK = "a video to its frames' originals; with no outputs, only in memory"


@dataclass(frozen=True)
class Output:
    """A file that a job may write."""

    path: Path
    is_named: bool = False  # the user chose this path
    # The suffix is a guess, and may change to match the restored file.
    follows_contents: bool = False
    is_layer: bool = (
        False  # set by --layer, which writes a named array as .npy, and bytes as they are
    )
    problem: str = ""

    def holding(self, restored: suffixes.Restorable) -> Path:
        """Returns the final output path, with a suffix that matches the kind of restored file."""
        if not self.follows_contents:
            return self.path
        if self.is_layer:
            return self.path.with_suffix(
                ".npy" if restored.suffix == npz.SUFFIX else restored.suffix
            )
        return self.path.with_name(suffixes.fitted(self.path.name, restored))

    def possible_paths(self) -> list[Path]:
        """Returns the path that this output would take for each kind of restored file."""
        kinds = suffixes.RESTORABLES + suffixes.BYTES_RESTORABLES * self.is_layer
        return list(dict.fromkeys(map(self.holding, kinds)))


class Frame(NamedTuple):
    """One video frame to be restored: its track, its number and its index entry."""

    track: int  # counted from 0
    number: int
    entry: Entry


class Video(NamedTuple):
    """A video's frame index and file status, as they were read while the run was planned."""

    contents: VideoIndex
    status: os.stat_result
    wanted: slice | None = None  # the --frames selection, or None for all frames

    def frames(self) -> list[Frame]:
        return [
            Frame(track, number, entry)
            for track, frames in enumerate(self.contents.tracks)
            for number, entry in frames.entries.items()
            if not self.wanted or number in range(frames.length)[self.wanted]
        ]

    def lacks_wanted(self) -> bool:
        """Returns whether any requested frame may be missing from the video because of damage."""
        wanted = self.wanted or slice(None)
        for track in self.contents.tracks:
            ends = wanted.start or 0, track.length + 1 if wanted.stop is None else wanted.stop
            depends_on_length = min(ends) < 0 or max(ends) > track.length
            if depends_on_length or not all(
                n in track.entries for n in range(track.length)[wanted]
            ):
                return True
        return False


@dataclass(frozen=True)
class Job:
    """One unit of work in a batch run: an action with its input and output files.

    A job writes only its own outputs. After a crash, the job can safely run again on any machine.
    """

    action: Action
    inputs: tuple[Input, ...]
    outputs: tuple[Output, ...] = ()  # for a decoded video, one for each frame, and any sidecar
    video: Video | None = None
    problem: Exception | None = None  # if set, the job raises this error and does not run

    @property
    def is_video(self) -> bool:
        return self.action in (Action.PACK, Action.COPY, Action.UNPACK)


class CoveredInput(NamedTuple):
    """An input file whose contents a job has stored in its outputs, so that --rm may delete it."""

    path: Path
    status: os.stat_result  # taken before the file was read
    outcome: Outcome
    may_grow: bool = False  # the video declares no size, so a program may still be appending


@dataclass
class JobResult:
    """The files that a job has processed and written.

    --rm may delete an input only if the input is listed in `covered`, and `left_out` is empty.
    """

    job: Job
    outcome: Outcome
    covered: list[CoveredInput] = field(default_factory=list)
    # The final path of each output, by index.
    written: dict[int, Path] = field(default_factory=dict)
    # For a video's sidecar: the path of each frame's file, also if restoring that file fails.
    restored_names: dict[int, Path] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)  # describes input data that the outputs lack

    @property
    def outcomes(self) -> list[Outcome]:
        return [each.outcome for each in self.covered] or [self.outcome]

    def fail(self, reason: str) -> None:
        for outcome in (self.outcome, *self.outcomes):
            if not outcome.error:
                outcome.fail(reason)

    def leave_out(self, extras: list[str]) -> None:
        """Records parts of the input, such as a sound track, that the outputs do not contain."""
        self.left_out += extras
        if extras:
            self.outcome.note(f"it also holds {', and '.join(extras)}; that is not restored")
