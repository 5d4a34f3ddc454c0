"""Deep pixels, which hold any number of samples, as flat ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .header import TYPES, Channel

_OPAQUE = 1 - 1e-12  # has a logarithm left


def flattened(channels: Sequence[Channel], planes: Sequence[NDArray[Any]]) -> list[NDArray[Any]]:
    """Samples are laid over one another, from the front. Depths and integers take the first."""
    counts = np.array([0 if each is None else len(each) for each in planes[0].ravel()])
    filled = np.flatnonzero(counts)
    flat = [np.zeros(planes[0].shape, TYPES[channel.kind]) for channel in channels]
    if not len(filled):
        return flat
    counts = counts[filled]
    firsts = np.cumsum(counts) - counts
    pairs = zip(channels, planes, strict=True)
    samples = {each.name: np.concatenate(plane.ravel()[filled]) for each, plane in pairs}
    owners = np.repeat(filled, counts)
    order = np.lexsort([samples[b"Z"], owners]) if b"Z" in samples else np.arange(len(owners))
    with np.errstate(all="ignore"):
        alpha = np.nan_to_num(samples[b"A"][order].astype(float)) if b"A" in samples else 1.0
        passed = np.broadcast_to(np.log1p(-np.clip(alpha, 0, _OPAQUE)), order.shape)
        before = np.cumsum(passed) - passed
        weights = np.exp(before - np.repeat(before[firsts], counts))
        for channel, into in zip(channels, flat, strict=True):
            own = samples[channel.name][order]
            takes_first = channel.name in (b"Z", b"ZBack") or own.dtype.kind == "u"
            into.flat[filled] = (
                own[firsts] if takes_first else np.add.reduceat(own * weights, firsts)
            )
    return flat
