"""Shrinks a preview until its file is no larger than the original, as a PNG file's must be."""

from collections.abc import Iterator
from typing import NamedTuple

from ..backends.protocol import EncoderKernels
from ..options import EncodeOptions
from .render import Preview

_QUALITIES = (60, 30, 15)  # at the usual size
_QUALITIES_WHEN_HALVED = (30, 15)
_QUALITIES_OF_FIXED_SIZE = (8, 4, 1)
_SMALLEST_SIDE = 16  # JPEG's own unit; less would save almost nothing
_SMALLEST_JPEG_BYTES = 280
# Where even the smallest preview makes a file grow, it may grow by the larger of these.
_ALLOWED_BYTES = 1000
_ALLOWED_ONE_IN = 100


class SizeLimit(NamedTuple):
    """The size that a file should not exceed."""

    file_bytes: int
    may_resize: bool  # false in a video, whose previews all have one size


def smaller_previews(preview: Preview) -> Iterator[Preview]:
    """Yields the preview at half its size, at a quarter, and so on."""
    while max(preview.size) > _SMALLEST_SIDE:
        preview = preview._replace(halvings=preview.halvings + 1)
        yield preview


def fitted(
    backend: EncoderKernels,
    preview: Preview,
    options: EncodeOptions,
    limit: SizeLimit,
    jpeg: bytes,
    other_bytes: int,
) -> bytes:
    """Returns `jpeg`, or the best cheaper preview that keeps the file within the limit.

    `other_bytes` is the size of the rest of the file. What the caller chose is never changed.
    """
    if preview.custom_preview is not None:
        return jpeg
    room = limit.file_bytes - other_bytes
    allowed = max(_ALLOWED_BYTES, limit.file_bytes // _ALLOWED_ONE_IN)
    # Labels are recognisable in very few bytes, so they try to do with half.
    growths = (0, allowed // 2, allowed) if preview.shows_labels else (0, allowed)
    tried = [jpeg]
    untried = _cheaper_jpegs(backend, preview, options, limit)
    for most in (room + growth for growth in growths if room + growth >= _SMALLEST_JPEG_BYTES):
        while len(tried[-1]) > most and (cheaper := next(untried, None)):
            tried.append(cheaper)
        if fitting := next((each for each in tried if len(each) <= most), None):
            return fitting
    return min([*tried, *untried], key=len)


def _cheaper_jpegs(
    backend: EncoderKernels, preview: Preview, options: EncodeOptions, limit: SizeLimit
) -> Iterator[bytes]:
    usual = preview.quality_for(options)
    may_resize = limit.may_resize and options.preview_scale is None
    at_full_size = [] if preview.is_flat else [usual]  # its Huffman tables are now optimised
    when_halved = [usual]
    if not options.chosen_quality:
        lower = _QUALITIES if may_resize else (*_QUALITIES, *_QUALITIES_OF_FIXED_SIZE)
        at_full_size += [quality for quality in lower if quality < usual]
        when_halved = list(_QUALITIES_WHEN_HALVED)
    sdr = preview.sdr(backend)
    yield from (backend.encode_jpeg(sdr, quality, True) for quality in at_full_size)
    for _ in smaller_previews(preview) if may_resize else ():
        sdr = backend.shrink(sdr, 2)
        yield from (backend.encode_jpeg(sdr, quality, True) for quality in when_halved)
