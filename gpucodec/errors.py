"""The exception classes, and helpers for warnings, size limits and optional imports.

The exceptions concern data and devices. A wrong argument raises ValueError or TypeError instead.
"""

import importlib
import re
import sys
import warnings
from pathlib import Path
from types import ModuleType

_PACKAGE = str(Path(__file__).parent / "_")[:-1]  # with the separator
_OUT_OF_MEMORY_PATTERN = re.compile(
    r"(insufficient|out of|not enough) memory|bad_alloc|MemoryError|(unable|failed) to allocate",
    re.IGNORECASE,
)
_ORDINARY_PIXEL_BYTES = 16
_ALWAYS_ALLOWED_BYTES = 1 << 26


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issues a warning that is attributed to the first stack frame outside gpucodec."""
    level = 2
    frame = sys._getframe(1)
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


class Error(Exception):
    """The base class of all gpucodec errors about data or devices."""


class NotRadianceError(Error):
    """The input is not a Radiance picture that gpucodec can read."""


class NoHdrLayerError(Error):
    """The input has no HDR layer: the file was re-saved, or gpucodec did not write it."""


class DamagedError(Error):
    """The input is truncated or corrupt."""


class DamagedOriginalError(DamagedError, ValueError):
    """A file that is to be stored is corrupt. Catch this as DamagedError or as ValueError."""


class NewerVersionError(Error):
    """The input needs a later release of gpucodec."""


class LimitError(Error):
    """The input exceeds a limit, such as `max_pixels`."""


class ValueLimitError(LimitError, ValueError):
    """A caller's named value is too large. Catch this as LimitError or as ValueError."""


class BackendUnavailableError(Error):
    """A package, driver or device is missing, or does not work."""


def damaged(cause: str) -> DamagedError:
    return DamagedError(f"the file is damaged: {cause}")


def check_memory(message: object) -> None:
    """Raises MemoryError if a library's error message reports a failed allocation.

    This prevents a lack of memory from being reported as a damaged file.
    """
    if _OUT_OF_MEMORY_PATTERN.search(str(message)):
        raise MemoryError(str(message))


class error_context:
    """Prefixes the message of an error raised in the block with a file or frame name.

    Every frame enters several, and a class takes a fifth of the time of a generator.
    """

    def __init__(self, subject: str) -> None:
        self._subject = subject

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if error is not None and isinstance(error, Error | ValueError | TypeError):
            error.args = (f"{self._subject}: {error}",)


def check_pixels(width: int, height: int, max_pixels: int) -> None:
    if width * height > max_pixels:
        raise LimitError(
            f"the picture has {width} x {height} pixels, past the limit of {max_pixels}; "
            "raise max_pixels (--max-pixels) if you trust it"
        )


def most_bytes(max_pixels: int) -> int:
    """Returns the limit on the decoded size of one file in bytes, derived from `max_pixels`."""
    return max(_ORDINARY_PIXEL_BYTES * max_pixels, _ALWAYS_ALLOWED_BYTES)


def check_bytes(total: int, max_pixels: int) -> None:
    """Raises LimitError if a decoded size of `total` bytes exceeds what `max_pixels` allows."""
    if total > most_bytes(max_pixels):
        raise LimitError(
            f"its channels take {total} bytes, past {_ORDINARY_PIXEL_BYTES} for each of the "
            f"{max_pixels} pixels allowed; raise max_pixels (--max-pixels) if you trust it"
        )


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Imports an optional dependency, or raises an error that names the pip extra to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise BackendUnavailableError(
            f"{purpose} needs the package {module}, which did not load ({error}); "
            f'in the gpucodec folder, run: pip install ".[{extra}]"'
        ) from error
