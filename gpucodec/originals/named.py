"""Files of named arrays. They have no original, and are restored as .npz files."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from .. import codec
from ..backends import Backend
from ..engine import decoding, images, selection
from ..engine.selection import Selection
from ..formats import axes, named, npz
from ..formats.stored import Stored
from ..options import DecodeOptions, EncodeOptions
from .protocol import Picture, Reading, Restored

Value = TypeVar("Value")

_MOST_LISTED = 20


def no_such_array(name: object, names: Sequence[str]) -> ValueError:
    listed = ", ".join(map(repr, names[:_MOST_LISTED])) + ", ..." * (len(names) > _MOST_LISTED)
    return ValueError(f"it has no array {name!r}; it has {listed}")


def choose(pictures: dict[str, Value], name: str | None) -> Value:
    """Returns the array of that name, or with none the first."""
    if name is None:
        return next(iter(pictures.values()))
    if name not in pictures:
        raise no_such_array(name, list(pictures))
    return pictures[name]


def restore(backend: Backend, stored: Stored, options: DecodeOptions) -> Restored:
    pictures = named.pictures_by_name(stored)
    metadata = named.metadata_text(stored)
    arrays = decoding.decode(backend, list(pictures.values()), options.max_pixels)
    keys = npz.keys_for(pictures, metadata is not None)
    notes = tuple(
        f"the array {name!r} is called {key!r} in the .npz file, where its own name is not safe"
        for name, key in zip(pictures, keys, strict=True)
        if key != name
    )
    on_host = dict(zip(pictures, map(backend.download, arrays), strict=True))
    return Restored(npz.write(on_host, metadata), notes)


def select_all_in_npz(data: bytes, max_pixels: int) -> dict[str, Selection]:
    return {
        name: selection.of_array(array, axes.guess(array.shape).rows_axis)
        for name, array in npz.read(data, max_pixels).arrays.items()
    }


class _Npz:
    """The .npz files that `restore` writes. They are stored as the named arrays that they hold."""

    name = ".npz"
    suffixes: tuple[str, ...] = (npz.SUFFIX,)
    holds_floats = True
    has_layers = True

    def recognises(self, data: bytes) -> bool:
        return npz.recognises(data)

    def to_source(
        self, backend: Backend, data: bytes, options: EncodeOptions, reading: Reading
    ) -> codec.Source:
        arrays, metadata = npz.read(data, reading.max_pixels)
        plain = {
            name: np.ascontiguousarray(array, array.dtype.newbyteorder("="))
            for name, array in arrays.items()
        }
        if npz.write(plain, metadata) != data:
            raise ValueError(
                "another program wrote this .npz file, and its bytes could not be restored; to "
                "store its arrays, call gpucodec.save(output, numpy.load(path))"
            )
        viewed = images.view_named(plain, None)
        if metadata is not None:
            named.parse_metadata(metadata)
            viewed = viewed._replace(chunks=viewed.chunks | {named.METADATA_TAG: [metadata]})
        return images.to_named_source(backend, viewed, options)

    def select_original(self, data: bytes, options: DecodeOptions) -> Selection:
        return choose(select_all_in_npz(data, options.max_pixels), options.layer)

    def frame_rate(self, data: bytes) -> None:
        return None

    def is_same(self, first: bytes, second: bytes, max_pixels: int) -> bool:
        return first == second

    def read_picture(self, data: bytes, reading: Reading) -> Picture:
        raise ValueError("an .npz file holds named arrays, which are never rounded; omit --lossy")


NPZ = _Npz()
