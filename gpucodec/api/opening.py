"""Opens a caller's file, and warns of what is odd about it."""

from .. import originals
from ..backends import Backend
from ..engine import surprises
from ..errors import DamagedError, NoHdrLayerError
from ..formats import container
from ..formats.stored import Stored, open_stored

SEVERAL_PICTURES = (
    "more pictures follow the first, and only that is read; to read them in turn, call imread "
    "again and again on one open, seekable file"
)


def open_file(data: bytes, backend: Backend | None = None) -> Stored:
    """Opens one of our files. An error about another kind names the call that takes it.

    Given the `backend` that will decode all of it, the layer is copied to where that reads.
    """
    try:
        stored = open_stored(data, backend.host_bytes if backend else None, salvages=True)
    except NoHdrLayerError as error:
        raise NoHdrLayerError(f"{error}{originals.advice_on(data)}") from None
    if stored.file.damage:
        raise DamagedError(f"{stored.file.damage}{originals.advice_on_damage(stored)}")
    if container.start_of_next(data, stored.file.layout):
        surprises.warn(SEVERAL_PICTURES)
    return stored
