"""Validates the images passed to the writers, and prepares the images for the encoder."""

from __future__ import annotations  # or each call evaluates its nested functions' annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..backends import Backend
from ..backends.protocol import Array, new_accumulators
from ..codec import encoder, named_sources, sources, views
from ..codec.named_sources import NamedViews
from ..codec.selfcheck import open_backend
from ..codec.sources import FrameInput
from ..codec.views import FLOATS, LOOKS_LIKE_RGBA, View, looks_like_rgba
from ..container import named
from ..container.chunks import Chunks
from ..container.metadata import parse_metadata
from ..errors import warn
from ..formats.arrays import npz
from ..formats.radiance import file as radiance
from ..formats.radiance import header
from ..options import RGBE_PROFILES, Content, EncodeOptions
from ..pixel_types import MAX_CHANNELS
from ..system.threads import cached_property

_FEW_CHANNELS = 4
_REMEDIES = 'pass profile="exact" to keep four channels, or if it is RGBE, profile="compact"'


class Prepared(NamedTuple):
    """An image on its backend, and the options with the profile that was chosen for it."""

    backend: Backend
    source: sources.Source
    options: EncodeOptions

    def encode(self) -> bytes:
        with self.backend.active():
            return encoder.encode(self.backend, self.source, self.options)


class ImagePreparer:
    """Prepares one writer's images, and warns about a guessed profile once for each data type.

    Without `rounds_by_default`, floats are stored exactly unless the caller names an RGBE profile.
    """

    def __init__(self, options: EncodeOptions, rounds_by_default: bool = True) -> None:
        self._options = options
        self._rounds_by_default = rounds_by_default
        self._checked_types: set[str] = set()
        self._host_backend: Backend | None = None

    def prepare(self, image: Any, metadata: object = None, copies: bool = False) -> Prepared:
        """Prepares an array or a dict of arrays. With `copies`, the pixels are copied.

        On a GPU this synchronises with the caller's stream, so that worker threads need not.
        """
        return self.prepare_together([(image, metadata)], copies)[0]

    def prepare_together(
        self, frames: Sequence[tuple[Any, object]], copies: bool
    ) -> list[Prepared]:
        """Prepares images, each with its metadata, with one synchronisation of their device."""
        viewed = [self._view(*frame) for frame in frames]
        devices = [each.device for each, _ in viewed]
        if len(set(devices)) > 1:
            raise ValueError("the frames are on different devices")
        for _, options in viewed:
            backend = self._backend_for(options, devices[0])
        with backend.active():
            counts = [
                len(each.pictures) if isinstance(each, NamedViews) else 1 for each, _ in viewed
            ]
            accumulators = new_accumulators(backend, sum(counts))
            inputs = [
                named_sources.adopt_named(backend, each, options, copies)
                if isinstance(each, NamedViews)
                else _adopt_image(backend, each, options, accumulators[first], copies)
                for (each, options), first in zip(
                    viewed, itertools.accumulate([0, *counts]), strict=False
                )
            ]
            analysed = sources.from_frames(backend, inputs, accumulators)
        pairs = zip(analysed, viewed, strict=True)
        return [Prepared(backend, source, options) for source, (_, options) in pairs]

    def _backend_for(self, options: EncodeOptions, device: int | None) -> Backend:
        if self._host_backend and device is None:
            return self._host_backend
        backend = open_backend(options, device)  # which checks this profile on a GPU
        if backend.device is None and device is None:
            self._host_backend = backend
        return backend

    def _view(self, image: Any, metadata: object) -> tuple[View | NamedViews, EncodeOptions]:
        """Validates a frame, and chooses its profile."""
        if isinstance(image, Mapping) or metadata is not None:
            return self._view_named(image, metadata), self._options_for_named_arrays
        view = sources.view_image(image, self._options, may_round=self._rounds_by_default)
        options = sources.options_for(view, self._options, self._rounds_by_default)
        is_guess = self._options.profile is None and options.profile in RGBE_PROFILES
        if is_guess and view.dtype not in self._checked_types:
            check_default_profile(view, is_strict=not self._rounds_by_default)
            self._checked_types.add(view.dtype)
        return view, options

    @cached_property
    def _options_for_named_arrays(self) -> EncodeOptions:
        return self._options.choose_profile(Content.OTHER)

    def _view_named(self, arrays: Any, metadata: object) -> NamedViews:
        if self._options.profile in RGBE_PROFILES:
            raise ValueError('named arrays and metadata need profile="exact"')
        if not isinstance(arrays, Mapping):
            arrays = views.materialise(arrays)
            sources.view_image(arrays, self._options_for_named_arrays)  # which must be a picture
            arrays = {named.UNNAMED: arrays}
        arrays = dict(arrays)
        if metadata is None and isinstance(arrays.get(npz.METADATA_MEMBER), bytes):
            # numpy.load returns the metadata of a restored .npz file as this bytes member.
            metadata = parse_metadata(arrays.pop(npz.METADATA_MEMBER))
        return named_sources.view_named(arrays, metadata, self._options)


