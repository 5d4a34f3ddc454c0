"""A pixel that repeats a neighbour is one symbol. `near` is tracks x neighbours x pixels."""

import numpy as np

from ..tables import FIRST_COPY_CONTEXT, NEW_PIXEL
from .features import NE, NN, NW, WW, N, W
from .lanes import Lanes


class Likeness:
    """Which of a pixel's neighbours equal one another.

    That gives the context of its copy symbol.
    """

    def __init__(self, near: Lanes) -> None:
        pairs = near[:, [W, W, N, N, W, N]] == near[:, [N, NW, NW, NE, WW, NN]]
        w_n, w_nw, n_nw, n_ne, w_ww, n_nn = pairs.all(0)
        self.is_asked = w_n | w_nw | n_nw | n_ne
        corner = np.minimum(w_n + 2 * w_nw + 3 * n_nw, 4)
        self.context = FIRST_COPY_CONTEXT + 8 * corner + 4 * n_ne + 2 * w_ww + n_nn
        # An edge that runs down between W and N is expected to go on.
        expected = np.where(w_nw, near[:, N], near[:, W])
        other = np.where(w_nw, near[:, W], near[:, N])
        self._by_symbol = np.stack([expected, other, near[:, NE], near[:, NW]])

    def symbol_of(self, values: Lanes) -> Lanes:
        matches = (self._by_symbol == values).all(1)
        symbol: Lanes = np.where(matches.any(0) & self.is_asked, matches.argmax(0), NEW_PIXEL)
        return symbol

    def named(self, symbol: Lanes) -> Lanes:
        return np.take_along_axis(self._by_symbol, (symbol % NEW_PIXEL)[None, None], 0)[0, ...]
