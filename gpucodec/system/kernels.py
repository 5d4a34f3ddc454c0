"""Loads the compiled CPU kernels, and locates the CUDA sources.

Both are installed as a separate package, `gpucodec_kernels`. Python started in a clone imports the
clone's `gpucodec`, which would hide any compiled files inside the installed one.
"""

import functools
import hashlib
import importlib
import warnings
from pathlib import Path
from types import ModuleType

from ..errors import BackendUnavailableError

_CLONE_SOURCES = Path(__file__).parents[2] / "kernels"
_REBUILD = "in the gpucodec folder, with a C++17 compiler at hand, run: pip install ."


def stamp_of(sources: Path) -> str:
    """Returns the hash of the kernels' sources, as CMakeLists.txt computes it."""
    paths = (path for end in ("h", "cpp", "cu") for path in sources.glob(f"*/*.{end}"))
    digests = sorted(hashlib.sha256(path.read_bytes()).hexdigest() for path in paths)
    return hashlib.sha256("".join(digests).encode()).hexdigest()


@functools.cache
def require() -> ModuleType:
    """Returns the compiled kernels. Raises BackendUnavailableError if they are missing or stale."""
    try:
        built = importlib.import_module("gpucodec_kernels")
    except ImportError as error:
        raise BackendUnavailableError(
            f"gpucodec's compiled kernels did not load ({error}); {_REBUILD}"
        ) from error
    # Outside a clone, both packages came from one wheel.
    in_clone = (_CLONE_SOURCES / "common" / "wavefront.h").exists()
    if in_clone and stamp_of(_CLONE_SOURCES) != getattr(built, "STAMP", None):
        raise BackendUnavailableError(
            "gpucodec's installed kernels were built from other sources than this clone's, and "
            f"no longer fit its Python; to rebuild them, {_REBUILD}"
        )
    return built


@functools.cache
def load() -> ModuleType | None:
    """Returns the compiled kernels, or warns once and returns None if they are unavailable."""
    try:
        return require()
    except BackendUnavailableError as error:
        warnings.warn(
            f"{error}  (Until then NumPy writes the same bytes, far more slowly.)",
            RuntimeWarning,
            stacklevel=2,
        )
        return None


def source_folder() -> Path:
    return Path(str(require().__file__)).parent
