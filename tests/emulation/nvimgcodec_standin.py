"""The real nvImageCodec in its CPU mode, behind an adaptor for the stand-in's device arrays."""

import functools
import importlib
import os
import threading
from types import SimpleNamespace

import imagecodecs
import numpy as np

from . import cupy_standin as cupy


@functools.cache
def build():
    real = importlib.import_module("nvidia.nvimgcodec")
    on_cpu = {
        "device_id": real.NVIMGCODEC_DEVICE_CPU_ONLY,
        "backends": [real.Backend(real.BackendKind.CPU_ONLY)],
        "max_num_cpu_threads": 1,
    }
    encoder, decoder, lock = real.Encoder(**on_cpu), real.Decoder(**on_cpu), threading.Lock()

    def check_stream(cuda_stream):
        assert cuda_stream == cupy.cuda.get_current_stream().ptr

    def as_image(source, cuda_stream):
        check_stream(cuda_stream)
        return real.as_image(source._use(), cuda_stream=cuda_stream)

    class Coder:
        def __init__(self, device_id, max_num_cpu_threads, backends):
            cupy._note("coder", max_num_cpu_threads)
            # The library cuts the number to this, and nvJPEG's encoder needs a thread.
            assert not max_num_cpu_threads or min(max_num_cpu_threads, os.cpu_count() - 1) > 0
            assert device_id == cupy.cuda.runtime.getDevice()
            assert all(each.backend_kind != real.BackendKind.CPU_ONLY for each in backends)

    class Encoder(Coder):
        def encode(self, images, codec, *, code_stream_s=None, params, cuda_stream):
            check_stream(cuda_stream)
            cupy._note("codec", codec)
            cupy._note("code streams", "new" if code_stream_s is None else "reused")
            if codec == "jpeg" and images[0].shape[2] == 1:
                assert images[0].strides[0] % 8 == 0, "nvJPEG needs such a pitch for grey"
            if params.jpeg2k_params.ht:  # which only the GPU encoder has
                planes = [np.asarray(image).squeeze() for image in images]
                return [imagecodecs.htj2k_encode(p, reversible=True, rgb=False) for p in planes]
            if params.jpeg2k_params.mct_mode:  # likewise
                settings = {"level": 0, "reversible": True, "mct": True}
                return [imagecodecs.jpeg2k_encode(np.asarray(i), **settings) for i in images]
            if any(isinstance(each, bytes) for each in code_stream_s or ()):
                code_stream_s = None
            with lock:
                return encoder.encode(
                    images, codec, code_stream_s=code_stream_s, params=params, cuda_stream=0
                )

    class Decoder(Coder):
        def decode(self, streams, *, params, cuda_stream):
            check_stream(cuda_stream)
            cupy._note("codec", "jpeg2k")
            with lock:
                images = decoder.decode(streams, params=params, cuda_stream=0)
            return [None if image is None else cupy._fresh(np.array(image)) for image in images]

    own = {"as_image": as_image, "Encoder": Encoder, "Decoder": Decoder}
    return SimpleNamespace(**(vars(real) | own))
