"""The analysis pass, Reinhard's global tone mapping, gain maps and downscaling.

Logarithms are in fixed point, with 256 steps per stop.
"""

import numpy as np
from numpy.typing import NDArray

from ...pixel_types import BFLOAT16, RGBE_BYTE
from .. import constants, structs
from ..protocol import CHANNEL_STATISTICS, CHECKSUM, HISTOGRAMS, Bytes
from ..structs import Scene
from .prediction import Lanes, log2_q8, multiply_rounded
from .rgbe import checksum, clamped

_SOFTPLUS_KNOTS, _SRGB_KNOTS = constants.TONE_TABLES.astype(np.int16)
_LUMINANCE = (6966, 23436, 2366)  # 32768 is 1.0
_XYZ_TO_RGB = ((22034, -10452, -3390), (-8373, 16206, 359), (501, -1839, 9530))  # 8192 is 1.0


def accumulate_checksum(pixels: Bytes, accumulator: NDArray[np.uint64]) -> None:
    accumulator[CHECKSUM] = checksum(pixels)


def analyse(pixels: Bytes, scene: Scene, step: int, accumulator: NDArray[np.uint64]) -> None:
    accumulate_checksum(pixels, accumulator)
    if not step:
        return
    row = pixels.reshape(-1, pixels.shape[2])
    sample = _as_rgbe(row[::step], scene)
    following = _as_rgbe(row[1::step], scene)
    _, luminance = _linear(sample, scene.xyz)
    brightness = ((sample[:, 3].astype(np.int16) << 6) + (_log2(luminance) >> 2)) * _is_not_black(
        sample
    )
    sums = (
        accumulator[HISTOGRAMS:CHANNEL_STATISTICS]
        .view(np.int64)
        .reshape(constants.HISTOGRAMS_SHAPE)
    )
    np.add.at(sums[:, 0], brightness >> 6, 1)
    np.add.at(sums[:, 1], brightness >> 6, brightness)

    red, green, blue, exponent = (sample[: len(following)].astype(np.int16) - following).T
    tint = abs(red - green) + abs(blue - green)
    rough = np.where(abs(green) | tint, (log2_q8(abs(green) + 1) >> 8) + 1, 0)
    for column, bits in enumerate([rough, log2_q8(tint + 1) >> 8]):
        np.add.at(sums[constants.STOPS :, column], np.where(exponent, 11, bits), 1)


def tone_map(pixels: Bytes, scene: Scene, scale: int) -> Bytes:
    rgbe = _as_rgbe(pixels, scene)
    rgb, luminance = _linear(rgbe, scene.xyz)
    gain = _exposure(rgbe, scene.white)
    attenuation = (_softplus(_log2(luminance) + gain) - gain)[..., None]
    lit = _is_not_black(rgbe)[..., None]
    if scale == 1:
        return (_interpolate(_SRGB_KNOTS, attenuation - _log2(rgb), 9) * lit).astype(np.uint8)
    linear = _filtered(_apply_attenuation(rgb, attenuation) * lit, scale)
    return _interpolate(_SRGB_KNOTS, 14 * 256 - _log2(linear), 9).astype(np.uint8)


def _apply_attenuation(rgb: Lanes, attenuation: Lanes) -> Lanes:
    """Returns tone-mapped linear RGB, in which 16384 is white."""
    stops, fraction = np.divmod(attenuation.astype(np.int32) - 14 * 256, 256)
    fine = 65535 - (fraction << 7) - multiply_rounded(fraction * (256 - fraction), 5636)
    factor = fine >> np.clip(stops, 0, 15) + 1
    up = np.clip(-stops, 0, 10)
    linear: Lanes = np.minimum(np.maximum(rgb, 0) * factor >> 15, (32767 >> up) * 32736 >> 16) << up
    return linear


