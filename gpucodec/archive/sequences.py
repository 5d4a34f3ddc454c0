"""Sorts frame files by the numbers in their names, and reports gaps and mixed sequences."""

import collections
import itertools
import re
import statistics
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from pathlib import Path

# A hyphen is a minus sign only after a separator: in shot.-003 and shot_-003, but not shot-003.
_SIGN = r"(?:(?<![^._\s=,(-])-)?"
_EXPONENT = r"(?:e[-+][0-9]{2,3}(?![0-9]))?"
_INTEGER = re.compile(rf"({_SIGN}[0-9]+)")
_REAL = re.compile(rf"({_SIGN}[0-9]+(?:\.[0-9]+)?{_EXPONENT})")
_FRACTION = re.compile(r"[0-9]\.([0-9]+)(?![0-9]|e[-+])")

_LAST_NUMBER = re.compile(r"(.*?)((?<![^._\s])-)?([0-9]{1,24})(?![0-9])([^0-9]*)", re.DOTALL)
_LAST_DECIMAL = re.compile(r"(.*?)([0-9]{1,18}\.[0-9]{1,18})([^0-9]*)", re.DOTALL)
_MIN_TIMESTAMP = 10**9  # a Unix time in seconds or finer units; no frame number is this large
_MIN_TIME_STEP = 10  # in units of the last digit; frame counters have smaller steps
_JITTER = Decimal("1.5")  # a step of up to this many typical steps does not count as a gap
_MAX_LISTED = 5

Key = list[tuple[list[str | Decimal], str]]


def key_among(paths: Iterable[Path]) -> Callable[[Path], Key]:
    """Returns a natural sort key for the paths: 2 before 10, -3 before -2, t0.25 before t0.5."""
    # Decimal times are never printed as both 1.9 and 1.10, so such a dot separates two counters.
    fractions = {digits for path in paths for digits in _FRACTION.findall(path.stem)[-1:]}
    is_counter = len(set(map(len, fractions))) > 1 and any(re.search(".0$", f) for f in fractions)
    number = _INTEGER if is_counter else _REAL

    def words_of(name: str) -> list[str | Decimal]:
        words = number.split(name.lower())
        return [Decimal(word) if place % 2 else word for place, word in enumerate(words)]

    return lambda path: [(words_of(part), part) for part in (*path.parent.parts, path.stem)]


def notes_on(paths: Sequence[Path]) -> list[str]:
    """Returns notes for the report about missing frames or several sequences in one video."""
    sequences = _sequences_in(paths)
    notes = []
    if len(sequences) > 1:
        notes.append(
            f"it joins {len(sequences)} sequences, one after another: "
            f"{_abbreviated_list(list(sequences))}; "
            "name one sequence's files to make a video of that alone"
        )
    for pattern, numbers in sequences.items():
        notes += _notes_on_gaps(pattern, sorted(set(numbers)))
    return notes


def _sequences_in(paths: Sequence[Path]) -> dict[str, list[Decimal]]:
    """Groups file names by pattern, such as shot.#.exr, and returns each pattern's numbers."""
    decimals: dict[str, list[Decimal]] = collections.defaultdict(list)
    for path in paths:
        if match := _LAST_DECIMAL.fullmatch(path.stem):
            decimals[_pattern(path, match[1], match[3])].append(Decimal(match[2]))
    sequences = {pattern: times for pattern, times in decimals.items() if _are_timestamps(times)}
    timed = set(sequences)
    for path in paths:
        match = _LAST_DECIMAL.fullmatch(path.stem)
        if match and _pattern(path, match[1], match[3]) in timed:
            continue
        if match := _LAST_NUMBER.fullmatch(path.stem):
            before, sign, digits, after = match.groups("")
            sequences.setdefault(_pattern(path, before, after), []).append(Decimal(sign + digits))
        else:
            sequences.setdefault((path.parent / f"*{path.suffix}").as_posix(), [])
    return sequences


def _pattern(path: Path, before: str, after: str) -> str:
    return (path.parent / f"{before}#{after}{path.suffix}").as_posix()


def _are_timestamps(numbers: Sequence[Decimal]) -> bool:
    """Returns whether decimal numbers in file names are timestamps, such as 12.033 and 12.067.

    The alternative is a pair of counters, such as camera 1's frames 1.0001 and 1.0002.
    """
    ordered = sorted(set(numbers))
    steps = [after - before for before, after in itertools.pairwise(ordered)]
    if not steps:
        return False
    last_digit = Decimal(1).scaleb(min(int(each.as_tuple().exponent) for each in ordered))
    is_even = max(steps) <= _JITTER * min(steps)
    crosses_a_second = int(ordered[0]) != int(ordered[-1])
    is_coarse = min(steps) > _MIN_TIME_STEP * last_digit
    return ordered[0] >= _MIN_TIMESTAMP or is_coarse or (is_even and crosses_a_second)


def _notes_on_gaps(pattern: str, numbers: Sequence[Decimal]) -> list[str]:
    """Returns a note that lists the frames missing from a sorted sequence, if any are."""
    pairs = list(itertools.pairwise(numbers))
    steps = [after - before for before, after in pairs]
    if max(steps, default=1) == 1 and min(steps, default=1) == 1:
        return []
    is_jittery = _MIN_TIME_STEP < min(steps) < max(steps) <= _JITTER * min(steps)
    if is_jittery or numbers[0] >= _MIN_TIMESTAMP or any(number % 1 for number in numbers):
        longest = _JITTER * statistics.median_low(steps)
        gaps = [f"after {before}" for before, after in pairs if after - before > longest]
    elif len(set(steps)) == 1 and len(pairs) > 1:
        return [f"the numbers of {pattern} go in steps of {steps[0]}; those between are missing"]
    else:
        gaps = [f"{a + 1}" if b == a + 2 else f"{a + 1} to {b - 1}" for a, b in pairs if b > a + 1]
    if not gaps:
        return []
    return [
        f"frames are missing from {pattern}, and the video skips them: {_abbreviated_list(gaps)}"
    ]


def _abbreviated_list(words: Sequence[str]) -> str:
    """Joins the first few items with commas, and says how many more there are."""
    more = f" and {len(words) - _MAX_LISTED} more" if len(words) > _MAX_LISTED else ""
    return ", ".join(words[:_MAX_LISTED]) + more
