"""Maps an N-dimensional array to one 2-D image, and records the mapping in the AXES chunk."""

import enum
import math
from typing import Any, NamedTuple

from ...container.chunks import Chunks
from ...container.hdr_layer import Container
from ...errors import damaged

TAG = b"AXES"
_MAX_COLOUR_CHANNELS = 4
_MAX_CHANNELS = 64


class Channels(enum.IntEnum):
    """The position of the channel axis: absent, last (H x W x C) or first (C x H x W)."""

    NONE = 0
    LAST = 1
    FIRST = 2


class Axes(NamedTuple):
    """An interpretation of an array's axes as batch, height, width and channels.

    Any leading axes are batch axes. Their images are stacked vertically into one image.
    """

    shape: tuple[int, ...]
    place: Channels

    @property
    def rows_axis(self) -> int:
        return len(self.shape) - (3 if self.place == Channels.LAST else 2)

    @property
    def size(self) -> tuple[int, int]:
        """Returns the height and width of one picture."""
        return self.shape[self.rows_axis], self.shape[self.rows_axis + 1]

    @property
    def channels(self) -> int:
        return self.shape[-1 if self.place == Channels.LAST else -3] if self.place else 1

    @property
    def leading(self) -> tuple[int, ...]:
        return self.shape[: -3 if self.place else -2]

    @property
    def pictures(self) -> int:
        return math.prod(self.leading)

    @property
    def stacked_shape(self) -> tuple[int, ...]:
        tail = (self.channels,) if self.place else ()
        return self.pictures * self.size[0], self.size[1], *tail

    @property
    def is_plain(self) -> bool:
        """Returns whether the array is already H x W or H x W x C, and needs no rearranging."""
        return not self.leading and self.place != Channels.FIRST

    def stack(self, array: Any) -> Any:
        """Rearranges the array as one channels-last image, with a batch stacked vertically."""
        if self.place == Channels.FIRST:
            array = array.swapaxes(-3, -2).swapaxes(-2, -1)
        return array.reshape(self.stacked_shape)

    def unstack(self, picture: Any) -> Any:
        """Returns a view of the stacked image with the original array's axes.

        The image may be a cropped region, with fewer rows or columns.
        """
        array = picture.reshape(*self.leading, len(picture) // self.pictures, *picture.shape[1:])
        return array.swapaxes(-2, -1).swapaxes(-3, -2) if self.place == Channels.FIRST else array

    def notes(self, is_frame: bool = False) -> tuple[str, ...]:
        """Returns a message that says how the shape was interpreted, unless it is unambiguous."""
        if len(self.shape) == 2 or (
            self.is_plain and self.shape[0] > _MAX_COLOUR_CHANNELS >= self.channels
        ):
            return ()
        names = ("H x W", "H x W x C", "C x H x W")[self.place]
        note = f"read the shape {self.shape} as {'N x ' * len(self.leading)}{names}"
        if self.pictures > 1 and is_frame:
            note += (
                f"; its {self.pictures} pictures are one frame of the video, which shows the "
                "first. For a frame each, pass the array to VideoWriter.extend"
            )
        elif self.pictures > 1:
            note += "; the preview shows the first picture"
        return (note,)

    def chunks(self) -> Chunks:
        return {} if self.is_plain else {TAG: [bytes([self.place])]}


def guess(shape: tuple[int, ...]) -> Axes:
    """Guesses which axis of an array holds the channels, by preferring a short axis.

    The file is restored exactly whichever axis is chosen.
    """
    if len(shape) < 2:
        raise ValueError(f"it holds no picture: its shape is {shape}")
    if len(shape) == 2 or min(shape[-3], shape[-1]) > _MAX_CHANNELS:
        return Axes(shape, Channels.NONE)
    is_last = shape[-1] <= max(_MAX_COLOUR_CHANNELS, shape[-3])
    return Axes(shape, Channels.LAST if is_last else Channels.FIRST)


def from_container(file: Container, shape: tuple[int, ...]) -> Axes | None:
    """Reads the AXES chunk. Returns None if the array was stored without rearranging its axes."""
    if TAG not in file.chunks:
        return None
    place = bytes(file.chunk(TAG).rest())
    if len(place) != 1 or place[0] > Channels.FIRST or len(shape) < 3 or 0 in shape:
        raise damaged("its AXES chunk is malformed")
    return Axes(shape, Channels(place[0]))
