"""The order of frames, by the numbers in their names."""

import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from pathlib import Path

# A hyphen is a sign only where it separates nothing: shot.-003 and shot_-003, but not shot-003.
_SIGN = r"(?:(?<![^._\s=,(-])-)?"
_EXPONENT = r"(?:e[-+][0-9]{2,3}(?![0-9]))?"
_WHOLE = re.compile(rf"({_SIGN}[0-9]+)")
_REAL = re.compile(rf"({_SIGN}[0-9]+(?:\.[0-9]+)?{_EXPONENT})")
_FRACTION = re.compile(r"[0-9]\.([0-9]+)(?![0-9]|e[-+])")

Key = list[tuple[list[str | Decimal], str]]


def key_among(paths: Iterable[Path]) -> Callable[[Path], Key]:
    """Sorts 2 before 10, -3 before -2, and t0.25 before t0.5."""
    # No one prints a time as both 1.9 and 1.10, so there the dot only separates two counters.
    fractions = {digits for path in paths for digits in _FRACTION.findall(path.stem)[-1:]}
    is_counter = len(set(map(len, fractions))) > 1 and any(re.search(".0$", f) for f in fractions)
    number = _WHOLE if is_counter else _REAL

    def words_of(name: str) -> list[str | Decimal]:
        words = number.split(name.lower())
        return [Decimal(word) if place % 2 else word for place, word in enumerate(words)]

    return lambda path: [(words_of(part), part) for part in (*path.parent.parts, path.stem)]
