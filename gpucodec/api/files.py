"""Pictures by the name of their file."""

import io
import os
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .. import originals
from ..engine import arrays, images, selection, surprises
from ..engine.opening import open_backend
from ..errors import naming
from ..formats import container, names
from ..options import AS_STORED, FLOAT_DTYPES, MAX_PIXELS, DecodeOptions, check_dtype, exact_profile
from ..system import atomic, binary
from .opening import SEVERAL_PICTURES, select
from .pictures import encode

File = str | os.PathLike[str] | BinaryIO


def imwrite(file: File, image: Any, **options: Any) -> None:
    """Writes an image as a JPEG file with an HDR layer, and keeps every bit of it.

    Args:
        file: A path, or a binary file that is open for writing. A file at that path is replaced,
            but only once the new one is complete.
        image: As for `encode`.
        **options: Those of `encode`. Unless a profile is named, floats get "float", integers get
            "exact", and RGBE gets "compact", or "fast" with a `preview_scale`. uint8 H x W x 4
            counts as RGBE, so RGBA needs `profile="exact"`, though RGB does not.

    Raises:
        ValueError: The name promises another format; the image is float64, and no profile is named;
            or as for `encode`.
        OSError: It cannot be written, or the path is not a regular file.
    """
    check_target(file, "imwrite")
    if "profile" not in options:
        image = arrays.computed(image)
        pixels = arrays.view(image, "image")
        options["profile"] = _exact_profile(pixels, options)
        if images.own_type(pixels).is_rgbe:
            surprises.check_default_profile(pixels)
    write_to(file, encode(image, **options))


def check_target(file: File, call: str) -> None:
    """Refuses what is no place for a JPEG file."""
    is_path = isinstance(file, str | os.PathLike)
    if not is_path and not hasattr(file, "write"):
        what = "image" if call == "imwrite" else "arrays"
        raise TypeError(
            f"file is a {type(file).__name__}; call {call}(path or binary file, {what})"
        )
    name = file if is_path else getattr(file, "name", None)
    if problem := names.broken_promise(name, names.JPEG, call):
        raise ValueError(problem)


def write_to(file: File, data: bytes) -> None:
    if isinstance(file, str | os.PathLike):
        atomic.replace(Path(file), data)
    else:
        binary.check(file, "wb")
        binary.write(file, data)


def _exact_profile(image: arrays.View, options: dict[str, Any]) -> str:
    if image.dtype == "float64":
        raise ValueError(
            "image is float64, and no profile keeps 64 bits; convert it to float32, which is kept "
            'exactly, or pass profile="compact" to round it to RGBE'
        )
    return exact_profile(images.own_type(image), options.get("preview_scale"))


def imread(
    file: File,
    *,
    dtype: Any = None,
    region: Any = None,
    layer: str | None = None,
    out: Any = None,
    backend: str = "auto",
    threads: int | None = None,
    max_pixels: int = MAX_PIXELS,
) -> Any:
    """Reads the HDR picture in one of our JPEG files, or in a Radiance, OpenEXR, PFM or .npy file.

    Args:
        file: A path, or a binary file, which is read from its position on. If more pictures
            follow, a seekable file is left at the next.
        dtype: A float type to convert to. By default floats and integers come as they are
            stored, RGBE as float32 RGB, and an OpenEXR pass of integers as float64.
        region: `np.s_[top:bottom, left:right]`, to decode only that.
        layer: One named array, or one pass of an OpenEXR file. By default it is the first.
        out: An array to fill, as for `decode`.
        backend: As for `decode`.
        threads: As for `decode`.
        max_pixels: As for `decode`.

    Returns:
        `out`, or a new NumPy array; on the backend "cuda", a CuPy array.

    Raises:
        NoHdrLayerError: It is a JPEG that was re-saved or is not ours, or another kind of file.
        OSError: It cannot be read.
        Error, ValueError: As for `decode`.
    """
    target = None if out is None else arrays.view(out, "out")
    wanted = AS_STORED if dtype is None else check_dtype(dtype, FLOAT_DTYPES)
    options = DecodeOptions(
        dtype=wanted, backend=backend, threads=threads, max_pixels=max_pixels, layer=layer
    )
    data = bytes_in(file)
    runs_on = open_backend(options, target.device if target else None)
    with naming(name_of(file)), runs_on.active():
        selected = originals.select_original(data, options)
        if selected:
            leave_what_follows(file, data, selected)
        else:
            selected = select(first_file_in(file, data), runs_on, options, region is None)
        if target and selected.as_floats and target.dtype not in arrays.FLOATS:
            raise ValueError(
                f"out is {target}, and imread gives floats for this; `decode` gives it as stored"
            )
        if not target and dtype is None and selected.as_floats:
            conversion = np.dtype(selected.as_floats)
            return selected.read(runs_on, conversion, selection.region_of(region, selected))
        return selection.deliver(runs_on, selected, options, region, out)


def name_of(file: File) -> str:
    return str(file) if isinstance(file, str | os.PathLike) else "file"


def leave_what_follows(file: File, data: bytes, selected: selection.Selection) -> None:
    """Leaves an open file at the original that follows the one just read, if any does."""
    tail = data[len(data) - selected.bytes_after :]
    if originals.by_contents(tail) and not _step_back(file, len(tail)):
        surprises.warn(SEVERAL_PICTURES)


def first_file_in(file: File, data: bytes) -> bytes:
    """Returns the first of several JPEG files in an open file, and leaves that at the next."""
    end = None if isinstance(file, str | os.PathLike) else container.start_of_next(data)
    return data[:end] if end and _step_back(file, len(data) - end) else data


def _step_back(file: Any, count: int) -> bool:
    """Leaves that many bytes of an open file for the next call. Returns False if it cannot."""
    if not getattr(file, "seekable", bool)():
        return False
    file.seek(file.tell() - count, io.SEEK_SET)
    return True


def bytes_in(file: File) -> bytes:
    if isinstance(file, str | os.PathLike):
        return Path(file).read_bytes()
    if not hasattr(file, "read"):
        raise TypeError(
            f"file is a {type(file).__name__}; pass a path or a binary file. For a file's bytes, "
            "pass io.BytesIO(data), or call decode(data)"
        )
    binary.check(file, "rb")
    data = bytes(file.read())
    if not data and getattr(file, "seekable", bool)() and file.tell():
        raise ValueError("file is at its end; call file.seek(0) first")
    return data
