"""nvImageCodec, from and to device memory. It reports a failure by returning None."""

import threading
from collections.abc import Sequence
from typing import Any

from ...errors import BackendUnavailableError, damaged
from ..protocol import Array
from . import runtime

SMALLEST_SIDE = 32

# Coders are costly to make and not meant to be shared, so each thread keeps its own.
_local = threading.local()


def load() -> Any:
    return runtime.require("nvidia.nvimgcodec", "nvImageCodec")


def _coder(kind: Any, device: int) -> Any:
    made = vars(_local).setdefault("coders", {})
    if (kind, device) not in made:
        nv = load()
        # With CPU_ONLY left out, a fallback to the host cannot go unnoticed.
        kinds = nv.BackendKind.HW_GPU_ONLY, nv.BackendKind.GPU_ONLY, nv.BackendKind.HYBRID_CPU_GPU
        try:
            made[kind, device] = kind(device_id=device, backends=[nv.Backend(k) for k in kinds])
        except RuntimeError as error:
            raise BackendUnavailableError(f"nvImageCodec did not start: {error}") from error
    return made[kind, device]


def _encode(arrays: Sequence[Array], codec: str, params: Any, stream: int) -> list[bytes]:
    nv = load()
    try:
        images = [nv.as_image(a.reshape(*a.shape[:2], -1), cuda_stream=stream) for a in arrays]
        encoder = _coder(nv.Encoder, arrays[0].device.id)
        results = encoder.encode(images, codec, params=params, cuda_stream=stream)
    except RuntimeError as error:
        raise BackendUnavailableError(f"nvImageCodec could not encode {codec}: {error}") from error
    if len(results or ()) != len(arrays) or any(result is None for result in results):
        raise BackendUnavailableError(
            f"nvImageCodec could not encode {codec}; if nvJPEG or nvJPEG2000 is missing, "
            + runtime.INSTALL
        )
    return [bytes(result) for result in results]


def encode_jpeg(sdr: Array, quality: int, stream: int) -> bytes:
    nv = load()
    params = nv.EncodeParams(
        quality_type=nv.QualityType.QUALITY,
        quality_value=quality,
        chroma_subsampling=nv.ChromaSubsampling.CSS_420,
        jpeg_encode_params=nv.JpegEncodeParams(progressive=False),
    )
    return _encode([sdr], "jpeg", params, stream)[0]


def encode_jpeg2000(planes: Sequence[Array], ht: bool, stream: int) -> list[bytes]:
    nv = load()
    params = nv.EncodeParams(
        quality_type=nv.QualityType.LOSSLESS,
        jpeg2k_encode_params=nv.Jpeg2kEncodeParams(mct_mode=0, ht=ht),
    )
    return _encode(planes, "jpeg2k", params, stream)


def decode_jpeg2000(streams: Sequence[bytes], into: Sequence[Array], stream: int) -> None:
    nv, cupy = load(), runtime.load_cupy()
    # The defaults would rescale to 8 bits and turn grey into colour.
    params = nv.DecodeParams(
        apply_exif_orientation=False, color_spec=nv.ColorSpec.UNCHANGED, allow_any_depth=True
    )
    decoder = _coder(nv.Decoder, into[0].device.id)
    try:
        images = decoder.decode(list(streams), params=params, cuda_stream=stream)
    except RuntimeError as error:
        raise damaged(f"its JPEG 2000 stream does not decode ({error})") from error
    planes = [None if image is None else cupy.asarray(image) for image in images]
    if [None if plane is None else plane.size for plane in planes] != [t.size for t in into]:
        raise damaged("nvImageCodec could not decode its JPEG 2000 stream")
    for plane, target in zip(planes, into, strict=True):
        target[...] = cupy.reshape(plane, target.shape)
    cupy.cuda.get_current_stream().synchronize()  # the images own the memory being copied
