"""The codecs that bench/gpu.py compares.

Each encodes frames in device memory to bytes in host memory, and decodes them to device memory.
"""

import importlib
import io
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

import gpucodec
from gpucodec.backends.cuda import runtime

Clip = dict[str, Any]  # for each array's name, N frames stacked in device memory
Frames = dict[str, Sequence[Any]]  # the same, but perhaps not stacked


class Codec(Protocol):
    def encode(self, clip: Clip) -> list[Any]:
        """Returns buffers in host memory."""

    def decode(self, buffers: list[Any], like: Clip) -> Frames:
        """Returns the frames. Only the names, shapes and types of `like` may be used."""


def frame_count(clip: Clip) -> int:
    return len(next(iter(clip.values())))


def _stream() -> int:
    return runtime.load_cupy().cuda.get_current_stream().ptr


def _to_device(on_host: np.ndarray) -> Any:
    on_device = runtime.load_cupy().empty(on_host.shape, on_host.dtype)
    on_device.set(on_host)
    return on_device


class Ours:
    """gpucodec on one backend. On `cpu`, the time includes the transfers."""

    def __init__(self, backend: str, **options: Any) -> None:
        self._backend, self._options = backend, options | {"backend": backend}

    def encode(self, clip: Clip) -> list[Any]:
        frames = [{name: clip[name][n] for name in clip} for n in range(frame_count(clip))]
        if len(clip) == 1:
            frames = [frame["image"] for frame in frames]
        if len(frames) > 1:
            return list(gpucodec.Encoder(**self._options).map(frames))
        if len(clip) == 1:
            return [gpucodec.encode(frames[0], **self._options)]
        gpucodec.save(file := io.BytesIO(), frames[0], **self._options)
        return [file.getvalue()]

    def decode(self, buffers: list[Any], like: Clip) -> Frames:
        backend = self._backend
        if len(buffers) > 1:
            layers = {name: name if len(like) > 1 else None for name in like}
            decoded = {
                name: gpucodec.Decoder(backend=backend, layer=layer).map(buffers)
                for name, layer in layers.items()
            }
        elif len(like) > 1:
            arrays = gpucodec.load(io.BytesIO(buffers[0]), backend=backend)
            decoded = {name: [array] for name, array in arrays.items()}
        else:
            decoded = {"image": [gpucodec.decode(buffers[0], backend=backend)]}
        upload = runtime.load_cupy().asarray
        return {name: list(map(upload, frames)) for name, frames in decoded.items()}


class NvJpeg2000:
    """Lossless JPEG 2000 through nvImageCodec, in batches. float16 is coded as uint16."""

    def __init__(self, ht: bool) -> None:
        self._nv = nv = importlib.import_module("nvidia.nvimgcodec")
        self._ht = ht
        settings = {
            "device_id": runtime.load_cupy().cuda.runtime.getDevice(),
            "max_num_cpu_threads": 0,  # all of them
            "backends": [nv.Backend(nv.BackendKind.GPU_ONLY)],
        }
        self._encoder, self._decoder = nv.Encoder(**settings), nv.Decoder(**settings)

    def encode(self, clip: Clip) -> list[Any]:
        nv, streams = self._nv, []
        for stack in clip.values():
            integers = stack.view(f"u{stack.itemsize}")
            images = [nv.as_image(integers[n], cuda_stream=_stream()) for n in range(len(stack))]
            params = nv.EncodeParams(
                quality_type=nv.QualityType.LOSSLESS,
                jpeg2k_encode_params=nv.Jpeg2kEncodeParams(
                    mct_mode=int(stack.shape[3] == 3), ht=self._ht
                ),
            )
            streams += self._encoder.encode(images, "jpeg2k", params=params, cuda_stream=_stream())
        return list(map(bytes, self._checked(streams)))

    def decode(self, buffers: list[Any], like: Clip) -> Frames:
        nv, cupy, count = self._nv, runtime.load_cupy(), frame_count(like)
        params = nv.DecodeParams(
            apply_exif_orientation=False, color_spec=nv.ColorSpec.UNCHANGED, allow_any_depth=True
        )
        images = self._decoder.decode(buffers, params=params, cuda_stream=_stream())
        arrays = list(map(cupy.asarray, self._checked(images)))
        return {name: arrays[n * count : (n + 1) * count] for n, name in enumerate(like)}

    @staticmethod
    def _checked(results: list[Any]) -> list[Any]:
        if any(result is None for result in results):
            raise RuntimeError("nvImageCodec refused a frame")
        return results


class NvComp:
    """One of nvCOMP's algorithms. It gets all frames as one buffer, which is its best case."""

    def __init__(self, algorithm: str) -> None:
        self._nvcomp = importlib.import_module("nvidia.nvcomp")
        self._algorithm = algorithm
        self._codecs: dict[str, Any] = {}

    def _codec_for(self, dtype: np.dtype) -> Any:
        if self._algorithm == "ANS":  # which has no type for 16-bit integers
            data_type = "<f2" if dtype == np.float16 else "|u1"
        else:
            data_type = np.dtype(f"u{dtype.itemsize}").str
        if data_type not in self._codecs:
            self._codecs[data_type] = self._nvcomp.Codec(
                algorithm=self._algorithm, data_type=data_type, cuda_stream=_stream()
            )
        return self._codecs[data_type]

    def _wrap(self, array: Any) -> Any:
        return self._nvcomp.as_array(array.reshape(-1).view(np.uint8), cuda_stream=_stream())

    def encode(self, clip: Clip) -> list[Any]:
        cupy, buffers = runtime.load_cupy(), []
        for stack in clip.values():
            coded = self._codec_for(stack.dtype).encode(self._wrap(stack))
            size = coded.buffer_size  # which waits for the result
            buffers.append(runtime.to_host(cupy.asarray(coded).view(np.uint8)[:size]))
        return buffers

    def decode(self, buffers: list[Any], like: Clip) -> Frames:
        cupy, frames = runtime.load_cupy(), {}
        for buffer, (name, stack) in zip(buffers, like.items(), strict=True):
            coded = _to_device(buffer)
            decoded = cupy.asarray(self._codec_for(stack.dtype).decode(self._wrap(coded)))
            frames[name] = decoded.view(stack.dtype).reshape(stack.shape)
            runtime.wait(cupy)  # before `coded` is freed
        return frames


class PlainCopy:
    """A copy to pinned host memory and back, with no compression."""

    def encode(self, clip: Clip) -> list[Any]:
        return list(map(runtime.to_host, clip.values()))

    def decode(self, buffers: list[Any], like: Clip) -> Frames:
        return dict(zip(like, map(_to_device, buffers), strict=True))
