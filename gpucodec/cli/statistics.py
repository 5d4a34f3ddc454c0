"""What `info --stats` finds in each channel."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import originals
from ..engine.opening import open_backend
from ..formats import axes
from ..formats.stored import open_stored
from ..options import DecodeOptions

_VALUES_AT_ONCE = 1 << 20


@dataclasses.dataclass
class _Totals:
    """Of one channel. The first four are of its finite values."""

    least: float | None = None
    most: float | None = None
    total: float = 0
    count: int = 0
    nans: int = 0
    infinities: int = 0

    def add(self, values: NDArray[Any]) -> None:
        finite = values[np.isfinite(values)]
        nans = int(np.count_nonzero(np.isnan(values)))
        self.nans += nans
        self.infinities += len(values) - len(finite) - nans
        if len(finite):
            ends = [finite.min().item() + 0, finite.max().item() + 0]  # a bool becomes a number
            ends += [self.least, self.most] if self.count else []
            self.least, self.most = min(ends), max(ends)
            self.total += float(finite.sum(dtype=np.float64))
            self.count += len(finite)

    def record(self) -> dict[str, Any]:
        mean = self.total / self.count if self.count else None
        return {
            "min": self.least,
            "max": self.most,
            "mean": mean,
            "nan": self.nans,
            "inf": self.infinities,
        }


def of_files(files: Iterable[bytes], max_pixels: int) -> dict[str, list[dict[str, Any]]]:
    """Returns a record for each channel of each array, over all the files."""
    totals: dict[str, dict[tuple[int, str], _Totals]] = {}
    for data in files:
        for name, channel_names, pixels in _arrays_in(data, DecodeOptions(max_pixels=max_pixels)):
            for number, channel in enumerate(channel_names):
                sums = totals.setdefault(name, {}).setdefault((number, channel), _Totals())
                for first in range(0, len(pixels), _VALUES_AT_ONCE):
                    sums.add(pixels[first : first + _VALUES_AT_ONCE, number])
    return {
        name: [{"channel": channel} | sums.record() for (_, channel), sums in channels.items()]
        for name, channels in totals.items()
    }


def _arrays_in(
    data: bytes, options: DecodeOptions
) -> Iterator[tuple[str, Sequence[str], NDArray[Any]]]:
    """Yields each array's name, its channels' names, and a row for each of its pixels."""
    stored = open_stored(data)
    original = originals.describe(stored)
    layers = original.layers() if original else {}
    backend = open_backend(options)
    for name, selected in originals.select_all(stored, options).items():
        is_rgbe = selected.pixel_type.is_rgbe
        array = selected.read(backend, np.dtype(np.float32) if is_rgbe else None, None)
        if selected.rows_axis:
            array = axes.guess(array.shape).stack(array)
        pixels = array.reshape(array.shape[0] * array.shape[1], -1)
        numbers = [str(number) for number in range(pixels.shape[1])]
        yield name, layers.get(name) or (list("RGB") if is_rgbe else numbers), pixels
