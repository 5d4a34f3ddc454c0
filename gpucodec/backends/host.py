"""The base of the `numpy` and `cpu` backends: host arrays, and JPEG codecs from imagecodecs."""

from __future__ import annotations  # or each call evaluates its nested functions' annotations

import contextlib
import functools
import importlib
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from types import ModuleType
from typing import Any, Self

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from ..container import jpeg
from ..errors import check_memory, damaged
from ..pixel_types import SampleType
from ..system.threads import ForkSafeLock, parallel_map, thread_pool
from . import halves
from .protocol import FAULTS, Bytes, CodedPicture, First, GroupTemplate, Rects, Second, Sums

# The preview is coded in strips, so that threads can share both its encoding and its decoding.
STRIP_ROWS = 4 * jpeg.MCU_SIDE
RESIDUAL_BITS = 10
_PIXELS_PER_THREAD = 1 << 17
_HT_INIT_LOCK = ForkSafeLock()
_CODEC_ERRORS = (RuntimeError, ValueError, IndexError)


def cuda_runtime() -> ModuleType:
    """Imports the module that handles CuPy, which only a caller's GPU array needs."""
    return importlib.import_module(".cuda.runtime", __package__)


class NativeCallDefaults:
    """Declares that a backend has neither the native reader nor the native picture coder."""

    has_native_reader = False
    has_picture_coder = False

    def open_native(self, data: bytes, max_pixels: int, is_checked: bool) -> Any:
        raise NotImplementedError

    def picture_coder(
        self, size: tuple[int, int], tiles: Rects, groups: Sequence[GroupTemplate]
    ) -> Any:
        raise NotImplementedError

    def encode_picture(self, coder: Any, pixels: Any, guide: Any) -> CodedPicture:
        raise NotImplementedError


