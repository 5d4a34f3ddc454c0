"""What the ends of files' names promise."""

from pathlib import Path

from ..formats import names
from ..originals import KINDS

RADIANCE = tuple(suffix for kind in KINDS if not kind.holds_floats for suffix in kind.suffixes)
FLOATS = tuple(suffix for kind in KINDS if kind.holds_floats for suffix in kind.suffixes)
ORIGINALS = RADIANCE + FLOATS
JPEG, VIDEO = names.JPEG, names.VIDEO
STORED = (*JPEG, VIDEO)


def split(name: str) -> tuple[str, str]:
    """The stem, and the suffix in lower case. Unlike pathlib, it takes `.hdr` for a suffix."""
    stem, dot, end = name.rpartition(".")
    return (stem, dot + end.lower()) if dot and end else (name, "")


def of(path: Path) -> str:
    return split(path.name)[1]
