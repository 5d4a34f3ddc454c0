"""Takes what a caller gives to a writer, and prepares it for the encoder."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from .. import codec
from ..backends import Backend
from ..formats import named
from ..options import RGBE_PROFILES, Content, EncodeOptions
from . import images, surprises
from .opening import open_backend


class Prepared(NamedTuple):
    """An image on its backend, and the options with the profile that was chosen for it."""

    backend: Backend
    source: codec.Source
    options: EncodeOptions

    def encode(self) -> bytes:
        with self.backend.active():
            return codec.encode(self.backend, self.source, self.options)


class Intake:
    """Prepares the images of one writer. It warns of a default profile once for each type.

    A writer that does not `round_by_default` keeps floats exactly unless told otherwise.
    """

    def __init__(self, options: EncodeOptions, rounds_by_default: bool = True) -> None:
        self._options = options
        self._rounds_by_default = rounds_by_default
        self._checked_types: set[str] = set()

    def prepare(self, image: Any, metadata: object = None, copies: bool = False) -> Prepared:
        """Prepares an array or a dict of arrays; with `copies`, in memory of its own.

        On a GPU this waits for the caller's stream, so that worker threads need not.
        """
        if isinstance(image, Mapping) or metadata is not None:
            return self._prepare_named(image, metadata, copies)
        view = images.view_image(image, self._options, may_round=self._rounds_by_default)
        options = images.options_for(view, self._options, self._rounds_by_default)
        is_guess = self._options.profile is None and options.profile in RGBE_PROFILES
        if is_guess and view.dtype not in self._checked_types:
            surprises.check_default_profile(view, is_strict=not self._rounds_by_default)
            self._checked_types.add(view.dtype)
        backend = open_backend(options, view.device)
        with backend.active():
            return Prepared(backend, images.to_source(backend, view, options, copies), options)

    def _prepare_named(self, arrays: Any, metadata: object, copies: bool) -> Prepared:
        if self._options.profile in RGBE_PROFILES:
            raise ValueError('named arrays and metadata need profile="exact"')
        options = self._options.choose_profile(Content.OTHER)
        views = images.view_named(
            arrays if isinstance(arrays, Mapping) else {named.UNNAMED: arrays}, metadata
        )
        backend = open_backend(options, views.device)
        with backend.active():
            source = images.to_named_source(backend, views, options, copies)
        return Prepared(backend, source, options)
