"""What the commands print: a bar while they work, then a table or JSON."""

import dataclasses
import json
import sys
import time
from typing import TYPE_CHECKING, Any, Self, TextIO

from rich.filesize import decimal

from ..archive.outcome import DONE, FAILED, SKIPPED, Outcome

if TYPE_CHECKING:
    from rich.progress import Progress

_PAST = {"encode": "encoded", "decode": "decoded", "verify": "verified"}
_ORIGINALS = ".hdr, .pic and .rgbe, and with --lossy for .exr, .pfm and .npy"


def say(text: str, stream: TextIO | None = None) -> None:
    """Prints a line that may hold file names. They can neither steer the terminal nor fail."""
    stream = stream or sys.stdout
    plain = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    encoding = stream.encoding or "utf-8"
    print(plain.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def complain(text: str) -> None:
    say(f"gpucodec: {text}", sys.stderr)


def print_rows(rows: list[tuple[str, object]], stream: TextIO | None = None) -> None:
    width = max(len(name) for name, _ in rows)
    for name, value in rows:
        say(f"  {name:{width}}  {value}", stream)


class Report:
    def __init__(
        self, action: str, total: int, as_json: bool, stream: TextIO | None = None
    ) -> None:
        self._action, self._total, self._as_json = action, total, as_json
        self._stream = stream or sys.stdout
        self._outcomes: list[Outcome] = []
        self._bar: Progress | None = None
        self._start = time.perf_counter()

    def __enter__(self) -> Self:
        if self._stream.isatty() and sys.stderr.isatty() and not self._as_json:
            from rich import console, progress

            self._bar = progress.Progress(
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                "files, ETA",
                progress.TimeRemainingColumn(),
                console=console.Console(stderr=True, markup=False, emoji=False, highlight=False),
                transient=True,
                redirect_stdout=False,
            )
            self._task = self._bar.add_task("", total=self._total)
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def expect(self, more: int) -> None:
        self._total += more
        if self._bar:
            self._bar.update(self._task, total=self._total)

    def advance(self) -> None:
        if self._bar and not self._bar.finished:
            self._bar.advance(self._task)

    def add(self, outcome: Outcome) -> None:
        self._outcomes.append(outcome)
        self.advance()
        if outcome.error:
            complain(f"{outcome.input}: {outcome.error}")
        elif not self._as_json:
            for note in outcome.notes:
                say(f"{outcome.input}: {note}", sys.stderr if self._bar else self._stream)

    def finish(self) -> int:
        """Returns the exit status."""
        good = [outcome for outcome in self._outcomes if not outcome.error]
        statuses = [outcome.status for outcome in self._outcomes]
        summary: dict[str, Any] = {name: statuses.count(name) for name in (DONE, SKIPPED, FAILED)}
        for name in ("removed", "input_bytes", "output_bytes"):
            summary[name] = sum(getattr(outcome, name) for outcome in good)
        summary["seconds"] = round(time.perf_counter() - self._start, 3)
        if self._as_json:
            ordered = sorted(self._outcomes, key=lambda outcome: outcome.input)
            files = [dataclasses.asdict(outcome) for outcome in ordered]
            print(json.dumps({"files": files, "summary": summary}, indent=2), file=self._stream)
        elif not self._outcomes:
            sought = _ORIGINALS if self._action == "encode" else ".jpg and .jpeg"
            complain(f"found nothing to {self._action}; folders are searched for {sought}")
        elif good:
            print_rows(self._table(summary, good), self._stream)
        return int(summary[FAILED] > 0)

    def _table(self, summary: dict[str, Any], good: list[Outcome]) -> list[tuple[str, object]]:
        rows: list[tuple[str, object]] = [(_PAST[self._action], summary[DONE])]
        rows += [(name, summary[name]) for name in (SKIPPED, FAILED, "removed") if summary[name]]
        if len({outcome.output for outcome in good}) == 1 and good[0].output:
            rows.append(("output", good[0].output))
        before, after = summary["input_bytes"], summary["output_bytes"]
        if self._action == "encode" and before:
            rows += [("originals", decimal(before)), ("as JPEG", decimal(after))]
            change = f"{decimal(abs(before - after))} ({abs(1 - after / before):.1%})"
            rows.append(("saved" if after <= before else "grew by", change))
        elif before:
            rows += [("as JPEG", decimal(before)), ("restored", decimal(after))]
        return [*rows, ("time", f"{summary['seconds']:.2f} s")]
