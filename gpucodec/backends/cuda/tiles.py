"""Launches the wavefront coder's kernels. One launch codes all the groups of a frame."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import constants, structs
from ..constants import LANES
from ..protocol import FAULTS, Array, Bytes, Coded, Group, Rects, Sums, TileJob
from ..structs import Model
from . import runtime
from .device import BLOCK, CudaDevice, aligned_places, int32_arguments

WARPS = 4  # warps per block; each warp codes one tile
_GROUP_BYTES = 8  # the bytes of each pixel that one group codes
_SHARE_OF_MEMORY = 1 / 4  # for a stream's frames in flight
_COPIES_OF_A_FRAME = 6  # the pixels, the keys, the tiles twice, and the preview in linear RGB
_SCRATCH_PER_WARP = 3 << 19  # bytes
CARRIED_WORDS = 256 * 9
# This layout matches `Share` in kernels/common/batch.h: the work of one block.
_SHARE = np.dtype("<i8" + ",<i4" * 10)
_NO_ENTRIES = np.zeros(1, np.uint32)


class Tiles(CudaDevice):
    """The part of the CUDA backend that codes tiles."""

    def device_share_of(self, shapes: Callable[[], Sequence[tuple[int, ...]]]) -> float:
        memory = runtime.capacity_of(self.xp, self._device).memory
        # Frames spend part of their time on the host, so twice the resident tiles are kept in
        # flight.
        at_once = self._resident_blocks("decode_tiles") * WARPS
        tiles = 0
        size = 0
        for height, width, pixel_bytes in shapes():
            groups = -(-pixel_bytes // _GROUP_BYTES)
            tiles += (
                groups
                * -(-height // constants.MAX_TILE_SIDE)
                * -(-width // constants.MAX_TILE_SIDE)
            )
            size += height * width * pixel_bytes
        needed = _COPIES_OF_A_FRAME * size + _SCRATCH_PER_WARP * min(tiles, at_once)
        return max(tiles / (2 * at_once), needed / (_SHARE_OF_MEMORY * memory))

    def _resident_blocks(self, kernel: str) -> int:
        """Returns how many blocks of a tile kernel the whole device runs at once."""
        per_sm = runtime.blocks_per_sm(self.xp, self._device, "tiles", kernel, WARPS * LANES)
        return per_sm * runtime.capacity_of(self.xp, self._device).processors

    def sample(self, group: Group, model: Model, runs: Rects) -> Callable[[Model], Sums]:
        height, width, _ = group.pixels.shape
        samples = LANES * len(runs)
        blocks = -(-samples // BLOCK)
        guided = group.guide is not None
        columns = self.xp.empty((4, constants.MAX_FEATURES + 2, samples), np.int16)
        table = group.guide if group.maps is None else self.upload_together(group.maps)[0]
        picture = group.pixels, group.pixels if table is None else table
        arguments = *picture, *int32_arguments(width, height, table is not None)
        arguments += *self.upload_together(model.packed, runs), *int32_arguments(len(runs)), columns
        self._launch("fit", "sample_runs", (blocks,), BLOCK, *arguments)

        def moments_under(model: Model) -> Sums:
            moments = self.xp.zeros(constants.MOMENTS_SHAPE, np.int64)
            grid = blocks, len(model.layout.features(guided))
            arguments = (
                columns,
                *int32_arguments(samples, guided),
                self.upload(model.packed),
                moments,
            )
            self._launch("fit", "add_moments", grid, BLOCK, *arguments)
            return self.download(moments)

        return moments_under

    def count_tokens(self, group: Group, model: Model, tiles: Rects) -> Sums:
        counts = self.xp.zeros((constants.CONTEXTS, constants.TOKENS), np.uint32)
        self._launch_encoder(
            [TileJob(group, model, _NO_ENTRIES, tiles)], np.zeros(1, np.int64), None, counts
        )
        return self.download(counts).astype(np.int64)

    def encode_tiles(self, tile_jobs: Sequence[TileJob], expected: int) -> list[Coded]:
        slot_sizes = [
            np.diff(structs.tile_ends(w.tiles, w.model.layout), prepend=0) for w in tile_jobs
        ]
        ends = np.concatenate(slot_sizes).cumsum()
        lead = 4 * len(ends)  # the tile sizes precede the tiles
        slots, coded = (self.xp.empty(int(ends[-1]), np.uint8) for _ in range(2))
        sent_ends = self._launch_encoder(tile_jobs, ends, slots, coded)
        self._launch(
            "tiles", "gather_tiles", (len(ends),), BLOCK, slots, sent_ends, coded, coded[lead:]
        )
        fetched = self.download(coded[: lead + expected])
        sizes = fetched[:lead].view(np.uint32)
        end = lead + int(sizes.sum(dtype=np.int64))
        if end > len(fetched):
            fetched = self.download(coded[:end])
        results = []
        first = 0
        at = lead
        for tile_job in tile_jobs:
            job_sizes = sizes[first : (first := first + len(tile_job.tiles))]
            results.append(
                Coded(
                    job_sizes,
                    [fetched[at : (at := at + int(job_sizes.sum(dtype=np.int64)))].data],
                )
            )
        return results

    def decode_tiles(
        self, tile_jobs: Sequence[TileJob], coded: Bytes, spans: Sums, accumulator: Array
    ) -> None:
        blocks, frame = self._launch_arguments("decode_tiles", tile_jobs, spans)
        self._launch(
            "tiles",
            "decode_tiles",
            (blocks,),
            WARPS * LANES,
            *frame,
            self._send(coded),
            accumulator,
        )

    def _launch_encoder(
        self, tile_jobs: Sequence[TileJob], ends: Sums, slots: Array | None, results: Array
    ) -> Array:
        """Launches the tile encoder, and returns the device copy of `ends`."""
        blocks, frame = self._launch_arguments("encode_tiles", self._in_few_arrays(tile_jobs), ends)
        scratch_length = LANES * max(map(_max_codes_per_lane, tile_jobs))
        scratch = self.xp.empty((WARPS * blocks, scratch_length), np.uint16)
        rest = (
            scratch,
            *int32_arguments(scratch_length, slots is None),
            scratch if slots is None else slots,
            results,
        )
        self._launch("tiles", "encode_tiles", (blocks,), WARPS * LANES, *frame, *rest)
        return frame[-1]

    def _in_few_arrays(self, tile_jobs: Sequence[TileJob]) -> Sequence[TileJob]:
        """Returns the jobs with their pixels in at most two allocations, and their guides in one.

        One launch can address no more than those.
        """
        groups = [tile_job.group for tile_job in tile_jobs]
        moved = self._gathered([group.pixels for group in groups], 2)
        moved |= self._gathered([group.guide for group in groups if group.guide is not None], 1)
        return [
            tile_job._replace(
                group=group._replace(
                    pixels=moved.get(id(group.pixels), group.pixels),
                    guide=moved.get(id(group.guide), group.guide),
                )
            )
            for tile_job, group in zip(tile_jobs, groups, strict=True)
        ]

    def _gathered(self, arrays: Sequence[Array], most_allocations: int) -> dict[int, Array]:
        """Copies the arrays into one allocation if they lie in too many. The keys are their ids."""
        distinct = {id(array): array for array in arrays}
        if len({runtime.owner_of(each).data.ptr for each in distinct.values()}) <= most_allocations:
            return {}
        together = self.allocate_together([each.shape for each in distinct.values()])
        for copy, array in zip(together, distinct.values(), strict=True):
            copy[...] = array
        return dict(zip(distinct, together, strict=True))

    def _launch_arguments(
        self, kernel: str, tile_jobs: Sequence[TileJob], by_tile: NDArray[Any]
    ) -> tuple[int, list[Any]]:
        """Returns the block count, and the leading arguments of the encode and decode kernels."""
        shares = np.zeros(sum(-(-len(tile_job.tiles) // WARPS) for tile_job in tile_jobs), _SHARE)
        # Frames that share a model share its tables too.
        tables = {
            id(table): table
            for group, model, entries, _ in tile_jobs
            for table in (model.packed, entries, group.maps)
            if table is not None
        }
        parts = [shares, *tables.values(), np.concatenate([j.tiles for j in tile_jobs]), by_tile]
        _, *starts, tiles_at, by_tile_at = (place.start for place in aligned_places(parts))
        table_at = dict(zip(tables, starts, strict=True))
        arrays = _two_arrays([tile_job.group.pixels for tile_job in tile_jobs])
        guides = (job.group.guide for job in tile_jobs if job.group.guide is not None)
        all_guides: Array = next(map(runtime.owner_of, guides), None)
        rows = []
        first_tile = 0
        for (pixels, _, guide, maps), model, entries, tiles in tile_jobs:
            is_second = runtime.owner_of(pixels).data.ptr != arrays[0].data.ptr
            fields = (
                *(pixels.data.ptr - arrays[is_second].data.ptr, is_second, *pixels.shape[1::-1]),
                *(table_at[id(model.packed)], table_at[id(entries)], table_at.get(id(maps), 0)),
                0 if guide is None else 1 + guide.data.ptr - all_guides.data.ptr,
            )
            for first in range(0, len(tiles), WARPS):
                rows.append((*fields, first_tile + first, min(len(tiles) - first, WARPS), FAULTS))
            first_tile += len(tiles)
        shares[:] = rows
        sent = self._send_together(parts)
        blocks = min(len(shares), self._resident_blocks(kernel))
        carried = self.xp.empty((blocks * WARPS, CARRIED_WORDS), np.uint32)
        arguments = [*arrays, sent if all_guides is None else all_guides, sent, sent[tiles_at:]]
        return blocks, [*arguments, *int32_arguments(len(shares)), carried, sent[by_tile_at:]]


def _two_arrays(pictures: Sequence[Array]) -> tuple[Array, Array]:
    """Returns the two allocations that hold the pictures: a frame's pixels and its keys."""
    owners = list({owner.data.ptr: owner for owner in map(runtime.owner_of, pictures)}.values())
    assert len(owners) <= 2, "the pictures of one frame come from `allocate_together`"
    first, second = (owners[at].reshape(-1).view(np.uint8) for at in (0, -1))
    return first, second


def _max_codes_per_lane(tile_job: TileJob) -> int:
    """Returns the most codes that one lane can produce for a tile of the job."""
    width, height = tile_job.tiles[:, 2:].max(0).tolist()
    layout = tile_job.model.layout
    steps = max(width, constants.MIN_PERIOD) * -(-height // LANES) + 2 * LANES
    return int(steps * ((2 if layout.copies else 0) + (2 * layout.planes or 4)))
