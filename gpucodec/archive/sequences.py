"""What the names of a video's frames say is amiss: gaps, and more than one sequence."""

import collections
import itertools
import re
from collections.abc import Sequence
from pathlib import Path

_LAST_NUMBER = re.compile(r"(.*?)((?<![^._\s])-)?([0-9]{1,18})(?![0-9])([^0-9]*)", re.DOTALL)
_TIME = re.compile(r"[0-9]\.$")
_MOST_NAMED = 5


def notes_on(paths: Sequence[Path]) -> list[str]:
    sequences: dict[str, list[int]] = {}
    for path in paths:
        pattern, numbers = path.parent / f"*{path.suffix}", []
        if found := _LAST_NUMBER.fullmatch(path.stem):
            before, sign, digits, after = found.groups("")
            pattern, numbers = path.parent / f"{before}#{after}{path.suffix}", [int(sign + digits)]
        sequences.setdefault(pattern.as_posix(), []).extend(numbers)
    notes = []
    if len(sequences) > 1:
        notes.append(
            f"it joins {len(sequences)} sequences, one after another: {_some_of(list(sequences))}; "
            "name one sequence's files to make a video of that alone"
        )
    for name, own in sequences.items():
        if not _TIME.search(name.rpartition("#")[0]) or len(sequences) == 1:
            notes += _about_gaps(name, sorted(set(own)))
    return notes


def _about_gaps(name: str, numbers: Sequence[int]) -> list[str]:
    pairs = list(itertools.pairwise(numbers))
    steps = collections.Counter(after - before for before, after in pairs)
    if max(steps, default=1) == 1:
        return []
    if len(steps) == 1 and len(pairs) > 1:
        return [f"the numbers of {name} go in steps of {max(steps)}; those between are missing"]
    gaps = [f"{a + 1}" if b == a + 2 else f"{a + 1} to {b - 1}" for a, b in pairs if b > a + 1]
    return [f"frames are missing from {name}, and the video skips them: {_some_of(gaps)}"]


def _some_of(words: Sequence[str]) -> str:
    more = f" and {len(words) - _MOST_NAMED} more" if len(words) > _MOST_NAMED else ""
    return ", ".join(words[:_MOST_NAMED]) + more
