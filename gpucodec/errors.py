"""Errors about data and devices. A wrong argument is a ValueError or TypeError instead."""

import contextlib
import importlib
import re
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

_PACKAGE = str(Path(__file__).parent / "_")[:-1]  # with the separator
_NO_MEMORY = re.compile(
    r"(insufficient|out of|not enough) memory|bad_alloc|MemoryError|(unable|failed) to allocate",
    re.IGNORECASE,
)
_ORDINARY_PIXEL_BYTES = 16
_ALWAYS_ALLOWED_BYTES = 1 << 26


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warns at the line of the caller's code that called gpucodec."""
    level = 2
    frame = sys._getframe(1)
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


class Error(Exception):
    """The base of every error about data or devices."""


class NotRadianceError(Error):
    """The input is not a Radiance picture that gpucodec can read."""


class NoHdrLayerError(Error):
    """The input holds no HDR layer: it was re-saved, or gpucodec never wrote it."""


class DamagedError(Error):
    """The input is cut short or altered."""


class DamagedOriginalError(DamagedError, ValueError):
    """A damaged OpenEXR, PFM or .npy file. Programs may be catching it as either."""


class NewerVersionError(Error):
    """The input needs a later release of gpucodec."""


class LimitError(Error):
    """The input is past a limit, such as `max_pixels`."""


class BackendUnavailableError(Error):
    """A package, driver or device is missing, or does not work."""


def damaged(cause: str) -> DamagedError:
    return DamagedError(f"the file is damaged: {cause}")


def check_memory(complaint: object) -> None:
    """Raises MemoryError if that is what a library's complaint is about. It is no damage."""
    if _NO_MEMORY.search(str(complaint)):
        raise MemoryError(str(complaint))


@contextlib.contextmanager
def error_context(subject: str) -> Iterator[None]:
    """Puts the file or the frame in front of the message of an error about it."""
    try:
        yield
    except (Error, ValueError, TypeError) as error:
        error.args = (f"{subject}: {error}",)
        raise


def check_pixels(width: int, height: int, max_pixels: int) -> None:
    if width * height > max_pixels:
        raise LimitError(
            f"the picture has {width} x {height} pixels, past the limit of {max_pixels}; "
            "raise max_pixels (--max-pixels) if you trust it"
        )


def most_bytes(max_pixels: int) -> int:
    """Returns how many bytes all the channels of one file may take."""
    return max(_ORDINARY_PIXEL_BYTES * max_pixels, _ALWAYS_ALLOWED_BYTES)


def check_bytes(total: int, max_pixels: int) -> None:
    if total > most_bytes(max_pixels):
        raise LimitError(
            f"its channels take {total} bytes, past {_ORDINARY_PIXEL_BYTES} for each of the "
            f"{max_pixels} pixels allowed; raise max_pixels (--max-pixels) if you trust it"
        )


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise BackendUnavailableError(
            f"{purpose} needs the package {module}, which did not load ({error}); "
            f'in the gpucodec folder, run: pip install ".[{extra}]"'
        ) from error
