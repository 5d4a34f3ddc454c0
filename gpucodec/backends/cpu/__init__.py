"""The `cpu` backend: C++ kernels compiled for the best instruction set that the processor has."""

import functools
import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import gpucodec_kernels as _core
import numpy as np
from numpy.typing import NDArray

from ...errors import BackendUnavailableError
from ...system.threads import parallel_map
from .. import constants, structs
from ..host import HostBackend
from ..protocol import (
    CHANNEL_STATISTICS,
    CHECKSUM,
    FAULTS,
    HISTOGRAMS,
    AnalysisJob,
    Bytes,
    Channel,
    Coded,
    CodedPicture,
    Fills,
    Group,
    GroupTemplate,
    Lines,
    Rects,
    Sums,
    TileJob,
    Words,
)
from ..structs import ColourTable, Model, Scene

Accumulator = NDArray[np.uint64]
INSTRUCTION_SETS = ("portable", "neon", "avx2", "avx512")
# Channels per pass; with more, their tables of seen values would not fit in the cache.
_MARKED_AT_ONCE = 4
# The values of `Widening` in kernels/batch/picture_coder.h.
_WIDENINGS = {"uint8": 1, "bool": 1, "int8": 2, "int64": 3}


def instruction_set() -> str:
    """Returns the best instruction set that GPUCODEC_SIMD allows."""
    return _best_up_to(os.environ.get("GPUCODEC_SIMD", "").lower() or INSTRUCTION_SETS[-1])


@functools.cache
def _best_up_to(cap: str) -> str:
    if cap not in INSTRUCTION_SETS:
        raise BackendUnavailableError(
            f"GPUCODEC_SIMD is {cap!r}; use one of {', '.join(INSTRUCTION_SETS)}"
        )
    allowed = INSTRUCTION_SETS[: INSTRUCTION_SETS.index(cap) + 1]
    usable = [name for name in _core.instruction_sets() if name in allowed]
    if not usable:
        raise BackendUnavailableError(
            f"GPUCODEC_SIMD is {cap!r}, but `make demo` compiled only this processor's best "
            "instruction set; `make setup` compiles them all"
        )
    return usable[-1]


