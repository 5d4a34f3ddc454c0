"""Codes JPEG and JPEG 2000 on the GPU, and falls back to the host if nvImageCodec fails."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...container import jpeg, jpeg2000
from ...errors import DamagedError
from ..host import HostBackend
from ..protocol import Array
from . import codecs, runtime
from .device import CudaDevice

# The host encodes a preview this small in about the time that a call of nvJPEG takes to start.
MAX_HOST_PREVIEW_PIXELS = 160 * 120


class Jpegs(CudaDevice):
    """The part of the CUDA backend that codes JPEG and JPEG 2000."""

    @property
    def _host(self) -> HostBackend:
        return HostBackend(self.threads)

    def encode_jpeg(self, sdr: Array, quality: int, optimise: bool = False) -> bytes:
        if _suits_nvjpeg(sdr):
            try:
                data = codecs.encode_jpeg(sdr, quality, optimise, self._stream_pointer())
                head = jpeg.layout(data)
                if data.startswith(jpeg.SOI) and (head.height, head.width) == sdr.shape[:2]:
                    return data
                raise codecs.Refusal("it wrote a picture of another size")
            except (codecs.Refusal, DamagedError) as error:
                runtime.warn_once("nvJPEG could not encode a preview", error)
        return self._host.encode_jpeg(self.download(sdr), quality, optimise)

    def queue_jpegs(
        self, previews: Sequence[tuple[Array, bool]], quality: int
    ) -> Callable[[], list[bytes]]:
        download = self._start_download([sdr for sdr, _ in previews if not _suits_nvjpeg(sdr)])

        def finish() -> list[bytes]:
            on_host = iter(download())
            return [
                self.encode_jpeg(sdr, quality, optimise)
                if _suits_nvjpeg(sdr)
                else self._host.encode_jpeg(next(on_host), quality, optimise)
                for sdr, optimise in previews
            ]

        return finish

    def decode_jpeg(self, data: bytes) -> NDArray[np.uint8]:
        return self._host.decode_jpeg(data)

    def encode_jpeg2000(self, planes: Sequence[Array], ht: bool) -> list[bytes]:
        wanted = [self.download(plane) for plane in planes]
        if not any(map(_is_too_small_for_nvimgcodec, planes)):
            try:
                streams = codecs.encode_jpeg2000(planes, ht, self._stream_pointer())
                # Verify on the host, because the library's decoder may share its encoder's faults.
                for stream, plane in zip(streams, wanted, strict=True):
                    height, width, components = np.atleast_3d(plane).shape
                    jpeg2000.check(stream, width, height, components)
                if all(map(np.array_equal, self._decoded_by_host(streams, planes), wanted)):
                    return streams
                raise codecs.Refusal("its stream holds other values")
            except (codecs.Refusal, DamagedError) as error:
                runtime.warn_once("nvJPEG2000 could not encode a layer", error)
        return self._host.encode_jpeg2000(wanted, ht)

    def decode_jpeg2000(self, streams: Sequence[bytes], into: Sequence[Array]) -> None:
        refusal = None
        if not any(map(_is_too_small_for_nvimgcodec, into)):
            try:
                return codecs.decode_jpeg2000(streams, into, self._stream_pointer())
            except codecs.Refusal as error:
                refusal = error
        for plane, target in zip(self._decoded_by_host(streams, into), into, strict=True):
            target[...] = self.upload(plane)
        if refusal:  # the host decoded the streams, so the file is not damaged
            runtime.warn_once("nvJPEG2000 could not decode a layer", refusal)

    def _decoded_by_host(
        self, streams: Sequence[bytes], like: Sequence[Array]
    ) -> list[NDArray[Any]]:
        planes = [np.empty(each.shape, each.dtype) for each in like]
        self._host.decode_jpeg2000(streams, planes)
        return planes


def _suits_nvjpeg(sdr: Array) -> bool:
    is_large = sdr.shape[0] * sdr.shape[
        1
    ] > MAX_HOST_PREVIEW_PIXELS and not _is_too_small_for_nvimgcodec(sdr)
    return is_large and codecs.takes_jpeg(sdr)


def _is_too_small_for_nvimgcodec(picture: Array) -> bool:
    return bool(min(picture.shape[:2]) < codecs.SMALLEST_SIDE)
