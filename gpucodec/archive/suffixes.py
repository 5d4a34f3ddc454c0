"""What the ends of files' names promise."""

from pathlib import Path
from typing import NamedTuple

from .. import file_types
from ..formats import FILE_FORMATS
from ..formats.arrays import npz

RADIANCE = tuple(
    suffix
    for file_format in FILE_FORMATS
    if not file_format.holds_floats
    for suffix in file_format.suffixes
)
FLOATS = tuple(
    suffix
    for file_format in FILE_FORMATS
    if file_format.holds_floats
    for suffix in file_format.suffixes
)
ORIGINALS = RADIANCE + FLOATS
JPEG = file_types.JPEG
PNG = ".png"
VIDEO = file_types.VIDEO
STORED = (*JPEG, VIDEO)


def split(name: str) -> tuple[str, str]:
    """Returns the stem, and the suffix in lower case.

    Unlike pathlib, it takes `.hdr` for a suffix.
    """
    stem, dot, end = name.rpartition(".")
    return (stem, dot + end.lower()) if dot and end else (name, "")


def of(path: Path) -> str:
    return split(path.name)[1]


class Restorable(NamedTuple):
    """What one of our JPEG files restores to."""

    suffix: str
    is_original: bool  # else an array was encoded, and any format that holds it will do


RESTORABLES = [Restorable(suffix, True) for suffix in (RADIANCE[0], *FLOATS)]
RESTORABLES += [Restorable(suffix, False) for suffix in (RADIANCE[0], ".npy", npz.SUFFIX)]


def fitted(name: str, restored: Restorable) -> str:
    """Mends a name that was made from a JPEG's, if it does not fit what that restores to."""
    stem, suffix = split(name)
    is_radiance = restored.suffix in RADIANCE
    if restored.suffix == npz.SUFFIX:
        return (stem if suffix in (*ORIGINALS, npz.SUFFIX) else name) + npz.SUFFIX
    if suffix in RADIANCE:
        return name if is_radiance else stem + restored.suffix
    if suffix in FLOATS:
        return (
            stem + restored.suffix if restored.is_original and suffix != restored.suffix else name
        )
    # An original may have had any name, as shot.0001.
    return name if restored.is_original else name + restored.suffix
