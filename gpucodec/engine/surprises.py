"""Warnings for calls that work as they always have, but seldom as their callers meant."""

import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..pixel_types import MAX_CHANNELS
from .arrays import FLOATS, View

_PACKAGE = str(Path(__file__).parents[1] / "_")[:-1]  # with the separator
_SAMPLES_A_SIDE = 48
_TOP_BIT = 128  # most writers scale RGBE so that its largest mantissa has this bit
_USUAL_EXPONENTS = range(104, 153)  # some write values as they are, under one of these
_HIGHEST_REAL_EXPONENT = 196  # 1e20; above it lie only the greys that stand for "far away"
_MOST_ODD_PIXELS = 0.25  # as a share of those that are not black
_FEW_CHANNELS = 4

LOOKS_LIKE_RGBA = (
    "this uint8 H x W x 4 array is taken for RGBE, but looks like ordinary RGBA, whose alpha would "
    "become an exponent"
)
_REMEDIES = 'pass profile="exact" to keep four channels, or if it is RGBE, profile="compact"'


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warns at the line of the caller's code that called gpucodec."""
    level = 2
    frame = sys._getframe(1)
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def check_default_profile(image: View, is_strict: bool) -> None:
    """Warns if a Radiance profile that the caller did not name may alter or misread the image.

    No test of the values can tell RGBA from RGBE, so a strict caller warns of every such array.
    """
    if image.dtype in FLOATS:
        exact = 'pass profile="exact"'
        if image.dtype == "float64":
            exact = f"convert them to float32 and {exact}"
        warn(
            f"floats are rounded to RGBE, since no profile was named; {exact} to keep every bit, "
            'or pass profile="compact" if rounding is meant'
        )
    elif looks_like_rgba(image):
        warn(f"{LOOKS_LIKE_RGBA}; {_REMEDIES}")
    elif is_strict and not image.is_hdr_image:
        warn(f"this uint8 H x W x 4 array is taken for RGBE, and not for RGBA; {_REMEDIES}")


def looks_like_rgba(image: View) -> bool:
    """Returns whether an image that passes for RGBE has many pixels that RGBE never has."""
    if not image.is_rgbe or image.is_hdr_image or image.array.ndim != 3 or not image.array.size:
        return False
    height, width, _ = image.array.shape
    sample = image.array[:: height // _SAMPLES_A_SIDE | 1, :: width // _SAMPLES_A_SIDE | 1]
    on_host = sample if image.device is None else sample.get()
    red, green, blue, exponents = on_host.reshape(-1, 4).T
    is_scaled = (red | green | blue) >= _TOP_BIT
    is_huge = exponents > _HIGHEST_REAL_EXPONENT
    is_far_away = is_huge & is_scaled & (red == green) & (red == blue)
    telling = (exponents > 0) & ~is_far_away
    if not telling.any():
        return bool((exponents == 255).any())
    is_usual = (exponents >= _USUAL_EXPONENTS.start) & (exponents < _USUAL_EXPONENTS.stop)
    is_odd = telling & (is_huge | ~(is_scaled | is_usual))
    return bool(np.count_nonzero(is_odd) > _MOST_ODD_PIXELS * np.count_nonzero(telling))


def check_frames(frames: Any, call_for_one: str) -> None:
    """Warns if what should be several frames looks like one, whose rows would become frames."""
    shape = tuple(getattr(frames, "shape", ()))
    if len(shape) == 3 and shape[2] <= _FEW_CHANNELS:
        warn(
            f"an array of shape {shape} is taken for {shape[0]} frames, each {shape[2]} pixels "
            f"wide; for one frame call {call_for_one}, and if they are meant, pass list(frames)"
        )
    elif len(shape) == 4 and _may_have_channels_first(shape[1:]):
        warn(
            f"an array of shape {shape} is taken for frames of {shape[1]} rows and {shape[3]} "
            "channels; if the channels come first, move them last, and if not, pass list(frames)"
        )


def check_frame(frame: Any) -> None:
    """Warns if what should be one frame looks like a stack of them, or has its channels first."""
    shape = tuple(getattr(frame, "shape", ()))
    if len(shape) == 3 and _may_have_channels_first(shape):
        warn(
            f"an array of shape {shape} is taken for one frame of {shape[0]} rows and {shape[2]} "
            "channels; for a stack of frames call extend, or if the channels come first, move "
            "them last"
        )


def _may_have_channels_first(shape: tuple[int, ...]) -> bool:
    return _FEW_CHANNELS < shape[2] <= MAX_CHANNELS and 2 * shape[0] <= min(shape[1:])
