"""The formats that the end of a file's name can promise."""

import os
from collections.abc import Sequence

JPEG = (".jpg", ".jpeg")
VIDEO = ".mkv"
RADIANCE = (".hdr", ".pic", ".rgbe", ".xyze")
_FLOATS = (".exr", ".pfm", ".npy")
# Any other name is the user's business.
FOREIGN = frozenset(
    f".{name}"
    for name in """png tif tiff webp avif heic heif jxl jxr jp2 j2k bmp gif tga dds dpx dng psd ppm
    pgm pnm ktx ktx2 npz mp4 m4v mov avi webm mpg mpeg mxf wmv flv mjpg mjpeg y4m zip tar gz xz
    zst 7z""".split()  # noqa: SIM905
)
_WRITERS = {
    **dict.fromkeys(JPEG, "imwrite"),
    **dict.fromkeys(RADIANCE, "write_hdr"),
    VIDEO: "VideoWriter",
}


def broken_promise(name: object, written: Sequence[str], writer: str) -> str | None:
    """Returns what to say if the name promises another format than the writer's `written` suffixes
    do.
    """
    if not isinstance(name, str | os.PathLike):
        return None
    _, dot, end = os.fsdecode(name).rpartition(".")
    suffix = dot + end.lower()
    if suffix in written or suffix not in (*FOREIGN, *_FLOATS, *_WRITERS):
        return None
    if writer == "save" and suffix == ".npz":
        return f"save writes .jpg files; end the name in .jpg, or for {suffix} call numpy.savez"
    other = f"; for a {suffix} file, call {_WRITERS[suffix]}" if suffix in _WRITERS else ""
    return (
        f"{writer} writes {written[0]} files, and {os.fsdecode(name)} is named like another format;"
        f" end the name in {written[0]}{other}"
    )
