"""Opens the backend that the options ask for. A GPU must first pass its self-check."""

from .. import backends
from ..options import EXACT_PROFILES, EncodeOptions, Options
from . import selfcheck


def open_backend(options: Options, device: int | None = None) -> backends.Backend:
    """Returns the backend, once it has passed the self-checks that the options need.

    `device` is the GPU that the caller's array is on, if any.
    """
    backend = backends.choose(options.backend, options.thread_count, device)
    selfcheck.check_once(backend, "conversions")
    if isinstance(options, EncodeOptions):
        if options.profile in EXACT_PROFILES:
            selfcheck.check_once(backend, "float")
            selfcheck.check_once(backend, "exact")
        elif options.profile:
            selfcheck.check_once(backend, "paper with ht" if options.ht else options.profile)
        if options.gain_map:
            selfcheck.check_once(backend, "gain maps")
    return backend
