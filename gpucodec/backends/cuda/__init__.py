"""The kernels on a GPU, through CuPy. Scratch comes from CuPy's pools, which reuse it."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import tables
from ..host import HostBackend
from ..protocol import Array, Entries, First, Lines, Rects, Second, Sums, Survey
from ..tables import LANES, Model
from . import codecs, runtime

_BLOCK = 256
_MOST_BLOCKS = 1024  # blocks stride over the rest
_MOST_TILE_BLOCKS = 512  # and an encoding one needs 0.8 MB of scratch
_PATCH_ROWS = 8
_SLACK_WORDS = 128


class CudaBackend:
    name = "cuda"

    def __init__(self, threads: int, device: int | None, stream: Any = None) -> None:
        self.xp = runtime.load_cupy()
        codecs.load()
        self._device: int = self.xp.cuda.runtime.getDevice() if device is None else device
        self.device: int | None = self._device
        self._host = HostBackend(threads)
        self._own_stream = stream  # None: the caller's current one

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        with runtime.on_device(self.xp, self._device), self._own_stream or contextlib.nullcontext():
            yield

    def worker(self) -> "CudaBackend":
        with runtime.on_device(self.xp, self._device):
            return CudaBackend(1, self.device, self.xp.cuda.Stream(non_blocking=True))

    def side_by_side(
        self, first: Callable[[Any], First], second: Callable[[Any], Second]
    ) -> tuple[First, Second]:
        return first(self), second(self)

    def wait(self) -> None:
        self.xp.cuda.get_current_stream().synchronize()

    def take_over(self, array: Array) -> Array:
        # Once freed, the worker's memory is reused on the worker's stream, which does not wait
        # for ours.
        own = array.copy()
        self.wait()
        return own

    def upload(self, array: NDArray[Any]) -> Array:
        return self.xp.asarray(array)

    def download(self, array: Array) -> NDArray[Any]:
        return runtime.to_host(array)

    def to_rgbe(self, rgb: Array, clamp: bool) -> Array | None:
        rgbe, faults = self.xp.empty((*rgb.shape[:-1], 4), np.uint8), self._counters(1)
        count = rgb.size // 3
        name = f"to_rgbe_{8 * rgb.itemsize}"
        self._stride("pixels", name, count, rgb, rgbe, np.int64(count), faults)
        return rgbe if clamp or not self.download(faults)[0] else None

    def from_rgbe(self, rgbe: Array, rgb: Array) -> None:
        name = f"from_rgbe_{8 * rgb.itemsize}"
        self._stride("pixels", name, rgb.size, rgbe, rgb, np.int64(rgb.size // 3))

    def checksum(self, rgbe: Array) -> int:
        return self.survey(rgbe, 0, False).checksum

    def survey(self, rgbe: Array, step: int, xyz: bool) -> Survey:
        totals, count = self._counters(1 + math.prod(tables.LIGHT_SHAPE)), rgbe.size // 4
        arguments = rgbe, np.int64(count), np.int64(step), *_ints(xyz), totals
        self._stride("pixels", "survey", count // 4, *arguments)
        found = self.download(totals)
        return Survey(int(found[0]), found[1:].astype(np.int64).reshape(tables.LIGHT_SHAPE))

    def tone_map(self, rgbe: Array, white: int, xyz: bool) -> Array:
        sdr, count = self.xp.empty((*rgbe.shape[:2], 3), np.uint8), rgbe.size // 4
        arguments = rgbe, np.int64(count), *_ints(white, xyz), self.upload(tables.TONE_TABLES), sdr
        self._stride("pixels", "tone_map_pixels", count // 4, *arguments)
        return sdr

    def encode_jpeg(self, sdr: Array, quality: int) -> bytes:
        if _is_small(sdr):
            return self._host.encode_jpeg(self.download(sdr), quality)
        return codecs.encode_jpeg(sdr, quality, self._stream_pointer())

    def decode_jpeg(self, data: bytes) -> NDArray[np.uint8]:
        return self._host.decode_jpeg(data)

    def encode_jpeg2000(self, planes: Sequence[Array], ht: bool) -> list[bytes]:
        if any(map(_is_small, planes)):
            return self._host.encode_jpeg2000([self.download(plane) for plane in planes], ht)
        return codecs.encode_jpeg2000(planes, ht, self._stream_pointer())

    def decode_jpeg2000(self, streams: Sequence[bytes], into: Sequence[Array]) -> None:
        if not any(map(_is_small, into)):
            codecs.decode_jpeg2000(streams, into, self._stream_pointer())
            return
        planes = [np.empty(target.shape, target.dtype) for target in into]
        self._host.decode_jpeg2000(streams, planes)
        for plane, target in zip(planes, into, strict=True):
            target[...] = self.upload(plane)

    def slrme_sums(self, rgbe: Array, sdr: Array, blur: int, row_step: int) -> Sums:
        sums = self.xp.zeros(tables.SLRME_SUMS_SHAPE, np.int64)
        self._over_patches("slrme_sums", rgbe, sdr, blur, np.int32(row_step), sums)
        return self.download(sums)

    def subtract(self, rgbe: Array, sdr: Array, blur: int, lines: Lines) -> tuple[Array, Array]:
        planes = self.xp.empty(sdr.shape, np.uint16), self.xp.empty(sdr.shape[:2], np.uint8)
        self._over_patches("subtract", rgbe, sdr, blur, *self._upload_together(lines), *planes)
        return planes

    def restore(
        self, residuals: Array, exponents: Array, sdr: Array, blur: int, lines: Lines
    ) -> Array:
        rgbe = self.xp.empty((*exponents.shape, 4), np.uint8)
        (table,) = self._upload_together(lines)
        self._over_patches("restore", rgbe, sdr, blur, table, residuals, exponents)
        return rgbe

    def sample(
        self, rgbe: Array, guide: Array | None, model: Model, runs: Rects
    ) -> Callable[[Model], Sums]:
        samples = LANES * len(runs)
        blocks = -(-samples // _BLOCK)
        columns = self.xp.empty((4, tables.MAX_FEATURES + 2, samples), np.int16)
        job = self._job(rgbe, guide, model, runs)
        self._launch("fit", "sample_runs", (blocks,), _BLOCK, *job, columns)

        def moments_under(model: Model) -> Sums:
            moments = self.xp.zeros(tables.MOMENTS_SHAPE, np.int64)
            arguments = columns, *_ints(samples, guide is not None), self.upload(model.packed())
            self._launch("fit", "add_moments", (blocks, 4), _BLOCK, *arguments, moments)
            return self.download(moments)

        return moments_under

    def count_tokens(self, rgbe: Array, guide: Array | None, model: Model, tiles: Rects) -> Sums:
        counts = self.xp.zeros((tables.CONTEXTS, tables.TOKENS), np.int64)
        job = self._job(rgbe, guide, model, tiles)
        self._launch("tiles", "count_tokens", _tile_grid(tiles), LANES, *job, counts)
        return self.download(counts)

    def encode_tiles(
        self, rgbe: Array, guide: Array | None, model: Model, entries: Entries, tiles: Rects
    ) -> list[memoryview]:
        width, height = tiles[:, 2:].max(0).tolist()
        steps = max(width, tables.MIN_PERIOD) * -(-height // LANES) + 2 * LANES
        room = 4 * LANES * steps + 2 * width * height + _SLACK_WORDS
        grid = _tile_grid(tiles)
        scratch = self.xp.empty((*grid, room), np.uint16)
        coded, spans = self.xp.empty(rgbe.size, np.uint8), self._counters(1 + 2 * len(tiles))
        job = self._job(rgbe, guide, model, entries, tiles)
        self._launch(
            "tiles", "encode_tiles", grid, LANES, *job, scratch, *_ints(room), coded, spans
        )
        total, *placed = self.download(spans).tolist()
        data = self.download(coded[:total]).data
        return [data[at : at + size] for at, size in zip(placed[::2], placed[1::2], strict=True)]

    def decode_tiles(
        self,
        rgbe: Array,
        guide: Array | None,
        model: Model,
        entries: Entries,
        tiles: Rects,
        coded: NDArray[np.uint8],
        spans: Sums,
    ) -> bool:
        faults = self._counters(1)
        job = self._job(rgbe, guide, model, entries, tiles)
        placed, data = self._upload_together(spans, coded)
        self._launch("tiles", "decode_tiles", _tile_grid(tiles), LANES, *job, data, placed, faults)
        return not self.download(faults)[0]

    def _counters(self, count: int) -> Array:
        return self.xp.zeros(count, np.uint64)

    def _stream_pointer(self) -> int:
        return int(self.xp.cuda.get_current_stream().ptr)

    def _upload_together(self, *parts: NDArray[Any]) -> list[Array]:
        """One transfer for all; each part comes back as aligned bytes."""
        starts = np.cumsum([0, *(-(-part.nbytes // 16) * 16 for part in parts)]).tolist()
        places = [slice(at, at + part.nbytes) for at, part in zip(starts, parts, strict=False)]
        packed = np.zeros(places[-1].stop, np.uint8)
        for place, part in zip(places, parts, strict=True):
            packed[place] = part.ravel().view(np.uint8)
        uploaded = self.upload(packed)
        return [uploaded[place] for place in places]

    def _job(
        self, rgbe: Array, guide: Array | None, model: Model, *parts: NDArray[Any]
    ) -> list[Any]:
        """The arguments that every wavefront kernel starts with. The last part is rectangles."""
        height, width, _ = rgbe.shape
        picture = rgbe, rgbe if guide is None else guide, *_ints(width, height, guide is not None)
        return [*picture, *self._upload_together(model.packed(), *parts), *_ints(len(parts[-1]))]

    def _over_patches(self, name: str, rgbe: Array, sdr: Array, blur: int, *rest: Any) -> None:
        height, width, _ = rgbe.shape
        threads = _BLOCK * -(-width // LANES) * -(-height // _PATCH_ROWS)
        self._stride("slrme", name, threads, rgbe, sdr, *_ints(width, height, blur), *rest)

    def _stride(self, source: str, name: str, threads: int, *arguments: Any) -> None:
        blocks = min(max(-(-threads // _BLOCK), 1), _MOST_BLOCKS)
        self._launch(source, name, (blocks,), _BLOCK, *arguments)

    def _launch(
        self, source: str, name: str, grid: tuple[int, ...], block: int, *arguments: Any
    ) -> None:
        runtime.kernel(self.xp, self._device, source, name)(grid, (block,), arguments)


def _ints(*values: int) -> list[np.int32]:
    """CuPy would pass a Python int as 64 bits, whatever the kernel expects."""
    return [np.int32(value) for value in values]


def _tile_grid(tiles: Rects) -> tuple[int]:
    return (min(len(tiles), _MOST_TILE_BLOCKS),)


def _is_small(picture: Array) -> bool:
    return bool(min(picture.shape[:2]) < codecs.SMALLEST_SIDE)
