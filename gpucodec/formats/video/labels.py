"""What a frame says of itself. It rides in the JPEG, so that no remuxing can lose it."""

import struct
from typing import NamedTuple

from ..chunks import Chunks
from ..container import Container

LABEL_TAG = b"fram"  # in lower case, so a reader may skip it
_FIELDS = struct.Struct("<Qq")


class Label(NamedTuple):
    """A frame's number, and the name of its original."""

    number: int
    name: str = ""  # of the file that it came from, with / between folders
    modified: int = 0  # that file's time, in nanoseconds

    def chunks(self) -> Chunks:
        name = self.name.encode("utf-8", "surrogateescape")
        return {LABEL_TAG: [_FIELDS.pack(self.number, self.modified), name]}


def label_of(file: Container) -> Label | None:
    if LABEL_TAG not in file.chunks:
        return None
    cursor = file.chunk(LABEL_TAG)
    number, modified = cursor.fields(_FIELDS)
    return Label(number, bytes(cursor.rest()).decode("utf-8", "surrogateescape"), modified)
