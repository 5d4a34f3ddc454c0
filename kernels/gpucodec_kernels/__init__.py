"""gpucodec's compiled kernels, with the CUDA sources beside them. All of it is private."""

from ._core import *  # noqa: F403
