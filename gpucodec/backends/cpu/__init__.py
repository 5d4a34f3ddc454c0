"""The compiled kernels, at the best SIMD level that this processor has."""

import os
from collections.abc import Callable
from typing import Any

import gpucodec_kernels as _core
import numpy as np
from numpy.typing import NDArray

from ...errors import BackendUnavailableError
from .. import tables
from ..host import HostBackend
from ..protocol import Entries, Lines, Rects, Sums, Survey
from ..tables import Model

Bytes = NDArray[np.uint8]
LEVELS = ("portable", "avx2", "avx512")


def simd_level() -> str:
    """The best level that GPUCODEC_SIMD allows."""
    cap = os.environ.get("GPUCODEC_SIMD", "").lower() or LEVELS[-1]
    if cap not in LEVELS:
        raise BackendUnavailableError(f"GPUCODEC_SIMD is {cap!r}; use one of {', '.join(LEVELS)}")
    return _core.levels()[: LEVELS.index(cap) + 1][-1]


class CpuBackend(HostBackend):
    name = "cpu"

    def __init__(self, threads: int) -> None:
        super().__init__(threads)
        self._engine = _core.Engine(simd_level(), threads)

    def to_rgbe(self, rgb: NDArray[Any], clamp: bool) -> Bytes | None:
        rgbe = np.empty((*rgb.shape[:-1], 4), np.uint8)
        return rgbe if self._engine.to_rgbe(rgb, rgbe) or clamp else None

    def from_rgbe(self, rgbe: Bytes, rgb: NDArray[Any]) -> None:
        self._engine.from_rgbe(rgbe, rgb)

    def checksum(self, rgbe: Bytes) -> int:
        return self._engine.checksum(rgbe)

    def survey(self, rgbe: Bytes, step: int, xyz: bool) -> Survey:
        light = np.empty(tables.LIGHT_SHAPE, np.int64)
        return Survey(self._engine.survey(rgbe, step, xyz, light), light)

    def tone_map(self, rgbe: Bytes, white: int, xyz: bool) -> Bytes:
        sdr = np.empty((*rgbe.shape[:2], 3), np.uint8)
        self._engine.tone_map(rgbe, white, xyz, tables.TONE_TABLES, sdr)
        return sdr

    def slrme_sums(self, rgbe: Bytes, sdr: Bytes, blur: int, row_step: int) -> Sums:
        sums = np.empty(tables.SLRME_SUMS_SHAPE, np.int64)
        self._engine.slrme_sums(rgbe, sdr, blur, row_step, sums)
        return sums

    def subtract(
        self, rgbe: Bytes, sdr: Bytes, blur: int, lines: Lines
    ) -> tuple[NDArray[np.uint16], Bytes]:
        residuals, exponents = np.empty(sdr.shape, np.uint16), np.empty(sdr.shape[:2], np.uint8)
        self._engine.subtract(rgbe, sdr, blur, lines, residuals, exponents)
        return residuals, exponents

    def restore(
        self, residuals: NDArray[np.uint16], exponents: Bytes, sdr: Bytes, blur: int, lines: Lines
    ) -> Bytes:
        rgbe = np.empty((*exponents.shape, 4), np.uint8)
        self._engine.restore(residuals, exponents, sdr, blur, lines, rgbe)
        return rgbe

    def sample(
        self, rgbe: Bytes, guide: Bytes | None, model: Model, runs: Rects
    ) -> Callable[[Model], Sums]:
        sample = self._engine.sample(rgbe, guide, model.packed(), runs)

        def moments_under(model: Model) -> Sums:
            moments = np.empty(tables.MOMENTS_SHAPE, np.int64)
            self._engine.moments(sample, model.packed(), moments)
            return moments

        return moments_under

    def count_tokens(self, rgbe: Bytes, guide: Bytes | None, model: Model, tiles: Rects) -> Sums:
        counts = np.empty((tables.CONTEXTS, tables.TOKENS), np.int64)
        self._engine.count_tokens(rgbe, guide, model.packed(), tiles, counts)
        return counts

    def encode_tiles(
        self, rgbe: Bytes, guide: Bytes | None, model: Model, entries: Entries, tiles: Rects
    ) -> list[memoryview]:
        # No tile grows, and the pages that stay unused cost nothing.
        coded, spans = np.empty(rgbe.size, np.uint8), np.empty((len(tiles), 2), np.int64)
        self._engine.encode(rgbe, guide, model.packed(), entries, tiles, coded, spans)
        return [coded.data[start : start + size] for start, size in spans.tolist()]

    def decode_tiles(
        self,
        rgbe: Bytes,
        guide: Bytes | None,
        model: Model,
        entries: Entries,
        tiles: Rects,
        coded: Bytes,
        spans: Sums,
    ) -> bool:
        return self._engine.decode(rgbe, guide, model.packed(), entries, tiles, coded, spans)
