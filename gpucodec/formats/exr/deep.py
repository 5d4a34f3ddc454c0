"""Deep pixels, which hold any number of samples, as flat ones."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .header import TYPES, ExrChannel

_COLOUR_ALPHAS = {b"r": b"ar", b"g": b"ag", b"b": b"ab"}
_ALPHAS = (b"a", b"alpha", *_COLOUR_ALPHAS.values())
_OPAQUE = 1 - 1e-12  # not 1, because an infinite value behind it would become NaN


def flattened(channels: Sequence[ExrChannel], planes: Sequence[NDArray[Any]]) -> list[NDArray[Any]]:
    """Returns a flat plane for each deep channel.

    Samples are laid over one another, from the front. Depths and integers take the first.
    """
    counts = np.array([0 if each is None else len(each) for each in planes[0].ravel()])
    filled = np.flatnonzero(counts)
    flat = [np.zeros(planes[0].shape, TYPES[channel.sample_type]) for channel in channels]
    if not len(filled):
        return flat
    counts = counts[filled]
    firsts = np.cumsum(counts) - counts
    pairs = zip(channels, planes, strict=True)
    samples = {each.name: np.concatenate(plane.ravel()[filled]) for each, plane in pairs}
    owners = np.repeat(filled, counts)
    order = np.lexsort([samples[b"Z"], owners]) if b"Z" in samples else np.arange(len(owners))
    names = {name.lower(): name for name in reversed(samples)}

    @functools.lru_cache(4)
    def visibility(alpha_name: bytes | None) -> NDArray[Any]:
        """Returns how much of each sample shows through those in front of it."""
        alpha = np.nan_to_num(samples[alpha_name][order].astype(float)) if alpha_name else 1.0
        passed = np.broadcast_to(1 - np.clip(alpha, 0, _OPAQUE), order.shape)
        return _products_before(passed, np.arange(len(order)) - np.repeat(firsts, counts))

    with np.errstate(all="ignore"):
        for channel, into in zip(channels, flat, strict=True):
            values = samples[channel.name][order]
            if channel.name in (b"Z", b"ZBack") or values.dtype.kind == "u":
                into.flat[filled] = values[firsts]
            else:
                shown = values * visibility(_alpha_of(channel.name, names))
                into.flat[filled] = np.add.reduceat(shown, firsts)
    return flat


def _products_before(factors: NDArray[Any], ranks: NDArray[Any]) -> NDArray[Any]:
    """Returns for each sample the product of the earlier factors in its own pixel.

    `ranks` counts the samples within each pixel. A running total over the whole band would round
    differently for each band, and so for each region.
    """
    products = np.where(ranks > 0, np.roll(factors, 1), 1.0)
    step = 1
    while len(later := np.flatnonzero(ranks >= step)):
        products[later] *= products[later - step]
        step *= 2
    return products


def _alpha_of(channel: bytes, names: dict[bytes, bytes]) -> bytes | None:
    """Finds a channel's alpha: in its own layer, or else in the nearest that encloses it.

    `names` maps each channel's name in lower case to the name itself.
    """
    *layer, base = channel.lower().split(b".")
    if base in _ALPHAS:
        return channel
    for depth in range(len(layer), -1, -1):
        for alpha in (_COLOUR_ALPHAS.get(base, b"a"), b"a", b"alpha"):
            if name := names.get(b".".join([*layer[:depth], alpha])):
                return name
    return None