class HostBackend(NativeCallDefaults):
    """The `Device` protocol and the JPEG codecs, on the host."""

    xp: ModuleType = np
    device: int | None = None
    pictures_per_batch = 32  # each may need a megabyte of key maps, however small it is
    needs_self_check = False
    batch_bytes = 1 << 28
    task_bytes = 1 << 20

    def __init__(self, threads: int) -> None:
        self.threads = threads

    def frames_in_flight(self, threads: int | None, cores: int) -> int:
        return cores

    def open_batch(self, files: list[bytes], max_pixels: int) -> Any:
        return None

    def decode_batch(self, batch: Any, jobs: Sums, targets: list[Any]) -> NDArray[np.uint8]:
        raise NotImplementedError

    def report_fallback(self, failure: str, cause: Exception) -> None:
        raise NotImplementedError  # the host is the fallback

    def adopt(self, array: Any) -> NDArray[Any]:
        if not isinstance(array, np.ndarray):
            array = array.get(order="C")
        native: NDArray[Any] = array
        if not (array.dtype.isnative and array.flags.c_contiguous and array.flags.aligned):
            native = np.require(array, array.dtype.newbyteorder("="), ["C", "A"])
        return native

    def copy(self, array: NDArray[Any]) -> NDArray[Any]:
        return array.copy()

    def copy_into(self, target: Any, values: NDArray[Any]) -> None:
        if isinstance(target, np.ndarray):
            target[...] = values
        else:
            cuda_runtime().fill_from_host(target, values)

    def active(self) -> AbstractContextManager[object]:
        return contextlib.nullcontext()

    def worker(self) -> AbstractContextManager[Self]:
        return contextlib.nullcontext(type(self)(1))

    def in_parallel(
        self,
        start_first: Callable[[Any], Callable[[], First]],
        second: Callable[[Any], Second],
        pixels: int,
    ) -> tuple[First, Second]:
        if self.threads == 1 or pixels < _PIXELS_PER_THREAD:
            return start_first(self)(), second(self)
        half = self.threads // 2
        with thread_pool(1) as pool:
            pending = pool.submit(lambda: start_first(type(self)(half))())
            result = second(type(self)(self.threads - half))
            return pending.result(), result

    def device_share_of(self, shapes: Callable[[], Sequence[tuple[int, ...]]]) -> float:
        return 0  # only the thread count limits the frames in flight

    def wait(self) -> None:
        """Does nothing, since host kernels finish before they return."""

    def adopt_result(self, array: NDArray[Any]) -> NDArray[Any]:
        return array

    def host_bytes(self, count: int) -> NDArray[np.uint8]:
        return np.empty(count, np.uint8)

    def upload(self, array: NDArray[Any]) -> NDArray[Any]:
        return array

    def upload_together(self, *arrays: NDArray[Any]) -> list[NDArray[Any]]:
        return [array.reshape(-1).view(np.uint8) for array in arrays]

    def allocate_together(self, shapes: Sequence[tuple[int, ...]]) -> list[NDArray[Any]]:
        return [np.empty(shape, np.uint8) for shape in shapes]

    def as_type(self, floats: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
        with np.errstate(over="ignore", invalid="ignore"):
            return floats.astype(dtype)

    def split_halves(self, pixels: Bytes, sample: SampleType) -> tuple[Bytes, Bytes]:
        return halves.split(pixels, sample)

    def join_halves(self, first: Bytes, second: Bytes, sample: SampleType) -> Bytes:
        return halves.join(first, second, sample)

    def count_faults(self, mask: NDArray[np.bool_], accumulator: NDArray[np.uint64]) -> None:
        accumulator[FAULTS] += int(np.count_nonzero(mask))

    def download(self, array: NDArray[Any]) -> NDArray[Any]:
        return array

    def download_together(self, *arrays: NDArray[Any]) -> list[NDArray[Any]]:
        return list(arrays)

    def encode_jpeg(self, sdr: NDArray[np.uint8], quality: int, optimise: bool = False) -> bytes:
        def encode(rows: NDArray[np.uint8]) -> bytes:
            sampling = "420" if channels == 3 else None
            try:
                return bytes(
                    imagecodecs.jpeg8_encode(rows, quality, subsampling=sampling, optimize=optimise)
                )
            except RuntimeError as error:
                check_memory(error)
                raise

        height, width, channels = sdr.shape
        # Imagecodecs checks the stride even of an axis of length 1.
        sdr = sdr.ravel().reshape(sdr.shape)
        # Optimised strips would each get different Huffman tables.
        if optimise or channels == 1 or height <= STRIP_ROWS:
            return encode(sdr)
        cut = [sdr[top : top + STRIP_ROWS] for top in range(0, height, STRIP_ROWS)]
        strips = parallel_map(encode, cut, self._threads_for(width * height))
        return jpeg.join_strips(strips, STRIP_ROWS, height)

    def queue_jpegs(
        self, previews: Sequence[tuple[NDArray[np.uint8], bool]], quality: int
    ) -> Callable[[], list[bytes]]:
        return lambda: [self.encode_jpeg(sdr, quality, optimise) for sdr, optimise in previews]

    def decode_jpeg(self, data: bytes) -> NDArray[np.uint8]:
        head = jpeg.layout(data)
        jpeg.check_size(data, head)
        threads = self._threads_for(head.width * head.height)
        strips = jpeg.split_strips(data, head) if threads > 1 else None
        return _decode_strips(strips, threads) if strips else _decode_jpeg(data)

    def encode_jpeg2000(self, planes: Sequence[NDArray[Any]], ht: bool) -> list[bytes]:
        def encode(plane: NDArray[Any]) -> bytes:
            if ht:
                return bytes(imagecodecs.htj2k_encode(plane, reversible=True, rgb=False))
            is_exponents = plane.ndim == 2  # flat regions, which wavelets only smear
            stream = imagecodecs.jpeg2k_encode(
                plane,
                level=0,
                codecformat="j2k",
                reversible=True,
                mct=False,
                bitspersample=8 if is_exponents else RESIDUAL_BITS,
                resolutions=1 if is_exponents else None,
                planar=False,
                numthreads=self._threads_per_stream(len(planes)),
            )
            return bytes(stream)

        if ht:
            with _HT_INIT_LOCK.held():
                _start_ht_encoder()
        return parallel_map(encode, planes, self.threads)

    def decode_jpeg2000(self, streams: Sequence[bytes], into: Sequence[NDArray[Any]]) -> None:
        def decode(index: int) -> None:
            threads = self._threads_per_stream(len(streams))
            try:
                plane = imagecodecs.jpeg2k_decode(streams[index], planar=False, numthreads=threads)
                into[index][...] = plane.reshape(into[index].shape)
            except _CODEC_ERRORS as error:
                check_memory(error)
                # OpenJPEG reports no cause, so test for lack of memory: OpenJPEG holds two copies
                # of the samples, at 32 bits each.
                np.empty(8 * into[index].size, np.uint8)
                raise damaged(f"its JPEG 2000 stream does not decode ({error})") from error

        parallel_map(decode, range(len(streams)), self.threads)

    def _threads_for(self, pixels: int) -> int:
        return max(1, min(self.threads, pixels // _PIXELS_PER_THREAD))

    def _threads_per_stream(self, streams: int) -> int:
        """Returns the threads that each JPEG 2000 stream may use.

        Every second stream holds exponents, which take almost no time.
        """
        return -(-2 * self.threads // max(streams, 2))


@functools.cache
def _start_ht_encoder() -> None:
    """Makes the first call of the HTJ2K encoder, on one thread.

    OpenJPH 0.26 builds its tables at first use, with no lock. If two threads make the first call
    together, they write corrupt streams and report no error.
    """
    imagecodecs.htj2k_encode(np.eye(8, dtype=np.uint16), reversible=True)


def _decode_strips(strips: jpeg.Strips, threads: int) -> NDArray[np.uint8]:
    """Decodes bands of a JPEG in parallel, then redoes each seam, since chroma spans the bands."""
    sdr = np.empty((strips.head.height, strips.head.width, 3), np.uint8)
    count = len(strips.coded)
    rows = strips.rows
    share = max(2, -(-count // threads))
    firsts = range(0, count, share)

    def band(first: int) -> NDArray[np.uint8]:
        into = sdr[first * rows : (first + share) * rows]
        return _decode_jpeg(strips.extract(first, len(into)), into)

    def seam(first: int) -> NDArray[np.uint8]:
        around = _decode_jpeg(strips.extract(first - 1, rows + jpeg.MCU_SIDE))
        return around[rows - 1 : rows + 1].copy()

    jobs = [*((band, first) for first in firsts), *((seam, first) for first in firsts[1:])]
    done = parallel_map(lambda job: job[0](job[1]), jobs, threads)
    for first, pair in zip(firsts[1:], done[len(firsts) :], strict=True):
        sdr[first * rows - 1 : first * rows + 1] = pair
    return sdr


def _decode_jpeg(data: bytes, out: NDArray[np.uint8] | None = None) -> NDArray[np.uint8]:
    try:
        sdr: NDArray[np.uint8] = imagecodecs.jpeg8_decode(data, outcolorspace="RGB", out=out)
    except _CODEC_ERRORS as error:
        check_memory(error)
        raise damaged(f"its JPEG preview does not decode ({error})") from error
    if sdr.dtype != np.uint8 or sdr.shape[2:] != (3,):
        raise damaged("its JPEG preview is not 8-bit colour")
    return sdr
