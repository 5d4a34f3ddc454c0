"""The wavefront coder's launches."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import tables
from ..protocol import Array, Bytes, Coded, Entries, Rects, Sums
from ..tables import LANES, Model
from .device import BLOCK, Device, ints

WARPS = 4  # of a block, each with a tile
_MOST_BLOCKS = 128  # an encoding warp needs up to 1.2 MB of scratch
_CARRIED_WORDS = 256 * 9


class Tiles(Device):
    def sample(
        self, pixels: Array, guide: Array | None, model: Model, runs: Rects
    ) -> Callable[[Model], Sums]:
        samples, guided = LANES * len(runs), guide is not None
        blocks = -(-samples // BLOCK)
        columns = self.xp.empty((4, tables.MAX_FEATURES + 2, samples), np.int16)
        self._launch(
            "fit", "sample_runs", (blocks,), BLOCK, *self._job(pixels, guide, model, runs), columns
        )

        def moments_under(model: Model) -> Sums:
            moments = self.xp.zeros(tables.MOMENTS_SHAPE, np.int64)
            grid = blocks, len(model.layout.features(guided))
            arguments = columns, *ints(samples, guided), self.upload(model.packed), moments
            self._launch("fit", "add_moments", grid, BLOCK, *arguments)
            return self.download(moments)

        return moments_under

    def count_tokens(self, pixels: Array, guide: Array | None, model: Model, tiles: Rects) -> Sums:
        counts, unused = self.xp.zeros((tables.CONTEXTS, tables.TOKENS), np.uint32), tiles[:1]
        job = self._job(pixels, guide, model, unused, unused, tiles)
        self._record(job, model, tiles, None, counts)
        return self.download(counts).astype(np.int64)

    def encode_tiles(
        self,
        pixels: Array,
        guide: Array | None,
        model: Model,
        entries: Entries,
        tiles: Rects,
        expected: int,
    ) -> Coded:
        ends, lead = tables.tile_ends(tiles, model.layout), 4 * len(tiles)
        slots, coded = (self.xp.empty(int(ends[-1]), np.uint8) for _ in range(2))
        job = self._job(pixels, guide, model, entries, ends, tiles)
        self._record(job, model, tiles, slots, coded)  # the sizes lead the tiles
        self._launch(
            "tiles", "gather_tiles", (len(tiles),), BLOCK, slots, job[-3], coded, coded[lead:]
        )
        found = self.download(coded[: lead + expected])
        sizes = found[:lead].view(np.uint32)
        end = lead + int(sizes.sum(dtype=np.int64))
        rest = [self.download(coded[len(found) : end]).data] if end > len(found) else []
        return Coded(sizes, [found[lead:end].data, *rest])

    def decode_tiles(
        self,
        pixels: Array,
        guide: Array | None,
        model: Model,
        entries: Entries,
        tiles: Rects,
        coded: Bytes,
        spans: Sums,
        tally: Array,
    ) -> None:
        job = self._job(pixels, guide, model, entries, spans, tiles)
        self._over_tiles("decode_tiles", tiles, job, self._send(coded), tally)

    def _record(
        self, job: list[Any], model: Model, tiles: Rects, slots: Array | None, results: Array
    ) -> None:
        width, height = tiles[:, 2:].max(0).tolist()
        steps = max(width, tables.MIN_PERIOD) * -(-height // LANES) + 2 * LANES
        room = LANES * steps * (model.layout.copies + (2 * model.layout.planes or 4))
        scratch = self.xp.empty((min(len(tiles), WARPS * _MOST_BLOCKS), room), np.uint16)
        rest = scratch, *ints(room, slots is None), scratch if slots is None else slots, results
        self._over_tiles("encode_tiles", tiles, job, *rest)

    def _over_tiles(self, name: str, tiles: Rects, job: list[Any], *rest: Any) -> None:
        blocks = min(-(-len(tiles) // WARPS), _MOST_BLOCKS)
        carried = self.xp.empty((blocks * WARPS, _CARRIED_WORDS), np.uint32)
        self._launch("tiles", name, (blocks,), WARPS * LANES, *job, carried, *rest)

    def _job(
        self, pixels: Array, guide: Array | None, model: Model, *parts: NDArray[Any]
    ) -> list[Any]:
        """The arguments that every wavefront kernel starts with. The last part is rectangles."""
        height, width, _ = pixels.shape
        picture = (
            pixels,
            pixels if guide is None else guide,
            *ints(width, height, guide is not None),
        )
        return [*picture, *self._upload_together(model.packed, *parts), *ints(len(parts[-1]))]
