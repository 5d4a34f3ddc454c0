"""Named arrays and their metadata, in one file."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .. import codec, originals
from ..backends import Backend
from ..engine import decoding, images
from ..engine.opening import open_backend
from ..engine.selection import Selection, region_of
from ..errors import check_bytes, naming
from ..options import MAX_PIXELS, DecodeOptions, EncodeOptions, check_choice
from ..originals.named import no_such_array
from . import files
from .files import File
from .opening import open_file


def save(
    file: File, arrays: Mapping[str, Any], metadata: Mapping[str, Any] | None = None, **options: Any
) -> None:
    """Writes named arrays as one JPEG file, and keeps every bit. The preview shows the first.

    Args:
        file: As for `imwrite`.
        arrays: Up to 1024 arrays that the profile "exact" takes, each of any type and size. uint8
            H x W x 4 is four channels, and never RGBE. A name is any text of up to 1024 bytes.
        metadata: What JSON can hold, up to 16 MiB and 64 levels. NumPy's scalars and arrays
            become numbers and lists. `info(data).metadata` gives it back.
        **options: Those of `encode`. The profile is always "exact".

    Raises:
        ValueError, TypeError: An array, a name, the metadata or an option is not taken.
        LimitError: One of them is past its limit.
        OSError: It cannot be written, or the path is not a regular file.
    """
    files.check_target(file, "save")
    if not isinstance(arrays, Mapping):
        raise TypeError(
            f"arrays is a {type(arrays).__name__}; pass a dict of them, or call imwrite"
        )
    check_choice("profile", options.setdefault("profile", "exact"), ["exact"])
    checked = EncodeOptions.given_to("save", options)
    viewed = images.view_named(arrays, metadata)
    backend = open_backend(checked, viewed.device)
    with backend.active():
        data = codec.encode(backend, images.to_named_source(backend, viewed, checked), checked)
    files.write_to(file, data)


def load(
    file: File,
    names: Iterable[str] | None = None,
    *,
    region: Any = None,
    backend: str = "auto",
    threads: int | None = None,
    max_pixels: int = MAX_PIXELS,
) -> dict[str, Any]:
    """Reads a file's arrays: those that `save` wrote, or the passes of an OpenEXR file.

    Any other picture is one array called "image". RGBE comes as float32 RGB.

    Args:
        file: As for `imread`.
        names: The arrays that are wanted; by default all. No other is decoded.
        region: `np.s_[top:bottom, left:right]`, to decode only that part of each.
        backend: As for `decode`.
        threads: As for `decode`.
        max_pixels: As for `decode`.

    Returns:
        A dict in the order saved, of NumPy arrays; on the backend "cuda", of CuPy arrays.

    Raises:
        ValueError: It has no array of one of the names.
        Error, OSError: As for `imread`.
    """
    options = DecodeOptions(backend=backend, threads=threads, max_pixels=max_pixels)
    data = files.bytes_in(file)
    runs_on = open_backend(options)
    with naming(files.name_of(file)), runs_on.active():
        selections = originals.select_all_in_original(data, options)
        if selections:
            files.leave_what_follows(file, data, next(iter(selections.values())))
        else:
            selections = originals.select_all(open_file(files.first_file_in(file, data)), options)
        return read_all(runs_on, selections, names, options, region)


def read_all(
    backend: Backend,
    selections: dict[str, Selection],
    names: Iterable[str] | None,
    options: DecodeOptions,
    region: Any = None,
) -> dict[str, Any]:
    """Decodes the selections that have those names."""
    if names is not None:
        wanted = dict.fromkeys([names] if isinstance(names, str) else names)
        for name in wanted:
            if name not in selections:
                raise no_such_array(name, list(selections))
        selections = {name: each for name, each in selections.items() if name in wanted}
    check_bytes(sum(each.size_in_bytes for each in selections.values()), options.max_pixels)
    pictures = [each.picture for each in selections.values() if each.picture]
    if (
        region is None and len(pictures) == len(selections) > 1
    ):  # together, a GPU is waited for once
        decoded = decoding.decode(backend, pictures, options.max_pixels, options.conversion)
        return dict(zip(selections, decoded, strict=True))
    loaded = {}
    for name, each in selections.items():
        usual = np.dtype(np.float32) if each.pixel_type.is_rgbe else None
        conversion = usual if options.conversion is None else options.conversion
        loaded[name] = each.read(backend, conversion, region_of(region, each))
    return loaded
