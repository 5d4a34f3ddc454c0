"""The JPEG that viewers show, and its gain map."""

from typing import NamedTuple

import numpy as np

from ..backends.protocol import Array, Backend, Findings
from ..backends.tables import Scene
from ..formats import jpeg
from ..formats.gain_map import GainMap

# Tables of its own cost a second pass, and the strips that threads share. They save up to 60% of a
# flat picture's preview, and under 2% of a photograph's.
_FLAT_REPEATS = 1 / 8
_GAIN_QUALITY = 50
_GAINS = (-4 * 256, 1440)  # in 256ths of a stop; libultrahdr shows nothing brighter


class Preview(NamedTuple):
    pixels: Array
    scene: Scene
    findings: Findings
    own: Array | None  # the caller's
    scale: int

    def encode(self, backend: Backend, quality: int) -> bytes:
        if self.own is None:
            sdr = backend.tone_map(self._thinned(backend, self.pixels), self.scene, self.scale)
        else:
            sdr = self._thinned(backend, self.own)
            sdr = backend.shrink(sdr, self.scale) if self.scale > 1 else sdr
        return backend.encode_jpeg(sdr, quality, self.findings.repeats >= _FLAT_REPEATS)

    def gain_map(self, backend: Backend) -> GainMap:
        """For our own preview it undoes the tone mapping. For the caller's it is the ratio."""
        gains, sdr = _GAINS, None
        if self.own is None:
            brightest = 256 * (int(np.flatnonzero(self.findings.light[:, 0])[-1]) + 1)
            gain = 256 * np.logaddexp2(0, (brightest - self.scene.white) / 256)
            gains = 0, min(max(int(gain) + 1, 8), _GAINS[1])
        else:
            sdr = self._thinned(backend, self.own)
        pixels = self._thinned(backend, self.pixels)
        codes = backend.gain_map(pixels, sdr, self.scene, gains, self.scale)
        return GainMap(backend.encode_jpeg(codes, _GAIN_QUALITY, True), *gains)

    @property
    def step(self) -> int:
        """A picture too large for JPEG shows only some of its rows and columns."""
        return -(-int(max(self.pixels.shape[:2])) // (self.scale * jpeg.MAX_SIDE))

    def _thinned(self, backend: Backend, array: Array) -> Array:
        step = self.step
        return backend.xp.ascontiguousarray(array[::step, ::step]) if step > 1 else array
