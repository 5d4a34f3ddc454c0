"""Between a whole file of another format and the codec, both ways."""

import dataclasses
from typing import Any, NamedTuple

from numpy.typing import NDArray

from .. import codec
from ..backends.protocol import Backend
from ..errors import check_bytes, damaged
from ..formats import array_files, sniff, source_file
from ..formats.exr import picture as exr
from ..formats.radiance import header, picture
from ..options import EncodeOptions
from . import decoding, images


class Original(NamedTuple):
    suffix: str
    size: int
    header: str | None = None  # Radiance's


def source_of_radiance(
    backend: Backend, data: bytes, options: EncodeOptions, max_pixels: int
) -> codec.Source:
    found = picture.read(data, max_pixels)
    preview = images.own_preview(backend, found.rgbe.shape[:2], options)
    xyz = header.is_xyz(found.header.text)
    source = codec.source_of(backend, backend.upload(found.rgbe), xyz=xyz)
    chunk = source_file.to_chunk(found)
    notes = sniff.about_tail(memoryview(data)[found.offsets[-1] :])
    return dataclasses.replace(
        source, chunks={source_file.TAG: chunk}, preview=preview, notes=notes
    )


def source_of_array_file(
    backend: Backend, data: bytes, options: EncodeOptions, max_pixels: int
) -> codec.Source:
    array, chunks = array_files.read(data, max_pixels)
    if array.dtype.kind == "f" and array.itemsize > 4:
        raise ValueError(
            f"it holds {array.dtype.name}, and the profile 'float' has no coder for more than 32 "
            "bits; --lossy rounds it to RGBE"
        )
    options = dataclasses.replace(options, profile="float") if array.dtype.kind == "f" else options
    source = images.source_of(backend, images.view_image(array, options.profile), options)
    notes = sniff.about_tail(chunks[array_files.TAG][-1])
    return dataclasses.replace(source, chunks=chunks, notes=notes)


def source_of_exr(
    backend: Backend, found: exr.Exr, options: EncodeOptions, max_pixels: int
) -> codec.Source:
    def source_of(array: NDArray[Any], options: EncodeOptions) -> codec.Source:
        return images.source_of(backend, images.view_image(array, "float"), options)

    (main, *others), chunks = exr.as_arrays(found)
    check_bytes(sum(array.nbytes for array in (main, *others)), max_pixels)
    further = [source_of(array, EncodeOptions(profile="float")) for array in others]
    chunks |= codec.encode_further(backend, further)
    return dataclasses.replace(source_of(main, options), chunks=chunks)


def source_of(
    backend: Backend, data: bytes, options: EncodeOptions, max_pixels: int
) -> codec.Source:
    if options.profile != "float":
        return source_of_radiance(backend, data, options, max_pixels)
    suffix = sniff.float_suffix(data)
    if suffix == ".exr":
        return source_of_exr(backend, exr.read(data, None, max_pixels), options, max_pixels)
    if not suffix:
        raise ValueError(
            f"the profile 'float' takes OpenEXR, PFM and .npy files, and this is "
            f"{sniff.describe(data)}; Radiance files are exact in 'compact' and 'fast'"
        )
    return source_of_array_file(backend, data, options, max_pixels)


def original_of(stored: codec.Stored) -> Original | None:
    """None if an array was encoded."""
    if exr.TAG in stored.file.chunks:
        return Original(".exr", exr.original_size(stored.file))
    if wrapping := array_files.from_container(stored.file):
        return Original(wrapping.header.suffix, wrapping.size)
    radiance = source_file.from_container(stored.file, stored.width, stored.height)
    return Original(".hdr", radiance.size, radiance.header.text) if radiance else None


def restored_suffix(stored: codec.Stored) -> str:
    original = original_of(stored)
    return original.suffix if original else ".npy" if stored.form else ".hdr"


def restore(backend: Backend, stored: codec.Stored, max_pixels: int, threads: int) -> bytes:
    pictures = [stored, *stored.further()]
    codec.check_size(pictures, max_pixels)
    radiance = source_file.from_container(stored.file, stored.width, stored.height)
    found = [backend.download(decoding.decode(backend, each, max_pixels)) for each in pictures]
    if exr.TAG in stored.file.chunks:
        return exr.restore(stored.file, found)
    if wrapping := array_files.from_container(stored.file):
        return wrapping.around(found[0])
    if stored.form:
        return array_files.write(found[0], ".npy")
    if not radiance:
        return picture.write(
            found[0], picture.standard_recipe(stored.width, stored.height), threads
        )
    data = picture.write(found[0], radiance.recipe(), threads)
    if not radiance.matches(data):
        raise damaged("the restored Radiance file fails its checksum")
    return data
