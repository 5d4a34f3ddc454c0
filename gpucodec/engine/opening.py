"""Opens the backend that the options ask for. A GPU must first pass its self-check."""

from .. import backends
from ..options import EncodeOptions, Options
from . import selfcheck


def open_backend(options: Options, device: int | None = None) -> backends.Backend:
    """`device` is the GPU that the caller's array is on, if any."""
    chosen = backends.choose(options.backend, options.thread_count, device)
    selfcheck.check_once(chosen, "conversions")
    if isinstance(options, EncodeOptions):
        selfcheck.check_once(chosen, "paper with ht" if options.ht else options.profile)
        if options.gain_map:
            selfcheck.check_once(chosen, "gain maps")
    return chosen
