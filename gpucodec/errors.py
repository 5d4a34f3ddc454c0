"""Errors about data and devices. A wrong argument is a ValueError or TypeError instead."""

import contextlib
import importlib
from collections.abc import Iterator
from types import ModuleType


class Error(Exception):
    """The base of every error about data or devices."""


class NotRadianceError(Error):
    """The input is not a Radiance picture that gpucodec can read."""


class NoHdrLayerError(Error):
    """The input holds no HDR layer: it was re-saved, or gpucodec never wrote it."""


class DamagedError(Error):
    """The input is cut short or altered."""


class NewerVersionError(Error):
    """The input needs a later release of gpucodec."""


class LimitError(Error):
    """The input is past a limit, such as `max_pixels`."""


class BackendUnavailableError(Error):
    """A package, driver or device is missing, or does not work."""


def damaged(cause: str) -> DamagedError:
    return DamagedError(f"the file is damaged: {cause}")


@contextlib.contextmanager
def naming(subject: str) -> Iterator[None]:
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


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise BackendUnavailableError(
            f"{purpose} needs the package {module}, which did not load ({error}); "
            f'in the gpucodec folder, run: pip install ".[{extra}]"'
        ) from error
