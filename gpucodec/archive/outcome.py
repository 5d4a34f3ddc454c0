"""What became of one file."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from ..errors import Error

DONE = "done"
SKIPPED = "skipped"
FAILED = "failed"
INEXACT = "inexact"  # it has the original's contents, but its very bytes could not be made again
EXTRA = "extra"  # it is whole, but none of the originals that it was held against is its own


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
