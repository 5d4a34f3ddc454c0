"""Decodes a batch of files with one upload, two kernel launches and one wait."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..constants import LANES
from ..cpu import CpuBackend
from ..protocol import Array, Outcome, Sums
from . import runtime
from .device import BLOCK, int32_arguments
from .tiles import CARRIED_WORDS, WARPS, Tiles

_MAX_GRID_ROWS = 65535  # each picture is a row of the unpacking kernel's grid
_WORDS_PER_THREAD = 8
_TARGET, _SLOT = 6, 7  # columns of a job


class Batches(Tiles):
    """The part of the CUDA backend that decodes many files together."""

    def open_batch(self, files: list[bytes], max_pixels: int) -> Any:
        return CpuBackend(self.threads).open_batch(files, max_pixels)

    def decode_batch(self, batch: Any, jobs: Sums, targets: list[Array]) -> NDArray[np.uint8]:
        # The wait would include all that the caller has queued, such as a training step, so the
        # work runs on another stream and into memory of that stream.
        with self._on_side_stream() as side, side.active():
            staged = side.allocate_together([target.shape for target in targets])
            whole = runtime.owner_of(staged[0])
            starts = np.array([each.data.ptr - whole.data.ptr for each in staged], np.int64)
            sizes = np.array([each.shape[1] for each in staged], np.int64)
            offsets = starts[jobs[:, _TARGET]] + sizes[jobs[:, _TARGET]] * jobs[:, _SLOT]
            outcomes = np.empty(len(jobs), np.uint8)
            done = 0
            while done < len(jobs):
                rest = slice(done, done + _MAX_GRID_ROWS)
                plan = batch.plan(jobs[rest], offsets[rest], self.batch_bytes)
                outcomes[done : done + plan.job_count] = side._run(plan, whole)
                done += plan.job_count
        for target, values in zip(targets, staged, strict=True):
            target[...] = values
        if side is not self:
            runtime.keep_until_done(self.xp, whole)
        return outcomes

    def _run(self, plan: Any, out: Array) -> NDArray[np.uint8]:
        """Runs a DevicePlan of kernels/batch/device_plan.h, and returns each job's outcome."""
        upload = self.host_bytes(plan.upload_bytes)
        refused = np.empty(plan.job_count, bool)
        checksums = np.empty(plan.job_count, np.uint64)
        plan.write(upload, refused, checksums)
        sent = self._send(upload)
        decoded = self.xp.empty(max(plan.decoded_bytes, 1), np.uint8)
        results = self.xp.zeros((plan.job_count, 2), np.uint64)
        if plan.share_count:
            blocks = min(plan.share_count, self._resident_blocks("decode_tiles"))
            carried = self.xp.empty((blocks * WARPS, CARRIED_WORDS), np.uint32)
            # The upload holds the guides, the tables and the coded tiles.
            frame = (
                decoded,
                decoded,
                sent,
                sent,
                sent[plan.tiles_at :],
                *int32_arguments(plan.share_count),
            )
            rest = carried, sent[plan.spans_at :], sent, results
            self._launch("tiles", "decode_tiles", (blocks,), WARPS * LANES, *frame, *rest)
        grid = plan.most_words // (BLOCK * _WORDS_PER_THREAD) + 1, plan.job_count
        arguments = sent, sent[plan.unpackings_at :], decoded, out, results
        self._launch("batch", "unpack_pictures", grid, BLOCK, *arguments)
        faults, computed = self.download(results).T
        outcomes = np.where((faults != 0) | (computed != checksums), Outcome.WRONG, Outcome.DONE)
        outcomes[refused] = Outcome.REFUSED
        return outcomes.astype(np.uint8)