def gain_map(
    pixels: Bytes, sdr: Bytes | None, scene: Scene, gains: tuple[int, int], scale: int
) -> Bytes:
    rgbe = _as_rgbe(pixels, scene)
    low, high = gains
    exposed = _log2(_linear(rgbe, scene.xyz)[1]) + _exposure(rgbe, scene.white)
    exposed = np.where(_is_not_black(rgbe), exposed, -8192)
    if sdr is None:
        gain = _softplus(exposed)
    else:
        code = (sdr.astype(np.int16) << 7) + (sdr >> 1)
        gamma_factor = multiply_rounded(code, multiply_rounded(code, 6554) + 9175) + 655
        shown = _mix(multiply_rounded(code, gamma_factor), _LUMINANCE)
        gain = _softplus(exposed + 6 * 256) - _log2(shown + 256) + 8 * 256
    doublings = 13 - (high - low).bit_length()
    above = np.clip(gain, low, high) - low << doublings
    codes = multiply_rounded(above, (255 << 15) // (high - low << doublings))
    return shrink(np.minimum(codes, 255).astype(np.uint8)[..., None], scale)


def shrink(sdr: Bytes, scale: int) -> Bytes:
    if scale == 1:
        return sdr
    squares = _filtered(sdr.astype(np.int32) ** 2 >> 2, scale)
    codes = np.arange(1, 256)
    return np.searchsorted(codes * (codes - 1) >> 2, squares).astype(np.uint8)


def _filtered(linear: Lanes, scale: int) -> Lanes:
    """Downscales linear values with a separable tent filter twice as wide as the scale."""
    for axis, cells in enumerate(structs.shrunk(linear.shape, scale)):
        starts = np.arange(cells) * scale - scale // 2
        taps = [linear.take(starts + tap, axis, mode="clip") for tap in range(2 * scale)]
        shares = [(2 * i + 1) * 16384 // scale**2 for i in range(scale)]
        linear = np.sum([multiply_rounded(taps[i] + taps[~i], s) for i, s in enumerate(shares)], 0)
    return linear


def _as_rgbe(pixels: Bytes, scene: Scene) -> Bytes:
    """Returns the pixels as RGBE, which is what the tone mapping takes."""
    sample = structs.SCENE_FORMATS[scene.format]
    if sample == RGBE_BYTE:
        return pixels
    values = pixels.view("u2" if sample == BFLOAT16 else sample.name)
    rgb = values.take([0, 0, 0] if scene.grey else [0, 1, 2], -1)
    return clamped((rgb.astype(np.uint32) << 16).view(np.float32) if sample == BFLOAT16 else rgb)


def _exposure(rgbe: Bytes, white: int) -> Lanes:
    stops: Lanes = np.clip(rgbe[..., 3].astype(np.int16) - (white >> 8), -40, 40)
    return (stops << 8) - (white & 255)


def _softplus(exposed: Lanes) -> Lanes:
    """Returns log2(1 + 2**exposed), with both logarithms in 256ths of a stop."""
    shade: Lanes = np.maximum(exposed, 0) + _interpolate(_SOFTPLUS_KNOTS, abs(exposed), 16)
    return shade


def _interpolate(knots: Lanes, x: Lanes, sag: int) -> Lanes:
    """Interpolates a decreasing curve at x / 256 stops.

    Between knots, the curve dips below the chord by up to sag / 256 of the drop.
    """
    stop, fraction = np.divmod(np.clip(x, 0, 4095), 256)
    share = (fraction << 7) + multiply_rounded(fraction * (256 - fraction), sag << 8)
    value: Lanes = knots[stop] - multiply_rounded(knots[stop] - knots[stop + 1], share)
    return value


def _is_not_black(rgbe: NDArray[np.uint8]) -> Lanes:
    lit: Lanes = (rgbe[..., 3] > 0) & (rgbe[..., 0] | rgbe[..., 1] | rgbe[..., 2] > 0)
    return lit


def _linear(rgbe: NDArray[np.uint8], xyz: bool) -> tuple[Lanes, Lanes]:
    """Returns linear RGB and luminance, in 32nds of a mantissa step."""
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
