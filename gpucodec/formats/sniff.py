"""Says what a file seems to be, for error messages."""

RESOURCE_FORK = b"\0\x05\x16\x07"
_SIGNATURES = (
    (b"\x89PNG", "a PNG picture"),
    (b"\xff\xd8\xff", "a JPEG picture"),
    (b"v/1\x01", "an OpenEXR picture"),
    ((b"II*\0", b"MM\0*"), "a TIFF picture"),
    (b"GIF8", "a GIF picture"),
    ((b"PF\n", b"Pf\n", b"PF\r", b"Pf\r", b"PF ", b"Pf "), "a PFM picture"),
    (b"\x93NUMPY", "a NumPy array"),
    (b"\x53\x80\xf6\x34", "a Softimage picture"),
    (b"\x1a\x45\xdf\xa3", "a Matroska video"),
    (b"RIFF", "a RIFF file (WebP, AVI or WAV)"),
    (b"PK\x03\x04", "a ZIP archive"),
    (b"\x1f\x8b", "a gzip archive"),
    (b"ENVI", "an ENVI header"),
    ((b"\x5c\x01\0\0", b"\0\0\x01\x5c"), "an Analyze or NIfTI header"),
    (RESOURCE_FORK, "a macOS resource fork"),
    (b"version https://git-lfs", "a Git LFS pointer (run `git lfs pull`)"),
    ((b"<!DOCTYPE", b"<!doctype", b"<html"), "a web page"),
    ((b"\xff\xfe", b"\xfe\xff"), "UTF-16 text"),
)


_FLOAT_SUFFIXES = {"an OpenEXR picture": ".exr", "a PFM picture": ".pfm", "a NumPy array": ".npy"}


def float_suffix(data: bytes) -> str | None:
    return _FLOAT_SUFFIXES.get(_known_kind(data) or "")


def _is_text(data: bytes) -> bool:
    return all(byte >= 32 or byte in b"\t\r\n" for byte in data)


def _known_kind(data: bytes) -> str | None:
    return next((kind for start, kind in _SIGNATURES if data.startswith(start)), None)


def is_other_binary(data: bytes) -> bool:
    """Such a file may well contain a Radiance header, as our own JPEG files do."""
    return bool(_known_kind(data)) and not _is_text(data[:16])


def describe(data: bytes) -> str:
    if not data:
        return "an empty file"
    if data.startswith((b"#?RADIANCE", b"#?RGBE")):
        return "a Radiance picture"
    return _known_kind(data) or (
        "text" if _is_text(data[:256]) else "binary data of an unknown kind"
    )
