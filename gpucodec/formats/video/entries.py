"""What is known of one frame before it is decoded."""

import enum
from typing import NamedTuple

from ...errors import DamagedError, LimitError, NewerVersionError, NoHdrLayerError
from .. import container
from ..matroska.ebml import Read
from ..matroska.tracks import Block
from .labels import Label, label_of


class State(enum.Enum):
    """Whether a frame's HDR layer can be read."""

    WHOLE = "its HDR layer passed its checksum"
    UNREAD = "it may well be whole, but needs a newer release or higher limits"
    DAMAGED = "it is damaged"
    FOREIGN = "it has no HDR layer"


class Entry(NamedTuple):
    """One frame of a video."""

    block: Block
    state: State
    label: Label | None = None

    @property
    def is_intact(self) -> bool:
        return self.state in (State.WHOLE, State.UNREAD)


def examine(read: Read, block: Block, most_bytes: int) -> Entry:
    try:
        file = container.read(block.read(read, most_bytes))
        return Entry(block, State.WHOLE, label_of(file))
    except (NewerVersionError, LimitError):
        return Entry(block, State.UNREAD)
    except NoHdrLayerError:
        return Entry(block, State.FOREIGN)
    except DamagedError:
        return Entry(block, State.DAMAGED)
