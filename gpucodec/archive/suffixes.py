"""The file name suffixes of each supported format, and the choice of a restored file's suffix."""

from pathlib import Path
from typing import NamedTuple

from .. import file_types
from ..formats import FILE_FORMATS
from ..formats.arrays import npz

RADIANCE = file_types.RADIANCE
FLOATS = tuple(
    suffix
    for file_format in FILE_FORMATS
    if file_format.holds_floats
    for suffix in file_format.suffixes
)
HDR = RADIANCE + FLOATS  # what a folder search may take without --include
PNG = ".png"
ORIGINALS = (*HDR, PNG)
JPEG = file_types.JPEG
BYTES = ".bin"
VIDEO = file_types.VIDEO
STORED = (*JPEG, VIDEO)


def split(name: str) -> tuple[str, str]:
    """Splits a file name into its stem and its lower-case suffix.

    Unlike pathlib, this function treats the whole name `.hdr` as a suffix.
    """
    stem, dot, end = name.rpartition(".")
    return (stem, dot + end.lower()) if dot and end else (name, "")


def of(path: Path) -> str:
    return split(path.name)[1]


class Restorable(NamedTuple):
    """The kind of file that a gpucodec JPEG restores to."""

    suffix: str
    is_original: bool  # false for an encoded array, which any suitable format can store


RESTORABLES = [Restorable(suffix, True) for suffix in (RADIANCE[0], *FLOATS, PNG)]
RESTORABLES += [Restorable(suffix, False) for suffix in (RADIANCE[0], ".npy", npz.SUFFIX)]
BYTES_RESTORABLES = [Restorable(suffix, True) for suffix in (JPEG[0], BYTES)]  # for --layer


def fitted(name: str, restored: Restorable) -> str:
    """Returns `name`, with the suffix corrected if it does not match the kind of restored file."""
    stem, suffix = split(name)
    is_radiance = restored.suffix in RADIANCE
    if restored.suffix == npz.SUFFIX:
        return (stem if suffix in (*HDR, npz.SUFFIX) else name) + npz.SUFFIX
    if suffix in RADIANCE:
        return name if is_radiance else stem + restored.suffix
    if suffix in FLOATS:
        return (
            stem + restored.suffix if restored.is_original and suffix != restored.suffix else name
        )
    # An original file may have had any name, such as shot.0001.
    return name if restored.is_original else name + restored.suffix
