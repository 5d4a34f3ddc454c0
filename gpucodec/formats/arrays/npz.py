"""The .npz input format: named arrays and their metadata in a NumPy ZIP archive."""

import io
import re
import zipfile
import zlib
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...backends import Backend
from ...codec import decoder, lazy_array, sources
from ...codec.lazy_array import LazyArray
from ...container import named
from ...container.stored import Stored
from ...errors import DamagedOriginalError, check_bytes
from ...options import DecodeOptions, EncodeOptions
from ..protocol import Picture, ReadOptions, Restored
from . import array_files, axes

SUFFIX = ".npz"
METADATA_MEMBER = "metadata.json"
_FIRST_MEMBER = re.compile(rb"PK\x03\x04.{22}(..)..", re.DOTALL)  # captures the name length
# Matches characters that could allow path traversal on extraction, or be mistaken for an escape.
_UNSAFE = re.compile(r"\.(?=\.)|\.(?=/)|^/|/(?=/)|[\\\x01-\x1f]|(?<=^.):|%(?=[0-9A-F]{2})")
_ESCAPE = re.compile("%([0-9A-F]{2})")
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, OSError)
_MAX_NAMES_IN_ERROR = 20

Value = TypeVar("Value")


class Contents(NamedTuple):
    """The arrays of an .npz file, and the JSON text of its metadata."""

    arrays: dict[str, NDArray[Any]]
    metadata: bytes | None


def keys_for(names: Collection[str], has_metadata: bool) -> list[str]:
    """Returns the key under which `numpy.load` will find each named array.

    Characters that are unsafe in a path are percent-encoded, such as %2E for a dot. The last dot of
    a name that equals another member's file name is also encoded, because NumPy would otherwise
    return that member.
    """
    keys = [_UNSAFE.sub(lambda match: f"%{ord(match[0]):02X}", name) for name in names]
    members = {f"{key}.npy" for key in keys} | ({METADATA_MEMBER} if has_metadata else set())
    return ["%2E".join(key.rsplit(".", 1)) if key in members else key for key in keys]


def write(arrays: Mapping[str, NDArray[Any]], metadata: bytes | None) -> bytes:
    """Returns an uncompressed .npz file that holds the arrays and the JSON metadata."""
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:

        def add(name: str, data: bytes) -> None:
            member = zipfile.ZipInfo(name)  # the default date is fixed, for reproducible output
            member.create_system = 3
            member.external_attr = 0o100644 << 16
            archive.writestr(member, data)

        for key, array in zip(keys_for(arrays, metadata is not None), arrays.values(), strict=True):
            add(f"{key}.npy", array_files.write(array, ".npy"))
        if metadata is not None:
            add(METADATA_MEMBER, metadata)
    return file.getvalue()


def recognises(data: bytes) -> bool:
    match = _FIRST_MEMBER.match(data)
    end = match.end() + int.from_bytes(match[1], "little") if match else 0
    return data[:end].endswith(b".npy")


def read(data: bytes, max_pixels: int) -> Contents:
    """Reads an .npz file, and undoes the percent-encoding that `write` applied to array names."""
    arrays = {}
    metadata = None
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_bytes(sum(member.file_size for member in archive.infolist()), max_pixels)
            for member in archive.infolist():
                key = member.filename.removesuffix(".npy")
                with archive.open(member) as file:
                    content = file.read(member.file_size)  # the size bounds the decompression
                if member.filename == METADATA_MEMBER:
                    metadata = content
                elif key == member.filename or key in arrays:
                    raise ValueError(
                        f"its member {member.filename!r} is not a uniquely named .npy array"
                    )
                else:
                    arrays[key] = array_files.read(content, max_pixels)[0]
    except _ZIP_ERRORS as error:
        raise DamagedOriginalError(f"the .npz file is cut short or damaged ({error})") from error
    names = [_ESCAPE.sub(lambda match: chr(int(match[1], 16)), key) for key in arrays]
    if keys_for(names, metadata is not None) == list(arrays):
        arrays = dict(zip(names, arrays.values(), strict=True))
    return Contents(arrays, metadata)


def no_such_array(name: object, names: Sequence[str]) -> ValueError:
    listed = ", ".join(map(repr, names[:_MAX_NAMES_IN_ERROR])) + ", ..." * (
        len(names) > _MAX_NAMES_IN_ERROR
    )
    return ValueError(f"it has no array {name!r}; it has {listed}")


def choose(pictures: dict[str, Value], name: str | None) -> Value:
    """Returns the entry called `name`, or the first entry if `name` is None."""
    if name is None:
        return next(iter(pictures.values()))
    if name not in pictures:
        raise no_such_array(name, list(pictures))
    return pictures[name]


def restore(backend: Backend, stored: Stored, options: DecodeOptions) -> Restored:
    """Decodes the named arrays of a gpucodec file into an .npz file."""
    pictures = named.pictures_by_name(stored)
    metadata = named.metadata_text(stored)
    arrays = decoder.decode(backend, list(pictures.values()), options.max_pixels)
    keys = keys_for(pictures, metadata is not None)
    notes = tuple(
        f"the array {name!r} is called {key!r} in the .npz file, where its own name is not safe"
        for name, key in zip(pictures, keys, strict=True)
        if key != name
    )
    on_host = dict(zip(pictures, map(backend.download, arrays), strict=True))
    return Restored(write(on_host, metadata), notes)


def list_arrays_in_npz(data: bytes, max_pixels: int) -> dict[str, LazyArray]:
    return {
        name: lazy_array.of_array(array, axes.guess(array.shape).rows_axis)
        for name, array in read(data, max_pixels).arrays.items()
    }


class _Npz:
    """Implements `InputFormat` for .npz files written by `restore`, stored as named arrays."""

    name = ".npz"
    suffixes: tuple[str, ...] = (SUFFIX,)
    holds_floats = True
    has_layers = True

    def recognises(self, data: bytes) -> bool:
        return recognises(data)

    def to_source(
        self, backend: Backend, data: bytes, options: EncodeOptions, read_options: ReadOptions
    ) -> sources.Source:
        arrays, metadata = read(data, read_options.max_pixels)
        plain = {
            name: np.ascontiguousarray(array, array.dtype.newbyteorder("="))
            for name, array in arrays.items()
        }
        if write(plain, metadata) != data:
            raise ValueError(
                "another program wrote this .npz file, and its bytes could not be restored; to "
                "store its arrays, call gpucodec.save(output, numpy.load(path))"
            )
        viewed = sources.view_named(plain, None)
        if metadata is not None:
            named.parse_metadata(metadata)
            viewed = viewed._replace(chunks=viewed.chunks | {named.METADATA_TAG: [metadata]})
        return sources.to_named_source(backend, viewed, options)

    def open_original_array(self, data: bytes, options: DecodeOptions) -> LazyArray:
        return choose(list_arrays_in_npz(data, options.max_pixels), options.layer)

    def frame_rate(self, data: bytes) -> None:
        return None

    def is_same(self, first: bytes, second: bytes, max_pixels: int) -> bool:
        return first == second

    def read_picture(self, data: bytes, read_options: ReadOptions) -> Picture:
        raise ValueError("an .npz file holds named arrays, which are never rounded; omit --lossy")


NPZ = _Npz()
