"""Launches the kernels of SLRME, the paper's estimator, which are in kernels/cuda/slrme.cu."""

from typing import Any

import numpy as np

from .. import constants
from ..constants import LANES
from ..protocol import Array, Lines, Sums
from .device import BLOCK, CudaDevice, int32_arguments

_PATCH_ROWS = 8


class Slrme(CudaDevice):
    """The part of the CUDA backend that computes SLRME's sums and residuals."""

    def slrme_sums(self, rgbe: Array, sdr: Array, blur: int, row_step: int) -> Sums:
        sums = self.xp.zeros(constants.SLRME_SUMS_SHAPE, np.int64)
        self._over_patches("slrme_sums", rgbe, sdr, blur, np.int32(row_step), sums)
        return self.download(sums)

    def slrme_forward(
        self, rgbe: Array, sdr: Array, blur: int, lines: Lines
    ) -> tuple[Array, Array]:
        planes = self.xp.empty(sdr.shape, np.uint16), self.xp.empty(sdr.shape[:2], np.uint8)
        self._over_patches("slrme_forward", rgbe, sdr, blur, *self.upload_together(lines), *planes)
        return planes

    def slrme_inverse(
        self, residuals: Array, exponents: Array, sdr: Array, blur: int, lines: Lines
    ) -> Array:
        rgbe = self.xp.empty((*exponents.shape, 4), np.uint8)
        (table,) = self.upload_together(lines)
        self._over_patches("slrme_inverse", rgbe, sdr, blur, table, residuals, exponents)
        return rgbe

    def _over_patches(self, name: str, rgbe: Array, sdr: Array, blur: int, *rest: Any) -> None:
        height, width, _ = rgbe.shape
        threads = BLOCK * -(-width // LANES) * -(-height // _PATCH_ROWS)
        self._stride(
            "slrme", name, threads, rgbe, sdr, *int32_arguments(width, height, blur), *rest
        )
