"""Changes the exposure and the colour map of a stream's previews slowly, to avoid flicker."""

import dataclasses
from typing import TypeVar

from .colormap import Look
from .render import AnalysedPicture

Picture = TypeVar("Picture", bound=AnalysedPicture)

_FOLLOW_FRAMES = 8
LARGEST_LAG = 3 * 256  # three stops: after a cut the preview must not stay black or white


class PreviewSmoother:
    """Carries the preview's settings from one frame to the next."""

    def __init__(self) -> None:
        self._white: int | None = None
        self._looks: dict[object, Look] = {}  # by the type of pixel
        self._frames_until_data = 0

    def smoothed(self, source: Picture) -> Picture:
        """Follows a scene's brightness slowly, so that previews do not flicker."""
        if source.shown:
            return dataclasses.replace(source, shown=self.smoothed(source.shown))
        if not source.pixel_type.is_integer:
            look = self._steady_look_of(source)
            source = source if look is source.look else dataclasses.replace(source, look=look)
        if source.look:
            look = source.look.following(self._looks.get(source.pixel_type))
            self._looks[source.pixel_type] = look
            return dataclasses.replace(source, look=look)
        if source.white is None:
            return source  # a black frame says nothing about the scene
        lag = 0 if self._white is None else self._white - source.white
        lag = int(lag * (1 - 1 / _FOLLOW_FRAMES))
        self._white = source.white + min(max(lag, -LARGEST_LAG), LARGEST_LAG)
        return dataclasses.replace(source, white=self._white)

    def _steady_look_of(self, source: AnalysedPicture) -> Look | None:
        """Keeps floats from going to and fro between light and data.

        Data stays data. Light becomes data only after several such frames in a row. A mask may be
        just a title before a grey film, so it decides nothing for frames with more values.
        """
        earlier = self._looks.get(source.pixel_type)
        as_data = source.look_as_data
        if earlier and not (earlier.is_of_mask and as_data and not as_data.is_of_mask):
            return as_data or earlier
        self._looks.pop(source.pixel_type, None)
        if as_data and not source.look:
            self._frames_until_data = _FOLLOW_FRAMES
        elif source.look and not source.look.is_of_mask:
            self._frames_until_data = max(self._frames_until_data - 1, 0)
        return None if self._frames_until_data else source.look
