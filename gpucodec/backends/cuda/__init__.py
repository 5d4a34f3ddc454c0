"""The `cuda` backend, which runs the kernels on a GPU through CuPy."""

import numpy as np

from .. import constants, structs, transforms
from ..protocol import Array
from ..structs import Scene
from .batches import Batches
from .device import int32_arguments
from .jpegs import Jpegs
from .slrme import Slrme
from .values import Values


class CudaBackend(Batches, Jpegs, Slrme, Values):
    """Runs the CUDA kernels, on one GPU."""

    name = "cuda"
    analyse_pictures = transforms.analyse_each

    def to_rgbe(self, rgb: Array, accumulator: Array) -> Array:
        rgbe = self.xp.empty((*rgb.shape[:-1], 4), np.uint8)
        count = rgb.size // 3
        self._stride(
            "pixels", f"to_rgbe_{8 * rgb.itemsize}", count, rgb, rgbe, np.int64(count), accumulator
        )
        return rgbe

    def from_rgbe(self, rgbe: Array, rgb: Array) -> None:
        name = f"from_rgbe_{8 * rgb.itemsize}"
        self._stride("pixels", name, rgb.size, rgbe, rgb, np.int64(rgb.size // 3))

    def checksum(self, pixels: Array, accumulator: Array) -> None:
        self._stride(
            "pixels", "checksum", pixels.size // 16, pixels, np.int64(pixels.size), accumulator
        )

    def analyse(self, pixels: Array, scene: Scene, step: int, accumulator: Array) -> None:
        self.checksum(pixels, accumulator)
        if step:
            arguments = (
                *_pixels_and_count(pixels),
                *self.upload_together(scene.packed()),
                np.int64(step),
            )
            self._stride("pixels", "analyse", _count(pixels) // step, *arguments, accumulator)

    def tone_map(self, pixels: Array, scene: Scene, scale: int) -> Array:
        height, width, _ = pixels.shape
        sdr = self.xp.empty((*structs.shrunk(pixels.shape, scale), 3), np.uint8)
        arguments = (
            *_pixels_and_count(pixels),
            *self.upload_together(scene.packed()),
            self._constant(constants.TONE_TABLES),
        )
        if scale == 1:
            self._stride("pixels", "tone_map_pixels", _count(pixels) // 4, *arguments, sdr)
            return sdr
        linear = self.xp.empty((height, width, 3), np.int16)
        sizes = int32_arguments(width, height, scale)
        self._stride("pixels", "linear_pixels", _count(pixels), *arguments, linear)
        self._stride("pixels", "shrink_linear", sdr.size, linear, *sizes, arguments[-1], sdr)
        return sdr

    def gain_map(
        self, pixels: Array, sdr: Array | None, scene: Scene, gains: tuple[int, int], scale: int
    ) -> Array:
        codes = self.xp.empty((*pixels.shape[:2], 1), np.uint8)
        arguments = (
            *_pixels_and_count(pixels),
            *self.upload_together(scene.packed()),
            self._constant(constants.TONE_TABLES),
        )
        over = codes if sdr is None else sdr, *int32_arguments(sdr is not None, *gains)
        self._stride("pixels", "gain_map", _count(pixels), *arguments, *over, codes)
        return self.shrink(codes, scale)

    def shrink(self, sdr: Array, scale: int) -> Array:
        if scale == 1:
            return sdr
        height, width, channels = sdr.shape
        smaller = self.xp.empty((*structs.shrunk(sdr.shape, scale), channels), np.uint8)
        sizes = int32_arguments(width, height, channels, scale)
        self._stride("pixels", "shrink_codes", smaller.size, sdr, *sizes, smaller)
        return smaller


def _count(pixels: Array) -> int:
    return int(pixels.shape[0] * pixels.shape[1])


def _pixels_and_count(pixels: Array) -> tuple[Array, np.int64]:
    return pixels, np.int64(_count(pixels))
