"""Takes what a caller gives to a writer, and prepares it for the encoder."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import codec
from ..backends import Backend
from ..formats import named, npz
from ..formats.chunks import Chunks
from ..formats.radiance import chunk, header
from ..formats.radiance import file as radiance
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
            source = images.to_source(backend, view, options, copies, header.is_xyz(view.header))
            if view.header and source.pixel_type.is_rgbe:
                chunks = _with_header(backend.download(source.pixels), view.header)
                source = dataclasses.replace(source, chunks=chunks)
            elif view.header:
                surprises.warn(
                    "the header of an HdrImage is kept only with RGBE, and is dropped here; pass "
                    "the array itself, with the header in the metadata"
                )
        return Prepared(backend, source, options)

    def _prepare_named(self, arrays: Any, metadata: object, copies: bool) -> Prepared:
        if self._options.profile in RGBE_PROFILES:
            raise ValueError('named arrays and metadata need profile="exact"')
        options = self._options.choose_profile(Content.OTHER)
        arrays = dict(arrays) if isinstance(arrays, Mapping) else {named.UNNAMED: arrays}
        if metadata is None and isinstance(arrays.get(npz.METADATA_MEMBER), bytes):
            # That is how numpy.load gives the metadata of our .npz files.
            metadata = named.parse_metadata(arrays.pop(npz.METADATA_MEMBER))
        views = images.view_named(arrays, metadata)
        backend = open_backend(options, views.device)
        with backend.active():
            source = images.to_named_source(backend, views, options, copies)
        return Prepared(backend, source, options)


def _with_header(rgbe: NDArray[np.uint8], text: str) -> Chunks:
    """Returns the chunk that keeps an HdrImage's header.

    An HdrImage is stored as the file that `write_hdr` makes of it.
    """
    height, width, _ = rgbe.shape
    written = radiance.write(rgbe, radiance.standard_recipe(width, height, text))
    return {chunk.TAG: chunk.to_chunk(radiance.read(written, width * height))}
