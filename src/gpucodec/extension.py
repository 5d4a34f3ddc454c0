"""Loads the compiled kernels."""

import functools
import importlib
import warnings
from types import ModuleType


@functools.cache
def load() -> ModuleType | None:
    """The extension, or None after one warning."""
    try:
        return importlib.import_module("gpucodec._core")
    except ImportError as error:
        warnings.warn(
            f"gpucodec's compiled kernels did not load ({error}); using NumPy, which writes the "
            "same bytes far more slowly. Reinstall gpucodec with a C++17 compiler at hand.",
            RuntimeWarning,
            stacklevel=2,
        )
        return None
