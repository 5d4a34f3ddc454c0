"""Encodes a source as a complete file: a JPEG preview plus an HDR layer."""

from __future__ import annotations  # or each call evaluates its nested functions' annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any

from ..backends.protocol import Array, EncoderKernels
from ..container import hdr_layer, stored
from ..container.chunks import Chunks
from ..options import Content, EncodeOptions
from ..preview import shrinking
from ..preview.render import preview_of
from . import planes, rgbe, slrme
from .sources import Source

# A chooser receives a function that computes this frame's coding choices, and returns the choices
# to use, which may be an earlier frame's.
Chooser = Callable[[Callable[[], Any]], Any]


class _Guide:
    """A frame's decoded preview, from which `compact` and `paper` predict. It is made on demand."""

    def __init__(self, backend: EncoderKernels, preview_jpeg: bytes) -> None:
        self._backend = backend
        self._jpeg = preview_jpeg
        self._pixels: Array = None
        self.chunks: Chunks = {}

    def __call__(self) -> Array:
        if self._pixels is None:
            sdr = self._backend.decode_jpeg(self._jpeg)
            self.chunks = {b"GUID": [stored.PREVIEW_CHECKSUM.pack(hdr_layer.checksum(sdr))]}
            self._pixels = self._backend.upload(sdr)
        return self._pixels


def layer_encoder_of(
    frames: Sequence[Source], options: EncodeOptions, guides: Sequence[_Guide] = ()
) -> rgbe.RgbeEncoder | planes.PlaneEncoder:
    """Returns the encoder of the frames' HDR layers, for their pixel type."""
    if frames[0].pixel_type.is_rgbe:
        pairs = itertools.zip_longest(frames, guides)
        return rgbe.RgbeEncoder([rgbe.RgbePicture(f.pixels, f.statistics, g) for f, g in pairs])
    return planes.PlaneEncoder([frame.plane_inputs for frame in frames], options.effort)


def encode(backend: EncoderKernels, source: Source, options: EncodeOptions) -> bytes:
    """Returns the encoded file."""
    return encode_frames(backend, [source], options)[0]


def encode_frames(
    backend: EncoderKernels,
    frames: Sequence[Source],
    options: EncodeOptions,
    chooser: Chooser | None = None,
) -> list[bytes]:
    """Returns the files of frames that have one `model_key`, and that share their coding choices.

    A stream passes a `chooser`, to share the choices with other calls too.
    """
    previews = [preview_of(frame, options) for frame in frames]
    pixel_type = frames[0].pixel_type
    profile = options.choose_profile(Content.of(pixel_type)).profile
    assert profile
    if options.gain_map and pixel_type.is_integer:
        raise ValueError(
            "gain_map (--gain-map) needs a floating-point or RGBE image, and this one is "
            f"{pixel_type.sample.name}"
        )
    if previews[0].subsampling_step > 1 and pixel_type.is_rgbe:
        profile = "fast"  # the preview is too small to predict from

    def start_previews(worker: EncoderKernels) -> Callable[[], list[bytes]]:
        given = [frame.camera_jpeg for frame in frames]
        needed = (preview for preview, own in zip(previews, given, strict=True) if not own)
        queued = [
            worker.queue_jpegs([(each.sdr(worker), each.is_flat) for each in alike], quality)
            for quality, alike in itertools.groupby(needed, lambda each: each.quality_for(options))
        ]

        def finish() -> list[bytes]:
            coded = (jpeg for finish_coding in queued for jpeg in finish_coding())
            return [own.preview if own else next(coded) for own in given]

        return finish

    def encode_layers(worker: EncoderKernels, guides: Sequence[_Guide] = ()) -> list[list[Chunks]]:
        layer = layer_encoder_of(frames, options, guides)
        choices: Any = chooser(lambda: layer.choose(worker)) if chooser else layer.choose(worker)
        return layer.encode(backend, choices, bool(chooser) and not guides)

    if profile in ("paper", "compact"):
        jpegs = start_previews(backend)()
        guides = [_Guide(backend, jpeg) for jpeg in jpegs]
        if profile == "paper":
            layers = [
                [slrme.encode(backend, frame.pixels, guide(), slrme=options.slrme, ht=options.ht)]
                for frame, guide in zip(frames, guides, strict=True)
            ]
        else:
            layers = encode_layers(backend, guides)
        layers = [[guide.chunks | chunks] for guide, (chunks,) in zip(guides, layers, strict=True)]
        del guides  # before assembling the files, when memory use peaks
    else:
        # The preview is encoded in parallel with the tiles, whose threads use the remaining time.
        height, width, _ = previews[0].pixels.shape
        pixels = 0 if frames[0].camera_jpeg else height * width
        jpegs, layers = backend.in_parallel(start_previews, encode_layers, pixels)
    stored_profile = "float" if profile == "exact" else profile  # the name that the format stores
    files = []
    for frame, preview, jpeg, layer in zip(frames, previews, jpegs, layers, strict=True):
        gains = preview.gain_map(backend, jpeg) if options.gain_map else None
        pictures = zip(frame.pictures_to_code(), layer, strict=True)
        chunks = frame.finished_chunks([each.picture_chunk() | coded for each, coded in pictures])
        data = hdr_layer.write(jpeg, stored_profile, chunks, gains, threads=backend.threads)
        if (limit := frame.size_limit) and len(data) > limit.file_bytes:
            jpeg = shrinking.fitted(backend, preview, options, limit, jpeg, len(data) - len(jpeg))
            data = hdr_layer.write(jpeg, stored_profile, chunks, threads=backend.threads)
        files.append(data)
    return files
