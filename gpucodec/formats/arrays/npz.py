"""The .npz input format: named values and their metadata in a NumPy ZIP archive."""

import io
import re
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

from ...backends import Backend
from ...backends.host import HostBackend
from ...codec import lazy_array, named_sources, sources
from ...codec.lazy_array import LazyArray
from ...container import metadata as metadata_chunks
from ...container.stored import Stored
from ...errors import DamagedOriginalError, check_bytes
from ...options import DecodeOptions, EncodeOptions
from ..protocol import Picture, ReadOptions, Restored
from . import array_files, axes

SUFFIX = ".npz"
METADATA_MEMBER = "metadata.json"
_FIRST_MEMBER = re.compile(rb"PK\x03\x04.{22}(..)..", re.DOTALL)  # captures the name length
# The start of a member that `write` made: not compressed, and dated 1 January 1980.
_OWN_MEMBER = re.compile(rb"PK\x03\x04\x14\0\0[\0\x08]\0\0\0\0\x21\0")
# Matches characters that could allow path traversal on extraction, or be mistaken for an escape.
_UNSAFE = re.compile(r"\.(?=\.)|\.(?=/)|^/|/(?=/)|[\\\x01-\x1f]|(?<=^.):|%(?=[0-9A-F]{2})")
_ESCAPE = re.compile("%([0-9A-F]{2})")
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, OSError)
_MAX_NAMES_IN_ERROR = 20

Value = NDArray[Any] | bytes


class Contents(NamedTuple):
    """The values of an .npz file, and the JSON text of its metadata."""

    values: dict[str, Value]
    metadata: bytes | None


def keys_for(values: Mapping[str, Value], has_metadata: bool) -> list[str]:
    """Returns the key under which `numpy.load` will find each named value.

    Characters that are unsafe in a path are percent-encoded, such as %2E for a dot. The last dot of
    a name that equals another member's file name is also encoded, because NumPy would otherwise
    return that member, and so is that of bytes that are named like an array or the metadata.
    """
    keys = [_UNSAFE.sub(lambda match: f"%{ord(match[0]):02X}", name) for name in values]
    members = {f"{key}.npy" for key in keys} | ({METADATA_MEMBER} if has_metadata else set())
    for key, value in zip(keys, values.values(), strict=True):
        if isinstance(value, bytes) and (key.endswith(".npy") or key == METADATA_MEMBER):
            members.add(key)
    return ["%2E".join(key.rsplit(".", 1)) if key in members else key for key in keys]


def write(values: Mapping[str, Value], metadata: bytes | None) -> bytes:
    """Returns an uncompressed .npz file that holds the values and the JSON metadata."""
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:

        def add(name: str, data: bytes) -> None:
            member = zipfile.ZipInfo(name)  # the default date is fixed, for reproducible output
            member.create_system = 3
            member.external_attr = 0o100644 << 16
            archive.writestr(member, data)

        for key, value in zip(keys_for(values, metadata is not None), values.values(), strict=True):
            if isinstance(value, bytes):
                add(key, value)
            else:
                add(f"{key}.npy", array_files.write(value, ".npy"))
        if metadata is not None:
            add(METADATA_MEMBER, metadata)
    return file.getvalue()


def recognises(data: bytes) -> bool:
    match = _FIRST_MEMBER.match(data)
    end = match.end() + int.from_bytes(match[1], "little") if match else 0
    return data[:end].endswith(b".npy") or bool(_OWN_MEMBER.match(data))


def read(data: bytes, max_pixels: int) -> Contents:
    """Reads an .npz file, and undoes the percent-encoding that `write` applied to the names."""
    values: dict[str, Value] = {}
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
                elif key in values:
                    raise ValueError(f"its member {member.filename!r} is not uniquely named")
                elif key == member.filename:
                    values[key] = content
                else:
                    values[key] = array_files.read(content, max_pixels, may_be_empty=True)[0]
    except _ZIP_ERRORS as error:
        raise DamagedOriginalError(f"the .npz file is cut short or damaged ({error})") from error
    if not values:
        raise ValueError("the .npz file holds no arrays")
    names = [_ESCAPE.sub(lambda match: chr(int(match[1], 16)), key) for key in values]
    unescaped = dict(zip(names, values.values(), strict=True))
    is_escaped = keys_for(unescaped, metadata is not None) == list(values)
    return Contents(unescaped if is_escaped else values, metadata)


