"""Which planes to code together and how, as a glimpse of the picture suggests."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..backends.packing import Packing
from . import forms
from .forms import RICE, Arrangement, Holds, Planes
from .glimpse import Glimpse
from .models import Fit, Sampling
from .wavefront import COPIES, INDEXED

# By whether the planes are low bits. Those are mostly noise, so there a copy saves far more.
_FEWEST_REPEATS = {False: 0.06, True: 0.02}
# By effort. Indexing adds a quarter to the time, and at these shares saves a few per cent.
_LEAST_SPARSENESS = {1: 0.32, 2: 0.1}
_LEAST_LOW_SPARSENESS = 0.5  # low bits are noise unless most of them recur
_FEWEST_INDEXED = 1 << 10  # pixels; with fewer, the list of u16s costs more than it saves
_LONE_REPEATS = 0.15  # by which one plane must outdo its group, for it to be tried apart
_APART = 1.12  # what planes apart must save: they are slower, and their estimates run low
# Small integers repeat by chance, so in a lone plane of them a copy saves far less.
_FEWEST_LONE_INTEGER_REPEATS = 0.5
_MOSAIC_PLANES = Planes((3, 2, 1, 0))
_NOISE = 6  # the median bend, from which on a closer fit saves under 0.5%


def offers(
    glimpse: Glimpse, arrangement: Arrangement, effort: int, packing: Packing
) -> list[list[list[Planes]]]:
    """Returns, for each four planes, the ways to group them: together, and at effort 2 perhaps
    apart.
    """
    all_ways = []
    for together in [_MOSAIC_PLANES] if packing is Packing.MOSAIC else _fours_of(arrangement):
        apart = [together._replace(channels=(channel,)) for channel in together.channels]
        ways = [[together]]
        least = _repeats(glimpse, arrangement, together) + _LONE_REPEATS
        if effort > 1 and any(_repeats(glimpse, arrangement, alone) > least for alone in apart):
            ways.append(apart)
        all_ways.append(
            [[_flagged(glimpse, arrangement, planes, effort) for planes in way] for way in ways]
        )
    return all_ways


def cost_of(fits: Sequence[Fit]) -> float:
    """Returns the cost of one way to group four planes."""
    return sum(each.cost for each in fits) * (_APART if len(fits) > 1 else 1)


def sampling_for(glimpse: Glimpse, arrangement: Arrangement, planes: Planes) -> Sampling:
    """Returns how closely to fit a group's model.

    Smooth planes repay a close fit, and noisy ones do not.
    """
    if planes.flags & COPIES:
        return Sampling(1 - _repeats(glimpse, arrangement, planes), 0.5)
    bends = _bends(glimpse, arrangement, planes)
    if len(bends) and bends[len(bends) // 2] >= _NOISE:
        return Sampling(least_share=0.25, is_noisy=True)
    return Sampling(least_share=0.75)


def _fours_of(arrangement: Arrangement) -> list[Planes]:
    """Planes that are alike, four at a time. Low bits follow their high ones."""
    groups = []
    for holds in (Holds.ANYTHING, Holds.HIGH_BITS, Holds.FLOAT16, Holds.FEW_VALUES):
        alike = [n for n, form in enumerate(arrangement.forms) if form.holds == holds]
        for channels in forms.in_fours(alike) if alike else ():
            groups.append(Planes(channels))
            if _is_split(arrangement, groups[-1]):
                groups.append(Planes(channels, are_low_bits=True))
    return groups


def _flagged(glimpse: Glimpse, arrangement: Arrangement, planes: Planes, effort: int) -> Planes:
    flags = 0
    if effort == 1 and not _is_straight(glimpse, arrangement, planes):
        flags |= RICE
    is_lone_integer = arrangement.pixel_type.is_integer and len(planes.channels) == 1
    fewest = (
        _FEWEST_LONE_INTEGER_REPEATS if is_lone_integer else _FEWEST_REPEATS[planes.are_low_bits]
    )
    if _repeats(glimpse, arrangement, planes) >= fewest:
        flags |= COPIES
    is_listed = arrangement.forms[planes.channels[0]].holds == Holds.FEW_VALUES
    if not is_listed and glimpse.pixels >= _FEWEST_INDEXED:
        least = _LEAST_LOW_SPARSENESS if planes.are_low_bits else _LEAST_SPARSENESS[effort]
        if glimpse.sparseness(planes.channels, arrangement.forms, planes.are_low_bits) > least:
            flags |= INDEXED
    return planes._replace(flags=flags)


def _is_straight(glimpse: Glimpse, arrangement: Arrangement, planes: Planes) -> bool:
    """Returns whether the planes are mostly ramps.

    A ramp takes next to nothing in the plane coder, where a Rice code takes a bit a value.
    """
    bends = _bends(glimpse, arrangement, planes)
    return len(bends) > 64 and not bends[len(bends) * 9 // 10]


def _bends(glimpse: Glimpse, arrangement: Arrangement, planes: Planes) -> NDArray[np.int16]:
    first = planes.channels[0]
    return glimpse.bends(first, arrangement.forms[first], planes.are_low_bits)


def _is_split(arrangement: Arrangement, planes: Planes) -> bool:
    holds = arrangement.forms[planes.channels[0]].holds
    return holds == Holds.ANYTHING and arrangement.pixel_type.sample.size == 4


def _repeats(glimpse: Glimpse, arrangement: Arrangement, planes: Planes) -> float:
    if not _is_split(arrangement, planes):
        return glimpse.repeats(planes.channels)
    return glimpse.repeats(planes.channels, 0 if planes.are_low_bits else 1)
