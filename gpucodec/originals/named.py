"""Files of named arrays. They have no original, and are restored as .npz files."""

from collections.abc import Sequence

from ..backends import Backend
from ..engine import decoding
from ..formats import named, npz
from ..formats.stored import Stored
from ..options import DecodeOptions
from .protocol import Restored

_MOST_LISTED = 20


def no_such_array(name: object, names: Sequence[str]) -> ValueError:
    listed = ", ".join(map(repr, names[:_MOST_LISTED])) + ", ..." * (len(names) > _MOST_LISTED)
    return ValueError(f"it has no array {name!r}; it has {listed}")


def choose(pictures: dict[str, Stored], name: str | None) -> Stored:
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
    notes = tuple(
        f"the array {name!r} is called {npz.member_name(name)!r} there, which is safe in a path"
        for name in pictures
        if npz.member_name(name) != name
    )
    return Restored(
        npz.write(zip(pictures, map(backend.download, arrays), strict=True), metadata), notes
    )