def no_such_array(name: object, names: Sequence[str]) -> ValueError:
    listed = ", ".join(map(repr, names[:_MAX_NAMES_IN_ERROR])) + ", ..." * (
        len(names) > _MAX_NAMES_IN_ERROR
    )
    return ValueError(f"it has no array {name!r}; it has {listed}")


def choose(values: dict[str, LazyArray], name: str | None) -> LazyArray:
    """Returns the value called `name`; or for None, the first picture, or else the first value."""
    if name is None:
        pictures = (each for each in values.values() if not each.on_host)
        return next(pictures, next(iter(values.values())))
    if name not in values:
        raise no_such_array(name, list(values))
    return values[name]


def restore(backend: Backend, stored: Stored, options: DecodeOptions) -> Restored:
    """Decodes the named values of a gpucodec file into an .npz file."""
    lazy = lazy_array.of_named_values(stored, options.max_pixels)
    metadata = metadata_chunks.metadata_text(stored)
    lazy_array.check_limits(lazy.values(), options.max_pixels)
    values = {
        name: each.on_host() if each.on_host else backend.download(each.read(backend, None, None))
        for name, each in lazy.items()
    }
    notes = tuple(
        f"the array {name!r} is called {key!r} in the .npz file, where its own name is not safe"
        for name, key in zip(values, keys_for(values, metadata is not None), strict=True)
        if key != name
    )
    return Restored(write(values, metadata), notes)


def list_arrays_in_npz(data: bytes, max_pixels: int) -> dict[str, LazyArray]:
    values = read(data, max_pixels).values
    has_only_pictures = all(map(_has_rows, values.values()))
    return {name: _lazy_value(value, has_only_pictures) for name, value in values.items()}


def _has_rows(value: Value) -> bool:
    return not isinstance(value, bytes) and value.ndim > 1 and value.size > 0


def _lazy_value(value: Value, has_only_pictures: bool) -> LazyArray:
    if isinstance(value, bytes):
        return lazy_array.of_bytes(len(value), lambda: value)
    if not _has_rows(value):
        return lazy_array.of_array(value)._replace(on_host=lambda: value, has_rows=False)
    lazy = lazy_array.of_array(value, axes.guess(value.shape).rows_axis)
    is_small = not has_only_pictures and value.size <= named_sources.MAX_TINY_ELEMENTS
    return lazy._replace(on_host=lambda: value) if is_small else lazy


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
        values, metadata = read(data, read_options.max_pixels)
        plain = {
            name: value if isinstance(value, bytes) else HostBackend(1).adopt(value)
            for name, value in values.items()
        }
        if write(plain, metadata) != data:
            raise ValueError(
                "another program wrote this .npz file, and its bytes could not be restored; to "
                "store its arrays, call gpucodec.save(output, numpy.load(path))"
            )
        viewed = named_sources.view_named(plain, None, options)
        if metadata is not None:
            metadata_chunks.parse_metadata(metadata)
            viewed = viewed._replace(
                chunks=viewed.chunks | {metadata_chunks.METADATA_TAG: [metadata]}
            )
        return named_sources.to_source(backend, viewed, options)

    def open_original_array(self, data: bytes, options: DecodeOptions) -> LazyArray:
        return choose(list_arrays_in_npz(data, options.max_pixels), options.layer)

    def frame_rate(self, data: bytes) -> None:
        return None

    def is_same(self, first: bytes, second: bytes, max_pixels: int) -> bool:
        return first == second

    def read_picture(self, data: bytes, read_options: ReadOptions) -> Picture:
        raise ValueError("an .npz file holds named arrays, which are never rounded; omit --lossy")


NPZ = _Npz()
