"""Between an original's bytes and one of our JPEG files, both ways. No file is touched here."""

from functools import partial

import imagecodecs
import numpy as np

from .. import api, codec
from ..errors import DamagedError, NewerVersionError, NoHdrLayerError
from ..formats import container, sniff
from . import floats
from .outcome import Outcome
from .plan import FLOAT_SUFFIXES, JPEG_SUFFIXES
from .settings import Settings

UNREADABLE = (DamagedError, NoHdrLayerError, NewerVersionError)


def encode(data: bytes, suffix: str, settings: Settings, result: Outcome) -> bytes:
    if suffix in FLOAT_SUFFIXES:
        return _encode_floats(data, suffix, settings, result)
    return api.compress(data, max_pixels=settings.max_pixels, **vars(settings.encoding))


def holds(coded: bytes, data: bytes, suffix: str, settings: Settings, result: Outcome) -> bool:
    """Whether the JPEG restores, and to all that encoding the original would store."""
    if suffix not in FLOAT_SUFFIXES:
        original = codec.open_stored(coded).original()
        return bool(original and original.matches(data)) and decompress(coded, settings) == data
    wanted = settings.compute(partial(encode, data, suffix, settings, result))
    return decompress(coded, settings) == decompress(wanted, settings)


def decompress(data: bytes, settings: Settings) -> bytes:
    return settings.compute(partial(api.decompress, data, **settings.reading))


def _encode_floats(data: bytes, suffix: str, settings: Settings, result: Outcome) -> bytes:
    kind = sniff.describe(data)
    if settings.remove:
        raise ValueError(
            f"--rm is for Radiance files only: {kind} does not come back byte for byte"
        )
    pixels, result.dropped_channels = floats.read(data, suffix, settings.max_pixels)
    if pixels.dtype != np.uint8:
        if not settings.lossy:
            raise ValueError(f"storing {kind} rounds its floats to RGBE; pass --lossy to allow it")
        rgb, pixels = pixels, api.to_rgbe(pixels, invalid=settings.encoding.invalid)
        result.largest_error, clamped = floats.rounding(rgb, api.from_rgbe(pixels))
        result.notes.append(
            f"rounded to RGBE; the largest error is {result.largest_error:.3%} of a pixel's "
            "brightest channel"
        )
        if clamped:
            result.notes.append(f"clamped {clamped} NaN, infinite, negative or too large values")
    if result.dropped_channels:
        result.notes.append(f"dropped the channels {', '.join(result.dropped_channels)}")
    return api.encode(pixels, **vars(settings.encoding))


def convert(data: bytes, suffix: str, named: bool, settings: Settings, result: Outcome) -> bytes:
    if settings.form == "sdr":
        bare = container.without_layer(container.read(data))
        if suffix != ".png":
            return bare
        return bytes(imagecodecs.png_encode(api.decode_sdr(bare, max_pixels=settings.max_pixels)))
    if settings.form:
        suffix = f".{settings.form}"
    if suffix in FLOAT_SUFFIXES:
        found = api.info(data)
        if settings.form or named or found.original_size is None:
            if found.xyz:
                result.notes.append("the three channels are CIE XYZ, as in the original")
            rgb = api.decode(data, dtype="float32", **settings.reading)
            return floats.write(rgb if isinstance(rgb, np.ndarray) else rgb.get(), suffix)
    if named and suffix in (*JPEG_SUFFIXES, ".png"):
        raise ValueError(f"a {suffix} file cannot hold the HDR picture; pass --sdr for the preview")
    return api.decompress(data, **settings.reading)
