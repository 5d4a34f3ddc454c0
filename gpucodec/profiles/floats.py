"""The `float` profile: every bit, as planes of 16-bit keys."""

import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..backends import tables
from ..backends.protocol import Array, Backend, Findings
from ..backends.tables import VALUES, Layout, Scene
from ..errors import damaged
from ..formats.chunks import Chunks, Cursor, deflate
from ..formats.container import Container
from . import models, wavefront
from .models import Group
from .wavefront import INDEXED, Choices, Region, Tiles

DTYPES = ("float16", "bfloat16", "float32")
MAX_CHANNELS = 64
_FIELDS = struct.Struct("<BB")
_SIGN = 0x8000
_ORDERED = np.r_[VALUES - 1 : _SIGN - 1 : -1, :_SIGN]  # the bits of each half, from the lowest up
_FEWEST_REPEATS = 0.1
_EFFORTS = {False: 0.25, True: 0.5}  # by whether there are copies; each costs about 0.5% in size
_SAMPLED_PIXELS = 1 << 15
_LEAST_SPARSENESS = 0.1

Used = NDArray[np.bool_]  # for each plane, which values occur, from the lowest up


class PixelType(NamedTuple):
    dtype: str
    tail: tuple[int, ...]  # the array's shape after its height and width

    @property
    def channels(self) -> int:
        return self.tail[0] if self.tail else 1

    @property
    def pixel_bytes(self) -> int:
        return self.channels * (4 if self.dtype == "float32" else 2)

    def scene(self) -> Scene:
        return Scene(tables.HALF + DTYPES.index(self.dtype), self.channels, self.channels < 3)

    def layouts(self) -> list[Layout]:
        """Four channels at a time, green first. A float32's low halves follow its high ones."""
        order = [1, 0, *range(2, self.channels)] if self.channels > 2 else [*range(self.channels)]
        found, stride = [], self.pixel_bytes // 2
        for channels in (order[at : at + 4] for at in range(0, self.channels, 4)):
            if self.dtype == "float32":
                found.append(Layout(tuple(2 * c + 1 for c in channels), stride, 0x7FFF))
                found.append(Layout(tuple(2 * c for c in channels), stride, wraps=True))
            else:
                found.append(Layout(tuple(channels), stride, 0x7FFF))
        return found

    def chunks(self) -> Chunks:
        return {b"FORM": [_FIELDS.pack(DTYPES.index(self.dtype), sum(self.tail))]}


def pixel_type_of(file: Container) -> PixelType:
    dtype, channels = file.chunk(b"FORM").fields(_FIELDS)
    if dtype >= len(DTYPES) or channels > MAX_CHANNELS:
        raise damaged("its FORM chunk is malformed")
    return PixelType(DTYPES[dtype], (channels,) if channels else ())


class LayerEncoder:
    def __init__(self, pixels: Array, pixel_type: PixelType, findings: Findings) -> None:
        self._pixels, self._pixel_type, self._repeats = pixels, pixel_type, findings.repeats
        self._used: dict[tuple[int, ...], Used] = {}
        self._ranks: dict[tuple[int, ...], Array] = {}

    def choose(self, backend: Backend) -> Choices:
        fits, indexed, copies = [], [], self._repeats >= _FEWEST_REPEATS
        for layout in self._pixel_type.layouts():
            indexed.append(not layout.wraps and self._is_sparse(backend, layout))
            group = self._group(backend, layout._replace(copies=copies), indexed[-1])
            fits.append(models.fit(backend, group, 1 - self._repeats * copies, _EFFORTS[copies]))
        return Choices.of(fits, indexed)

    def encode(self, backend: Backend, choices: Choices, is_streamed: bool) -> Chunks:
        pairs = [
            (fit.model.layout, bool(k & INDEXED))
            for fit, k in zip(choices.fits, choices.kinds, strict=True)
        ]
        groups = [self._group(backend, *pair) for pair in pairs]
        chunks = self._pixel_type.chunks()
        if used := [self._used[layout.offsets] for layout, is_indexed in pairs if is_indexed]:
            chunks[b"VALS"] = [deflate(np.packbits(np.vstack(used), bitorder="little").tobytes())]
        return chunks | wavefront.encode(backend, groups, choices, is_streamed)

    def _is_sparse(self, backend: Backend, layout: Layout) -> bool:
        """Whether common values lie beside absent ones, as after a round trip through 8 bits."""
        height, width, _ = self._pixels.shape
        rows = backend.xp.ascontiguousarray(
            self._pixels[:: max(1, height * width // _SAMPLED_PIXELS)]
        )
        counts = backend.count_values(rows, layout).ravel()
        lonely = counts[:-1][(counts[:-1] > 3) & (counts[1:] == 0)]
        return bool(lonely.sum() > _LEAST_SPARSENESS * counts.sum(dtype=np.uint32))

    def _group(self, backend: Backend, layout: Layout, is_indexed: bool) -> Group:
        if not is_indexed:
            return Group(self._pixels, None, layout)
        if layout.offsets not in self._ranks:
            used = backend.count_values(self._pixels, layout) > 0
            self._used[layout.offsets] = np.hstack([used[:, : _SIGN - 1 : -1], used[:, :_SIGN]])
            ranks = np.zeros(used.shape, np.uint16)
            for own, flags in zip(ranks, self._used[layout.offsets], strict=True):
                own[_ORDERED[flags]] = np.arange(np.count_nonzero(flags))
            self._ranks[layout.offsets] = backend.upload(ranks.view(np.uint8))
        return Group(self._pixels, self._ranks[layout.offsets], layout)


def decode(
    backend: Backend, file: Container, size: tuple[int, int], region: Region | None, tally: Array
) -> tuple[Array, Region]:
    """The pixels, and what they cover, which is at least the region."""
    pixel_type = pixel_type_of(file)
    layouts = pixel_type.layouts()
    kinds = wavefront.kinds_of(file, len(layouts))
    planes = [layout.planes * bool(k & INDEXED) for layout, k in zip(layouts, kinds, strict=True)]
    listed = file.chunk(b"VALS").inflate_rest(sum(planes) * VALUES // 8) if any(planes) else b""
    values, tiles = Cursor(listed, "VALS chunk"), Tiles(file, size, layouts, False, region)
    pixels = backend.xp.empty((*tiles.covered.shape, pixel_type.pixel_bytes), np.uint8)
    for number, count in enumerate(planes):
        guide = backend.upload(_by_rank(values.take(count * VALUES // 8))) if count else None
        tiles.decode(backend, number, pixels, guide, tally)
    return pixels, tiles.covered


def _by_rank(bitmaps: memoryview) -> NDArray[np.uint8]:
    used = np.unpackbits(np.frombuffer(bitmaps, np.uint8), bitorder="little").reshape(-1, VALUES)
    values = np.zeros(used.shape, np.uint16)
    for own, flags in zip(values, used.view(bool), strict=True):
        own[: np.count_nonzero(flags)] = _ORDERED[flags]
    return values.view(np.uint8)
