"""Encodes a source as a complete file: a JPEG preview plus an HDR layer."""

import functools
from collections.abc import Callable
from typing import Any

from ..backends.protocol import Array, Encoding
from ..container import hdr_layer, stored
from ..container.chunks import Chunks
from ..options import Content, EncodeOptions
from ..preview.render import preview_of
from . import planes, rgbe, slrme
from .sources import Source, _plane_pictures

# A chooser receives a function that computes this frame's coding choices, and returns the choices
# to use, which may be an earlier frame's.
Chooser = Callable[[Callable[[], Any]], Any]


def layer_encoder_of(
    source: Source, options: EncodeOptions, guide: Callable[[], Array] | None
) -> rgbe.RgbeEncoder | planes.PlaneEncoder:
    """Returns the HDR layer's encoder for the source's pixel type."""
    if source.pixel_type.is_rgbe:
        return rgbe.RgbeEncoder(source.pixels, source.statistics, guide)
    return planes.PlaneEncoder(_plane_pictures(source), options.effort)


def encode(
    backend: Encoding, source: Source, options: EncodeOptions, chooser: Chooser | None = None
) -> bytes:
    """Returns the encoded file. The frames of a stream pass a `chooser` to share coding choices."""
    preview = preview_of(source, options)
    profile = options.choose_profile(Content.of(source.pixel_type)).profile
    assert profile
    if options.gain_map and source.pixel_type.is_integer:
        raise ValueError(
            "gain_map (--gain-map) needs a floating-point or RGBE image, and this one is "
            f"{source.pixel_type.sample.name}"
        )
    if preview.step > 1 and source.pixel_type.is_rgbe:
        profile = "fast"  # the preview is too small to predict from
    guide_chunks: Chunks = {}

    def encode_preview(worker: Encoding) -> bytes:
        return preview.encode(worker, int(options.quality))

    def choose(worker: Encoding) -> Any:
        return chooser(lambda: layer.choose(worker)) if chooser else layer.choose(worker)

    @functools.cache
    def guide() -> Array:
        sdr = backend.decode_jpeg(preview_jpeg)
        guide_chunks[b"GUID"] = [stored.PREVIEW_CHECKSUM.pack(hdr_layer.checksum(sdr))]
        return backend.upload(sdr)

    layer = layer_encoder_of(source, options, guide if profile == "compact" else None)
    if profile == "paper":
        preview_jpeg = encode_preview(backend)
        coded = [slrme.encode(backend, source.pixels, guide(), slrme=options.slrme, ht=options.ht)]
    elif profile == "compact":
        preview_jpeg = encode_preview(backend)
        coded = layer.encode(backend, choose(backend), False)
    else:
        # The preview is encoded in parallel with the tiles, whose threads use the remaining time.
        preview_jpeg, coded = backend.in_parallel(
            encode_preview,
            lambda worker: layer.encode(backend, choose(worker), bool(chooser)),
            preview.pixels.shape[0] * preview.pixels.shape[1],
        )
    guide.cache_clear()  # free the guide before assembling the file, when memory use peaks
    gains = preview.gain_map(backend, preview_jpeg) if options.gain_map else None
    pictures = zip(source.pictures_to_code(), coded, strict=True)
    described = [picture.picture_chunk() | guide_chunks | chunks for picture, chunks in pictures]
    chunks = source.finished_chunks(described)
    stored_profile = "float" if profile == "exact" else profile  # the name that the format stores
    return hdr_layer.write(preview_jpeg, stored_profile, chunks, gains, threads=backend.threads)
