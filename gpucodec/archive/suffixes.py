"""What the ends of files' names promise."""

from pathlib import Path

RADIANCE = (".hdr", ".pic", ".rgbe", ".xyze")
FLOATS = (".exr", ".pfm", ".npy")
ORIGINALS = RADIANCE + FLOATS
JPEG = (".jpg", ".jpeg")
VIDEO = ".mkv"
STORED = (*JPEG, VIDEO)


def split(name: str) -> tuple[str, str]:
    """The stem, and the suffix in lower case. Unlike pathlib, it takes `.hdr` for a suffix."""
    stem, dot, end = name.rpartition(".")
    return (stem, dot + end.lower()) if dot and end else (name, "")


def of(path: Path) -> str:
    return split(path.name)[1]