def _adopt_image(
    backend: Backend, view: View, options: EncodeOptions, accumulator: Array, copies: bool
) -> FrameInput:
    """Puts an image on the backend. The source of an HdrImage keeps its header."""
    xyz = bool(view.header) and header.is_xyz(view.header)
    frame = sources.adopt_image(backend, view, options, accumulator, copies, xyz)

    def with_header(analysed: list[sources.Source]) -> sources.Source:
        source = frame.finish(analysed)
        if source.pixel_type.is_rgbe:
            chunks = _header_chunk(backend.download(source.pixels), view.header)
            return source.replace(chunks=chunks)
        warn(
            "the header of an HdrImage is kept only with RGBE, and is dropped here; pass "
            "the array itself, with the header in the metadata"
        )
        return source

    return frame._replace(finish=with_header) if view.header else frame


def _header_chunk(rgbe: NDArray[np.uint8], text: str) -> Chunks:
    """Returns the chunk that keeps an HdrImage's header.

    An HdrImage is stored as the file that `write_hdr` makes of it.
    """
    height, width, _ = rgbe.shape
    written = radiance.write(rgbe, radiance.standard_recipe(width, height, text))
    return {radiance.TAG: radiance.to_chunk(radiance.read(written, width * height))}


def check_default_profile(image: View, is_strict: bool) -> None:
    """Warns if a Radiance profile that the caller did not name may alter or misread the image.

    No test of the values can reliably tell RGBA from RGBE, so with `is_strict` every uint8 H x W x
    4 array causes a warning.
    """
    if image.dtype in FLOATS:
        warn(
            'floats are rounded to RGBE, since no profile was named; pass profile="exact" to keep '
            'every bit, or pass profile="compact" if rounding is meant'
        )
    elif looks_like_rgba(image):
        warn(f"{LOOKS_LIKE_RGBA}; {_REMEDIES}")
    elif is_strict and not image.is_hdr_image:
        warn(f"this uint8 H x W x 4 array is taken for RGBE, and not for RGBA; {_REMEDIES}")


def check_stacks(stacks: Sequence[Any], call_for_one: str) -> None:
    """Calls `check_frames` on stacks of named values, except those of small arrays."""
    for stack in stacks:
        elements = math.prod(tuple(getattr(stack, "shape", ()))[1:])
        if len(stacks) == 1 or elements > named_sources.MAX_TINY_ELEMENTS:
            check_frames(stack, call_for_one)


def check_frames(frames: Any, call_for_one: str) -> None:
    """Warns if a stack of frames is shaped like a single frame, or has its channels first."""
    shape = tuple(getattr(frames, "shape", ()))
    if len(shape) == 3 and shape[2] <= _FEW_CHANNELS:
        warn(
            f"an array of shape {shape} is taken for {shape[0]} frames, each {shape[2]} pixels "
            f"wide; for one frame call {call_for_one}, and if they are meant, pass list(frames)"
        )
    elif len(shape) == 4 and _may_have_channels_first(shape[1:]):
        warn(
            f"an array of shape {shape} is taken for frames of {shape[1]} rows and {shape[3]} "
            "channels; if the channels come first, move them last, and if not, pass list(frames)"
        )


def check_frame(frame: Any) -> None:
    """Warns if a single frame is shaped like a stack of frames, or has its channels first."""
    shape = tuple(getattr(frame, "shape", ()))
    if len(shape) == 3 and _may_have_channels_first(shape):
        warn(
            f"an array of shape {shape} is taken for one frame of {shape[0]} rows and {shape[2]} "
            "channels; for a stack of frames call extend, or if the channels come first, move "
            "them last"
        )


def _may_have_channels_first(shape: tuple[int, ...]) -> bool:
    return _FEW_CHANNELS < shape[2] <= MAX_CHANNELS and 2 * shape[0] <= min(shape[1:])
