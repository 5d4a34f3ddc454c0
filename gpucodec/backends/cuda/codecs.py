"""Codes JPEG and JPEG 2000 in device memory with nvImageCodec.

nvImageCodec reports a failure by returning None, which this module turns into an exception.
"""

import contextlib
import os
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ...errors import BackendUnavailableError
from ..protocol import Array
from . import runtime

SMALLEST_SIDE = 32
_GREY_PITCH = 8  # nvJPEG is reported to need rows of grey that start at multiples of this


class Refusal(Exception):
    """nvImageCodec failed or is unavailable. This does not imply that the data is damaged."""


class _Coder(NamedTuple):
    """A pooled nvImageCodec encoder or decoder, which one thread uses at a time."""

    coder: Any
    outputs: list[Any]  # code streams, which own pinned memory


def load() -> Any:
    """Imports nvImageCodec. Without it, the host codes the JPEG and JPEG 2000 streams."""
    try:
        return runtime.require("nvidia.nvimgcodec", "nvImageCodec")
    except BackendUnavailableError as error:
        raise Refusal(error) from error


def _threads() -> int:
    """Returns the number of host threads to give nvImageCodec.

    The default, 0, takes a thread and a stream for every processor. Any other number is cut to one
    less than the processors, and with no thread at all nvJPEG's encoder would crash.
    """
    return 1 if (os.cpu_count() or 1) > 1 else 0


@contextlib.contextmanager
def _coder(coder_class: Any, device: int) -> Iterator[_Coder]:
    def make() -> _Coder:
        nv = load()
        # With CPU_ONLY left out, a fallback to the host cannot go unnoticed.
        kinds = nv.BackendKind.HW_GPU_ONLY, nv.BackendKind.GPU_ONLY, nv.BackendKind.HYBRID_CPU_GPU
        backends = [nv.Backend(each) for each in kinds]
        return _Coder(
            coder_class(device_id=device, max_num_cpu_threads=_threads(), backends=backends), []
        )

    try:
        with runtime.pooled((coder_class, device), make) as coder:
            yield coder
    except (RuntimeError, MemoryError) as error:
        raise Refusal(error) from error


def _check(results: Sequence[Any] | None, count: int) -> None:
    if len(results or ()) != count or any(result is None for result in results or ()):
        raise Refusal("it gave no reason")


def _encode(arrays: Sequence[Array], codec: str, params: Any, stream: int) -> list[bytes]:
    nv = load()
    with _coder(nv.Encoder, arrays[0].device.id) as (encoder, outputs):
        images = [nv.as_image(a.reshape(*a.shape[:2], -1), cuda_stream=stream) for a in arrays]
        reused = outputs[: len(images)] if len(outputs) >= len(images) else None
        results = encoder.encode(
            images, codec, code_stream_s=reused, params=params, cuda_stream=stream
        )
        _check(results, len(images))
        outputs[: len(images)] = results
        return [bytes(result) for result in results]


def encode_jpeg(sdr: Array, quality: int, optimise: bool, stream: int) -> bytes:
    nv = load()
    sampling = nv.ChromaSubsampling.CSS_420 if sdr.shape[2] == 3 else nv.ChromaSubsampling.CSS_GRAY
    params = nv.EncodeParams(
        quality_type=nv.QualityType.QUALITY,
        quality_value=quality,
        chroma_subsampling=sampling,
        jpeg_encode_params=nv.JpegEncodeParams(progressive=False, optimized_huffman=optimise),
    )
    return _encode([sdr], "jpeg", params, stream)[0]


def takes_jpeg(sdr: Array) -> bool:
    return bool(sdr.shape[2] == 3 or sdr.shape[1] % _GREY_PITCH == 0)


def encode_jpeg2000(planes: Sequence[Array], ht: bool, stream: int) -> list[bytes]:
    nv = load()
    params = nv.EncodeParams(
        quality_type=nv.QualityType.LOSSLESS,
        jpeg2k_encode_params=nv.Jpeg2kEncodeParams(mct_mode=0, ht=ht),
    )
    return _encode(planes, "jpeg2k", params, stream)


def decode_jpeg2000(streams: Sequence[bytes], into: Sequence[Array], stream: int) -> None:
    nv = load()
    # The defaults would rescale to 8 bits and turn grey into colour.
    params = nv.DecodeParams(
        apply_exif_orientation=False, color_spec=nv.ColorSpec.UNCHANGED, allow_any_depth=True
    )
    _decode(streams, into, params, stream)


def _decode(streams: Sequence[bytes], into: Sequence[Array], params: Any, stream: int) -> None:
    cupy = runtime.load_cupy()
    with _coder(load().Decoder, into[0].device.id) as (decoder, _):
        images = decoder.decode(list(streams), params=params, cuda_stream=stream)
        _check(images, len(into))
        planes = [cupy.asarray(image) for image in images]
        if [plane.size for plane in planes] != [target.size for target in into]:
            raise Refusal("it gave pictures of other sizes")
        for plane, target in zip(planes, into, strict=True):
            target[...] = cupy.reshape(plane, target.shape)
        runtime.wait(cupy)  # the images own the memory being copied