class CpuBackend(HostBackend):
    """Runs the C++ kernels."""

    name = "cpu"
    has_native_reader = True
    has_picture_coder = True

    def __init__(self, threads: int) -> None:
        super().__init__(threads)
        self.instruction_set = instruction_set()
        self._engine = _core.Engine(self.instruction_set, threads)

    def open_native(self, data: bytes, max_pixels: int, is_checked: bool) -> _core.PictureFile:
        limit = min(max_pixels, 1 << 62)
        return _core.PictureFile(data, self.instruction_set, self.threads, limit, is_checked)

    def open_batch(self, files: list[bytes], max_pixels: int) -> _core.FileBatch | None:
        if not self.has_native_reader:
            return None
        return _core.FileBatch(files, self.instruction_set, self.threads, min(max_pixels, 1 << 62))

    def decode_batch(self, batch: _core.FileBatch, jobs: Sums, targets: list[Bytes]) -> Bytes:
        refused = np.zeros(len(jobs), bool)
        batch.decode(jobs, targets, refused)
        return refused.view(np.uint8)

    def to_rgbe(self, rgb: NDArray[Any], accumulator: Accumulator) -> Bytes:
        rgbe = np.empty((*rgb.shape[:-1], 4), np.uint8)
        accumulator[FAULTS] += not self._engine.to_rgbe(rgb, rgbe)
        return rgbe

    def from_rgbe(self, rgbe: Bytes, rgb: NDArray[Any]) -> None:
        self._engine.from_rgbe(rgbe, rgb)

    def analyse(self, pixels: Bytes, scene: Scene, step: int, accumulator: Accumulator) -> None:
        sums = accumulator[HISTOGRAMS:CHANNEL_STATISTICS].view(np.int64)
        accumulator[CHECKSUM] = self._engine.analyse(pixels, scene.packed(), step, sums)

    def analyse_pictures(
        self, jobs: Sequence[AnalysisJob], accumulators: Accumulator
    ) -> list[Bytes]:
        all_coded = []
        for (pixels, pixel_type, scene, step), accumulator in zip(jobs, accumulators, strict=True):
            sample, channels, _ = pixel_type
            size = 0 if pixel_type.is_rgbe else sample.coded.size
            widening = _WIDENINGS.get(sample.name, 0)
            coded = np.empty((*pixels.shape[:2], size * channels), np.uint8) if widening else pixels
            _core.analyse_picture(
                self._engine, pixels, scene.packed(), step, widening, size, coded, accumulator
            )
            all_coded.append(coded)
        return all_coded

    def checksum(self, pixels: Bytes, accumulator: Accumulator) -> None:
        self.analyse(pixels, Scene(), 0, accumulator)

    def tone_map(self, pixels: Bytes, scene: Scene, scale: int) -> Bytes:
        sdr = np.empty((*structs.shrunk(pixels.shape, scale), 3), np.uint8)
        self._engine.tone_map(pixels, scene.packed(), constants.TONE_TABLES, scale, sdr)
        return sdr

    def apply_colour_table(self, pixels: Bytes, colour_table: ColourTable, step: int) -> Bytes:
        sdr = np.empty((*structs.shrunk(pixels.shape, step), 3), np.uint8)
        self._engine.apply_colour_table(pixels, colour_table.packed(), step, sdr)
        return sdr

    def gain_map(
        self, pixels: Bytes, sdr: Bytes | None, scene: Scene, gains: tuple[int, int], scale: int
    ) -> Bytes:
        codes = np.empty((*structs.shrunk(pixels.shape, scale), 1), np.uint8)
        self._engine.gain_map(
            pixels, sdr, scene.packed(), constants.TONE_TABLES, *gains, scale, codes
        )
        return codes

    def shrink(self, sdr: Bytes, scale: int) -> Bytes:
        smaller = np.empty((*structs.shrunk(sdr.shape, scale), 3), np.uint8)
        self._engine.shrink(sdr, scale, smaller)
        return smaller

    def analyse_channels(self, pixels: Bytes, size: int, accumulator: Accumulator) -> None:
        self._engine.analyse_channels(pixels, size, accumulator[CHANNEL_STATISTICS:])

    def distinct(self, wanted: Sequence[tuple[Channel, int]]) -> list[Words | None]:
        of_u16s = self._distinct_u16s([channel for channel, _ in wanted if channel.size == 2])
        wanting_words = [(channel, limit) for channel, limit in wanted if channel.size == 4]
        of_words = iter(parallel_map(self._distinct_words, wanting_words, self.threads))
        results: list[Words | None] = []
        for channel, limit in wanted:
            values = next(of_u16s if channel.size == 2 else of_words)
            results.append(values if values is not None and len(values) <= limit else None)
        return results

    def _distinct_u16s(self, channels: Sequence[Channel]) -> Iterator[Words]:
        for _, run in itertools.groupby(channels, lambda channel: id(channel.pixels)):
            of_picture = list(run)
            for first in range(0, len(of_picture), _MARKED_AT_ONCE):
                offsets = [each.offset for each in of_picture[first : first + _MARKED_AT_ONCE]]
                marks = np.zeros((len(offsets), constants.VALUES), np.uint8)
                self._engine.mark(of_picture[0].pixels, offsets, marks)
                yield from (np.flatnonzero(row).astype(np.uint32) for row in marks.view(bool))

    def _distinct_words(self, request: tuple[Channel, int]) -> Words | None:
        words, limit = request
        values = np.empty(limit, np.uint32)
        count = self._engine.distinct(words.pixels, words.offset, values)
        return values[:count] if count <= limit else None

    def index_in_table(self, words: Channel, table: Words, keys: Channel) -> None:
        self._engine.index(words.pixels, words.offset, table, keys.pixels, keys.offset)

    def narrow(self, words: Channel, u16s: Channel) -> None:
        self._engine.narrow(words.pixels, words.offset, u16s.pixels, u16s.offset)

    def look_up(
        self, keys: Channel, table: Words, words: Channel, accumulator: Accumulator
    ) -> None:
        if not self._engine.look_up(keys.pixels, keys.offset, table, words.pixels, words.offset):
            accumulator[FAULTS] += 1

    def fill(self, pixels: Bytes, fills: Fills) -> None:
        self._engine.fill(pixels, fills)

    def slrme_sums(self, rgbe: Bytes, sdr: Bytes, blur: int, row_step: int) -> Sums:
        sums = np.empty(constants.SLRME_SUMS_SHAPE, np.int64)
        self._engine.slrme_sums(rgbe, sdr, blur, row_step, sums)
        return sums

    def slrme_forward(
        self, rgbe: Bytes, sdr: Bytes, blur: int, lines: Lines
    ) -> tuple[NDArray[np.uint16], Bytes]:
        residuals = np.empty(sdr.shape, np.uint16)
        exponents = np.empty(sdr.shape[:2], np.uint8)
        self._engine.slrme_forward(rgbe, sdr, blur, lines, residuals, exponents)
        return residuals, exponents

    def slrme_inverse(
        self, residuals: NDArray[np.uint16], exponents: Bytes, sdr: Bytes, blur: int, lines: Lines
    ) -> Bytes:
        rgbe = np.empty((*exponents.shape, 4), np.uint8)
        self._engine.slrme_inverse(residuals, exponents, sdr, blur, lines, rgbe)
        return rgbe

    def sample(self, group: Group, model: Model, runs: Rects) -> Callable[[Model], Sums]:
        sample = self._engine.sample(group.pixels, group.table, model.packed, runs)

        def moments_under(model: Model) -> Sums:
            moments = np.empty(constants.MOMENTS_SHAPE, np.int64)
            self._engine.moments(sample, model.packed, moments)
            return moments

        return moments_under

    def count_tokens(self, group: Group, model: Model, tiles: Rects) -> Sums:
        counts = np.empty((constants.CONTEXTS, constants.TOKENS), np.int64)
        self._engine.count_tokens(group.pixels, group.table, model.packed, tiles, counts)
        return counts

    def encode_tiles(self, tile_jobs: Sequence[TileJob], expected: int) -> list[Coded]:
        results = []
        for group, model, entries, tiles in tile_jobs:
            coded = np.empty(structs.tile_ends(tiles, model.layout)[-1], np.uint8)
            spans = np.empty((len(tiles), 2), np.int64)
            data = coded.data
            self._engine.encode(
                group.pixels, group.table, model.packed, entries, tiles, coded, spans
            )
            pieces = [data[start:end] for start, end in structs.merged_ranges(*spans.T)]
            results.append(Coded(spans[:, 1].astype(np.uint32), pieces))
        return results

    def picture_coder(
        self, size: tuple[int, int], tiles: Rects, groups: Sequence[GroupTemplate]
    ) -> _core.PictureCoder:
        coder = _core.PictureCoder(size[1], size[0], tiles)
        for model, entries, maps, order in groups:
            coder.add_group(model.packed, entries, maps, order.masks(2) if order else None)
        return coder

    def encode_picture(
        self, coder: _core.PictureCoder, pixels: Bytes, guide: Bytes | None
    ) -> CodedPicture:
        coded = np.empty(coder.room, np.uint8)
        bitmaps, sizes, ranges, needs_models = coder.encode(self._engine, pixels, guide, coded)
        data = coded.data
        return CodedPicture(
            bitmaps, sizes, [data[start:end] for start, end in ranges], needs_models
        )

    def decode_tiles(
        self, tile_jobs: Sequence[TileJob], coded: Bytes, spans: Sums, accumulator: Accumulator
    ) -> None:
        for group, model, entries, tiles in tile_jobs:
            job_spans = spans[: len(tiles)]
            spans = spans[len(tiles) :]
            if not self._engine.decode(
                group.pixels, group.table, model.packed, entries, tiles, coded, job_spans
            ):
                accumulator[FAULTS] += 1
