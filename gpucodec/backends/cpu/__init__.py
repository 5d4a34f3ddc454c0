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
from ..protocol import CHECKSUM, FAULTS, SURVEY, Bytes, Coded, Entries, Lines, Rects, Sums, Words
from ..tables import Layout, Model, Scene

Tally = NDArray[np.uint64]
LEVELS = ("portable", "neon", "avx2", "avx512")


def simd_level() -> str:
    """The best level that GPUCODEC_SIMD allows."""
    cap = os.environ.get("GPUCODEC_SIMD", "").lower() or LEVELS[-1]
    if cap not in LEVELS:
        raise BackendUnavailableError(f"GPUCODEC_SIMD is {cap!r}; use one of {', '.join(LEVELS)}")
    return [level for level in _core.levels() if LEVELS.index(level) <= LEVELS.index(cap)][-1]


class CpuBackend(HostBackend):
    name = "cpu"

    def __init__(self, threads: int) -> None:
        super().__init__(threads)
        self._engine = _core.Engine(simd_level(), threads)

    def to_rgbe(self, rgb: NDArray[Any], tally: Tally) -> Bytes:
        rgbe = np.empty((*rgb.shape[:-1], 4), np.uint8)
        tally[FAULTS] += not self._engine.to_rgbe(rgb, rgbe)
        return rgbe

    def from_rgbe(self, rgbe: Bytes, rgb: NDArray[Any]) -> None:
        self._engine.from_rgbe(rgbe, rgb)

    def survey(self, pixels: Bytes, scene: Scene, step: int, tally: Tally) -> None:
        sums = tally[SURVEY:].view(np.int64)
        tally[CHECKSUM] = self._engine.survey(pixels, scene.packed(), step, sums)

    def tone_map(self, pixels: Bytes, scene: Scene, scale: int) -> Bytes:
        sdr = np.empty((*tables.shrunk(pixels.shape, scale), 3), np.uint8)
        self._engine.tone_map(pixels, scene.packed(), tables.TONE_TABLES, scale, sdr)
        return sdr

    def gain_map(
        self, pixels: Bytes, sdr: Bytes | None, scene: Scene, gains: tuple[int, int], scale: int
    ) -> Bytes:
        codes = np.empty((*tables.shrunk(pixels.shape, scale), 1), np.uint8)
        self._engine.gain_map(pixels, sdr, scene.packed(), tables.TONE_TABLES, *gains, scale, codes)
        return codes

    def shrink(self, sdr: Bytes, scale: int) -> Bytes:
        smaller = np.empty((*tables.shrunk(sdr.shape, scale), 3), np.uint8)
        self._engine.shrink(sdr, scale, smaller)
        return smaller

    def distinct(self, rgbe: Bytes, limit: int) -> Words | None:
        found = np.empty(limit, np.uint32)
        count = self._engine.distinct(rgbe, found)
        return found[:count] if count <= limit else None

    def index(self, rgbe: Bytes, palette: Words) -> Bytes:
        indices = np.empty((*rgbe.shape[:2], 1), np.uint16)
        self._engine.index(rgbe, palette, indices)
        return indices.view(np.uint8)

    def look_up(self, indices: Bytes, palette: Words, tally: Tally) -> Bytes:
        rgbe = np.empty((*indices.shape[:2], 4), np.uint8)
        tally[FAULTS] += not self._engine.look_up(indices.view(np.uint16), palette, rgbe)
        return rgbe

    def count_values(self, pixels: Bytes, layout: Layout) -> NDArray[np.uint32]:
        counts = np.zeros((layout.planes, tables.VALUES), np.uint32)
        self._engine.count_values(pixels.view(np.uint16), layout.packed(), counts)
        return counts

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
        self, pixels: Bytes, guide: Bytes | None, model: Model, runs: Rects
    ) -> Callable[[Model], Sums]:
        sample = self._engine.sample(pixels, guide, model.packed, runs)

        def moments_under(model: Model) -> Sums:
            moments = np.empty(tables.MOMENTS_SHAPE, np.int64)
            self._engine.moments(sample, model.packed, moments)
            return moments

        return moments_under

    def count_tokens(self, pixels: Bytes, guide: Bytes | None, model: Model, tiles: Rects) -> Sums:
        counts = np.empty((tables.CONTEXTS, tables.TOKENS), np.int64)
        self._engine.count_tokens(pixels, guide, model.packed, tiles, counts)
        return counts

    def encode_tiles(
        self,
        pixels: Bytes,
        guide: Bytes | None,
        model: Model,
        entries: Entries,
        tiles: Rects,
        expected: int,
    ) -> Coded:
        coded = np.empty(tables.tile_ends(tiles, model.layout)[-1], np.uint8)
        spans, data = np.empty((len(tiles), 2), np.int64), coded.data
        self._engine.encode(pixels, guide, model.packed, entries, tiles, coded, spans)
        pieces = [data[start:end] for start, end in tables.stretches(*spans.T)]
        return Coded(spans[:, 1].astype(np.uint32), pieces)

    def decode_tiles(
        self,
        pixels: Bytes,
        guide: Bytes | None,
        model: Model,
        entries: Entries,
        tiles: Rects,
        coded: Bytes,
        spans: Sums,
        tally: Tally,
    ) -> None:
        job = pixels, guide, model.packed, entries, tiles
        tally[FAULTS] += not self._engine.decode(*job, coded, spans)
