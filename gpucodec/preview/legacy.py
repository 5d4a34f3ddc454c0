"""How earlier releases made previews. Only `decode --rm` needs these rules, and they are frozen.

That command deletes a JPEG only if it can make the same preview again. Each rule has a golden
file in tests/golden/previews. docs/upgrading.md names the releases.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..backends.protocol import EncoderKernels, ImageStatistics
from ..container.gain_map import GainMap
from . import colormap, exposure
from .render import Preview

_FEWEST_VALUES = 16
_LEAST_CONTRAST = 1.5
_DEEPEST_SHADOW = 1 / 256


def first_white_point(statistics: ImageStatistics) -> int:
    """Returns the exposure of the first release, which did not leave out a dark backdrop."""
    return exposure.white_of_histogram(statistics.brightness) or 0


def plain_gain_map(backend: EncoderKernels, preview: Preview) -> GainMap:
    """Returns a gain map with no ICC profile and no correction for chroma subsampling."""
    return preview.gain_map(backend, None)._replace(has_icc_profile=False)


def equalised_if_hidden(picture: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """Yields a grey picture equalised, if release 0.3.0 judged that tone mapping would hide it."""
    planes = np.atleast_3d(picture)
    if planes.shape[2] > 2 or planes.dtype.kind != "f":
        return
    values = colormap.distinct_sampled(planes[..., 0])
    if len(values) < _FEWEST_VALUES:
        return
    low, middle, high = (float(values[len(values) * n // 20]) for n in (2, 10, 18))
    sample = colormap.sample_of_plane(planes[..., 0])
    with np.errstate(invalid="ignore"):
        far = np.mean(sample.astype(np.float32) * _DEEPEST_SHADOW > high)
    if low < -abs(middle) / 4 or 0 < high < _LEAST_CONTRAST * low or far > 0.1:
        yield colormap.equalised(planes[..., 0])


def exr_pictures(
    role: str, picture: NDArray[Any], by_own_chromaticities: Callable[[], NDArray[Any]]
) -> Iterator[NDArray[Any]]:
    """Yields what release 0.3.0 showed for an OpenEXR pass, where that differs from today.

    That release equalised every data pass, even with one channel. For colour it applied only the
    part's own chromaticities, and converted luminance and chroma in float32.
    """
    if role == "grey":
        yield from equalised_if_hidden(picture)
    elif role == "data":
        yield colormap.equalised(picture)
    elif role in ("colour", "chroma"):
        yield by_own_chromaticities()
