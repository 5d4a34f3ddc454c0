"""The walk over tiles, for the encoder and the decoder, RGBE and planes."""

import numpy as np

from ..protocol import Bytes
from ..tables import NEW_PIXEL, Model
from .copies import Likeness
from .lanes import Lanes
from .order import Order
from .plane_coder import PlaneCoder
from .prediction import Symbols
from .rgbe_coder import RgbeCoder
from .rice_coder import RiceCoder


def walk(
    order: Order, guide: Bytes | None, model: Model, symbols: Symbols, known: Lanes | None
) -> Lanes | None:
    """Returns the pixels' tracks, which the encoder knows.

    None if a missing neighbour was copied.
    """
    coder: RiceCoder | PlaneCoder | RgbeCoder
    if model.layout.rice:
        coder = RiceCoder(order, model, symbols, known)
    elif model.layout.planes:
        coder = PlaneCoder(order, model, symbols, known)
    else:
        coder = RgbeCoder(order, guide, model, symbols, known)
    for pixels in order.by_step():
        if model.layout.copies and order.step[pixels[0]]:
            likeness = Likeness(coder.tracks[:, order.neighbours[:6, pixels]])
            is_quiet = symbols.is_quiet(pixels)
            asked = likeness.is_asked & ~is_quiet
            symbol = np.where(is_quiet, 0, NEW_PIXEL)
            answer = None if known is None else likeness.symbol_of(known[:, pixels])[asked]
            symbol[asked] = symbols.code(pixels[asked], likeness.context[asked], answer)
            if order.lacks[symbol, pixels].any():
                return None
            coder.tracks[:, pixels] = likeness.named(symbol)
            pixels = pixels[symbol == NEW_PIXEL]
        if len(pixels):
            coder.code(pixels)
    tracks: Lanes = coder.tracks[:, :-1]
    return tracks
