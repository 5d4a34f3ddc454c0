"""The NEON kernels under qemu, in the place of the extension's Engine. `make neon` builds them."""

import functools
import os
import subprocess

import gpucodec_kernels as _core
import numpy as np

from gpucodec.backends import cpu, transforms
from gpucodec.backends.cpu import CpuBackend

PROGRAM = os.environ.get("GPUCODEC_ARM_ENGINE")
_NativeEngine = _core.Engine


class Engine:
    def __init__(self, level, threads):
        self._command = ["qemu-aarch64", PROGRAM, level, str(threads)]
        native = _NativeEngine("portable", threads)  # tables of values have no instruction sets
        for name in (
            "mark",
            "distinct",
            "index",
            "narrow",
            "look_up",
            "fill",
            "apply_colour_table",
        ):
            setattr(self, name, getattr(native, name))

    def sample(self, *arguments):
        return arguments

    def moments(self, sample, *arguments):
        self._call("moments", *sample, *arguments)

    def __getattr__(self, method):
        return functools.partial(self._call, method)

    def _call(self, method, *arguments):
        arrays = [np.empty(0) if each is None else np.asarray(each) for each in arguments]
        request = b""
        for argument, array in zip(arguments, arrays, strict=True):
            head = array.itemsize * (argument is not None), *(*array.shape, 1, 1)[:2], array.nbytes
            request += np.int64(head).tobytes() + array.tobytes()
        reply = subprocess.check_output([*self._command, method], input=request)
        at = 8
        for array in arrays:
            if (found := reply[at : at + array.nbytes]) != array.tobytes():
                array[...] = np.frombuffer(found, array.dtype).reshape(array.shape)
            at += array.nbytes
        return int.from_bytes(reply[:8], "little")


def install(monkeypatch):
    monkeypatch.setattr(_core, "Engine", Engine)
    monkeypatch.setattr(cpu, "instruction_set", lambda: "neon")
    # The library runs under qemu as gpucodec-decode, in tests/reader/test_command.py.
    monkeypatch.setattr(CpuBackend, "has_native_reader", False)
    # These only call the Engine's kernels, which run singly here.
    monkeypatch.setattr(CpuBackend, "has_picture_coder", False)
    monkeypatch.setattr(CpuBackend, "analyse_pictures", transforms.analyse_each)
