"""Identifies file formats by signature and by suffix, mainly for error messages and notes."""

import os
from collections.abc import Sequence

SIGNATURE_BYTES = 512  # enough of a file's start to identify its format
RESOURCE_FORK = b"\0\x05\x16\x07"
PFM_STARTS = tuple(
    format_name + bytes([space])
    for format_name in (b"PF", b"Pf", b"PF4")
    for space in b" \t\r\n\v\f"
)
PNG_START = b"\x89PNG"
NPY_START = b"\x93NUMPY"
MATROSKA_START = b"\x1a\x45\xdf\xa3"
_SIGNATURES = (
    (PNG_START, "a PNG picture"),
    (b"\xff\xd8\xff", "a JPEG picture"),
    (b"v/1\x01", "an OpenEXR picture"),
    ((b"II*\0", b"MM\0*"), "a TIFF picture"),
    (b"GIF8", "a GIF picture"),
    (b"BM", "a BMP picture"),
    ((b"\xff\x0a", b"\0\0\0\x0cJXL "), "a JPEG XL picture"),
    (PFM_STARTS, "a PFM picture"),
    (NPY_START, "a NumPy array"),
    (b"\x53\x80\xf6\x34", "a Softimage picture"),
    (MATROSKA_START, "a Matroska video"),
    (b"RIFF", "a RIFF file (WebP, AVI or WAV)"),
    (b"PK\x03\x04", "a ZIP archive"),
    (b"\x1f\x8b", "a gzip archive"),
    ((b"\xfd7zXZ\0", b"\x28\xb5\x2f\xfd", b"BZh91AY", b"\x04\x22\x4d\x18"), "a compressed archive"),
    ((b"7z\xbc\xaf\x27\x1c", b"Rar!\x1a\x07"), "a 7-Zip or RAR archive"),
    (b"\x89HDF", "an HDF5 file"),
    (b"PAR1", "a Parquet file"),
    (b"%PDF-", "a PDF document"),
    (b"ENVI", "an ENVI header"),
    ((b"\x5c\x01\0\0", b"\0\0\x01\x5c"), "an Analyze or NIfTI header"),
    (RESOURCE_FORK, "a macOS resource fork"),
    (b"version https://git-lfs", "a Git LFS pointer (run `git lfs pull`)"),
    ((b"<!DOCTYPE", b"<!doctype", b"<html"), "a web page"),
    ((b"\xff\xfe", b"\xfe\xff"), "UTF-16 text"),
)
JPEG = (".jpg", ".jpeg")
VIDEO = ".mkv"
RADIANCE = (".hdr", ".pic", ".rgbe", ".xyze")
_FLOATS = (".exr", ".pfm", ".npy")
# Suffixes that imply another format, and are refused for JPEG outputs. Unknown suffixes are
# allowed.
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


def _is_text(data: bytes) -> bool:
    return all(byte >= 32 or byte in b"\t\r\n" for byte in data)


def _is_tar(data: bytes) -> bool:
    return data[257:263] in (b"ustar\0", b"ustar ")


def _known_format(data: bytes) -> str | None:
    if data[4:8] == b"ftyp":
        return "an MP4, HEIF or AVIF file"
    if _is_tar(data):
        return "a tar archive"
    return next((format_name for start, format_name in _SIGNATURES if data.startswith(start)), None)


def is_other_binary(data: bytes) -> bool:
    """Returns whether the data starts with the signature of a known non-Radiance binary format.

    Such a file may still contain a Radiance header, as gpucodec's JPEGs do.
    """
    return _is_tar(data) or (bool(_known_format(data)) and not _is_text(data[:16]))


def is_radiance(data: bytes) -> bool:
    return data.startswith((b"#?RADIANCE", b"#?RGBE"))


def note_on_tail(tail: bytes | memoryview) -> tuple[str, ...]:
    """Returns a note about trailing bytes after a file's picture, unless they are only padding."""
    start = bytes(tail[:256]).lstrip(b"\0\r\n \x1a")
    if is_radiance(start) or _known_format(start):
        return (
            f"its picture is followed by {describe(start)}. All of it is kept, but only the first "
            "picture is shown and decoded",
        )
    return (
        (f"the {len(tail)} bytes after its picture are kept as they are",) if len(tail) > 64 else ()
    )


def describe(data: bytes) -> str:
    """Returns a phrase for the data's apparent format, such as "a PNG picture"."""
    if not data:
        return "an empty file"
    if is_radiance(data):
        return "a Radiance picture"
    if not data[:256].strip(b"\0"):
        return "zeros, as a crash or a failed copy leaves"
    return _known_format(data) or (
        "text" if _is_text(data[:256]) else "binary data of an unknown kind"
    )


def suffix_mismatch(name: object, written: Sequence[str], writer: str) -> str | None:
    """Returns an error message if the file name's suffix implies a format that is not written.

    `writer` is the name of the writing function, and `written` lists the suffixes of its format.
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
