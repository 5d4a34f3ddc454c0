"""The backends that run the kernels: `cpu`, `cuda` and `numpy`. All compute identical integers."""

from ..system import kernels
from .protocol import Backend

__all__ = ["Backend", "choose"]


def choose(name: str, threads: int, device: int | None = None) -> Backend:
    """Returns the backend of that name, or the best one for "auto".

    `device` is the GPU that the caller's array is on, if any.
    """
    if name == "cuda" or (name == "auto" and device is not None):
        from .cuda import CudaBackend

        return CudaBackend(threads, device)
    if name != "numpy" and kernels.load():
        from .cpu import CpuBackend

        return CpuBackend(threads)
    from .numpy import NumpyBackend

    return NumpyBackend(threads)
