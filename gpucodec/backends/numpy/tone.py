"""Reinhard's global operator, in logarithms of 256 steps a stop."""

import numpy as np
from numpy.typing import NDArray

from .. import tables
from ..protocol import Survey
from .lanes import Lanes, log2_q8, multiply_rounded
from .rgbe import checksum

_LUMINANCE = (6966, 23436, 2366)  # 32768 is 1.0
_XYZ_TO_RGB = ((22034, -10452, -3390), (-8373, 16206, 359), (501, -1839, 9530))  # 8192 is 1.0


def survey(rgbe: NDArray[np.uint8], step: int, xyz: bool) -> Survey:
    pixels = rgbe.reshape(-1, 4)[::step]
    _, luminance = _light(pixels, xyz)
    brightness = ((pixels[:, 3].astype(np.int16) << 6) + (_log2(luminance) >> 2)) * _is_lit(pixels)
    light = np.zeros(tables.LIGHT_SHAPE, np.int64)
    np.add.at(light[:, 0], brightness >> 6, 1)
    np.add.at(light[:, 1], brightness >> 6, brightness)
    return Survey(checksum(rgbe), light)


def tone_map(rgbe: NDArray[np.uint8], white: int, xyz: bool) -> NDArray[np.uint8]:
    shades, curve = tables.TONE_TABLES.astype(np.int16)
    rgb, luminance = _light(rgbe, xyz)
    stops = np.clip(rgbe[..., 3].astype(np.int16) - (white >> 8), -40, 40)
    gain = (stops << 8) - (white & 255)
    level = _log2(luminance) + gain
    shade = np.maximum(level, 0) + _follow(shades, abs(level), 16)
    sdr = _follow(curve, (shade - gain)[..., None] - _log2(rgb), 9)
    return np.where(_is_lit(rgbe)[..., None], sdr, 0).astype(np.uint8)


def _follow(knots: Lanes, x: Lanes, sag: int) -> Lanes:
    """A falling curve at x / 256 stops. Between knots it sags by up to sag / 256 of the fall."""
    stop, fraction = np.divmod(np.clip(x, 0, 4095), 256)
    share = (fraction << 7) + multiply_rounded(fraction * (256 - fraction), sag << 8)
    value: Lanes = knots[stop] - multiply_rounded(knots[stop] - knots[stop + 1], share)
    return value


def _is_lit(rgbe: NDArray[np.uint8]) -> Lanes:
    lit: Lanes = (rgbe[..., 3] > 0) & (rgbe[..., 0] | rgbe[..., 1] | rgbe[..., 2] > 0)
    return lit


def _light(rgbe: NDArray[np.uint8], xyz: bool) -> tuple[Lanes, Lanes]:
    """Linear RGB and luminance, in 32nds of a mantissa step."""
    values = (rgbe[..., :3].astype(np.int16) << 5) + 16
    if xyz:
        return np.stack([_mix(values << 2, row) for row in _XYZ_TO_RGB], -1), values[..., 1]
    return values, _mix(values, _LUMINANCE)


def _mix(values: Lanes, weights: tuple[int, int, int]) -> Lanes:
    first, second, third = (multiply_rounded(values[..., c], weights[c]) for c in range(3))
    mixed: Lanes = first + second + third
    return mixed


def _log2(value: Lanes) -> Lanes:
    chord = log2_q8(np.maximum(value, 1))
    fraction = chord & 255
    curved: Lanes = chord + multiply_rounded(fraction * (256 - fraction), 44)
    return curved
