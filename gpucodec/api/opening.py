"""Opens the backend that the options ask for. A GPU must first pass its self-check."""

from .. import backends
from ..options import Options
from . import selfcheck


def open_backend(options: Options, device: int | None = None) -> backends.Backend:
    """`device` is the GPU that the caller's array is on, if any."""
    chosen = backends.choose(options.backend, options.thread_count, device)
    if chosen.device is not None:
        selfcheck.check_once(chosen, (chosen.xp, chosen.device))
    return chosen
