"""Finds Bayer mosaics and 8-bit palettes, and makes the pictures that are then coded."""

from collections.abc import Sequence

from ..backends import packing as copying
from ..backends.packing import Packing
from ..backends.protocol import Channel, Encoding
from ..backends.tables import MAX_PALETTE
from . import palette
from .forms import Form
from .glimpse import Glimpse
from .picture_planes import PicturePlanes, SurveyedPicture

_SMALLEST_MOSAIC = 16  # pixels a side
_MOSAIC_CONTRAST = 2  # real mosaics have over 5, and other pictures under 1.3
_PIXELS_PER_COLOUR = 4


def worth_trying(picture: SurveyedPicture, glimpse: Glimpse | None) -> list[Packing]:
    """Returns the packings to try. The last is the one to fall back on."""
    pixel_type = picture.pixel_type
    if not glimpse or not pixel_type.is_integer:
        return [Packing.PLAIN]
    is_large = min(picture.pixels.shape[:2]) >= _SMALLEST_MOSAIC
    if Packing.MOSAIC.takes(pixel_type) and is_large and glimpse.alternation() > _MOSAIC_CONTRAST:
        return [Packing.MOSAIC]
    if Packing.PALETTE.takes(pixel_type) and glimpse.has_few_colours():
        return [Packing.PALETTE, Packing.PLAIN]
    return [Packing.PLAIN]


def packed(
    backend: Encoding, wanted: Sequence[tuple[SurveyedPicture, Packing]]
) -> list[PicturePlanes | None]:
    """Returns each picture in that packing, or None if it has too many colours for a palette.

    A GPU is waited for once, and only if there are palettes.
    """
    colours = {
        number: Channel(copying.with_channels(backend, picture.pixels, 4), 0, 4)
        for number, (picture, packing) in enumerate(wanted)
        if packing is Packing.PALETTE
    }
    requests = [
        (words, min(MAX_PALETTE, words.pixels.size // 4 // _PIXELS_PER_COLOUR + 1))
        for words in colours.values()
    ]
    palettes = dict(zip(colours, backend.distinct(requests) if requests else [], strict=True))
    results = list[PicturePlanes | None]()
    for number, (picture, packing) in enumerate(wanted):
        coded_type = packing.coded_type(picture.pixel_type)
        unsurveyed = (Form(),) * coded_type.channels
        if packing is Packing.PLAIN:
            results.append(PicturePlanes.plain(picture))
        elif packing is Packing.MOSAIC:
            cells = copying.to_cells(backend, picture.coded)
            results.append(PicturePlanes(cells, coded_type, unsurveyed, packing, {b"CELL": []}))
        elif (listed := palettes[number]) is None:
            results.append(None)
        else:
            places, chunk = palette.applied(backend, colours[number], listed)
            results.append(
                PicturePlanes(places, coded_type, unsurveyed, packing, {b"PALT": [chunk]})
            )
    return results
