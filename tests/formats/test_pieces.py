"""Tests that joining buffers gives the same bytes for any number of threads."""

import itertools

import numpy as np
import pytest

from gpucodec.container.chunks import join

MEGABYTE = 1 << 20


@pytest.mark.parametrize("threads", [1, 2, 3, 8])
@pytest.mark.parametrize(
    "cuts", [[], [0, 0, 1, 2 * MEGABYTE, 2 * MEGABYTE], range(7, 4 * MEGABYTE, 65_519)]
)
def test_parallel_join_gives_the_same_bytes(threads, cuts):
    whole = np.random.default_rng(0).bytes(4 * MEGABYTE + 1)
    bounds = itertools.pairwise([0, *cuts, len(whole)])
    pieces = [memoryview(whole)[start:end] for start, end in bounds]
    assert join(pieces, threads=threads) == whole
    assert join(pieces, bytearray(len(whole)), threads) == whole
