"""Changes the exposure and the colour map of a stream's previews slowly, to avoid flicker."""

from typing import TypeVar

from .colormap import SMOOTHING_FRAMES, ColourMap
from .render import AnalysedPicture

Picture = TypeVar("Picture", bound=AnalysedPicture)

LARGEST_LAG = 3 * 256  # three stops: after a cut the preview must not stay black or white


class PreviewSmoother:
    """Carries the preview's settings from one frame to the next."""

    def __init__(self) -> None:
        self._white: int | None = None
        self._colour_maps: dict[object, ColourMap] = {}  # by the type of pixel
        self._frames_until_data = 0

    def smoothed(self, source: Picture) -> Picture:
        """Returns the source with its exposure or colour map smoothed over earlier frames."""
        if source.shown:
            return source.replace(shown=self.smoothed(source.shown))
        if not source.pixel_type.is_integer:
            colour_map = self._steady_colour_map(source)
            source = (
                source if colour_map is source.colour_map else source.replace(colour_map=colour_map)
            )
        if source.colour_map:
            colour_map = source.colour_map.smoothed_with(self._colour_maps.get(source.pixel_type))
            self._colour_maps[source.pixel_type] = colour_map
            return source.replace(colour_map=colour_map)
        if source.white is None:
            return source  # a black frame says nothing about the scene
        lag = 0 if self._white is None else self._white - source.white
        lag = int(lag * (1 - 1 / SMOOTHING_FRAMES))
        self._white = source.white + min(max(lag, -LARGEST_LAG), LARGEST_LAG)
        return source.replace(white=self._white)

    def _steady_colour_map(self, source: AnalysedPicture) -> ColourMap | None:
        """Returns a float frame's colour map, or None for tone mapping, without rapid switching.

        A colour-mapped stream stays colour-mapped. A tone-mapped stream switches only after several
        consecutive data frames. A mask may be just a title before a grey film, so a mask does not
        decide for frames with more values.
        """
        earlier = self._colour_maps.get(source.pixel_type)
        as_data = source.data_colour_map
        if earlier and not (earlier.is_of_mask and as_data and not as_data.is_of_mask):
            return as_data or earlier
        self._colour_maps.pop(source.pixel_type, None)
        if as_data and not source.colour_map:
            self._frames_until_data = SMOOTHING_FRAMES
        elif source.colour_map and not source.colour_map.is_of_mask:
            self._frames_until_data = max(self._frames_until_data - 1, 0)
        return None if self._frames_until_data else source.colour_map
