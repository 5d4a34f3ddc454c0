"""Runs the CUDA backend's real Python and real kernels with no GPU."""

import sys
from types import SimpleNamespace

import numpy as np

from gpucodec.backends.cuda import runtime

from . import cupy_standin, nvimgcodec_standin


def install(monkeypatch, descending=False):
    """Returns the stand-in for CuPy."""
    monkeypatch.setitem(sys.modules, "nvidia.nvimgcodec", nvimgcodec_standin.build())
    monkeypatch.setitem(sys.modules, "cupy", cupy_standin)
    monkeypatch.setitem(sys.modules, "cupyx", SimpleNamespace(empty_pinned=np.empty))
    monkeypatch.setattr(cupy_standin._state, "descending", descending)
    monkeypatch.setattr(cupy_standin._state, "events", [])
    monkeypatch.setattr(cupy_standin._state, "started", set())
    monkeypatch.setattr(runtime, "_warned", {})
    return cupy_standin
