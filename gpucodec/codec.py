"""Encodes a picture, on a backend that is already chosen: its preview, and its HDR layer."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from .backends import packing
from .backends.protocol import Array, Encoding, Findings, findings_in, new_tallies
from .backends.tables import Scene
from .errors import LimitError
from .formats import container, stored
from .formats.chunks import Chunks
from .options import Content, EncodeOptions
from .pixel_types import RGBE, PixelType
from .profiles import exact, exposure, looks, paper, rgbe
from .profiles.picture_planes import SurveyedPicture
from .profiles.preview import AnalysedPicture, preview_of

# Called with a function that makes this frame's own choices. Returns the choices to use.
Chooser = Callable[[Callable[[], Any]], Any]


@dataclass(frozen=True)
class Source(AnalysedPicture):
    """An analysed picture on its backend, with everything else that its file will hold.

    A format of original that decides for itself what is stored overrides the first two methods.
    """

    chunks: Chunks = field(default_factory=dict)  # such as those that restore its original
    notes: tuple[str, ...] = ()  # what a user should be told about the original
    further: tuple["Source", ...] = ()  # the file's other pictures, which have no preview

    def pictures_to_code(self) -> Sequence["Source"]:
        return self, *self.further

    def finished_chunks(self, coded: Sequence[Chunks]) -> Chunks:
        """Returns the HDR layer's chunks, given those of each picture that was coded."""
        return coded[0] | self.chunks | stored.further_chunk(coded[1:])

    def picture_chunk(self) -> Chunks:
        return stored.picture_chunk(self.pixels.shape, self.findings.checksum)

    def likeness(self) -> object:
        """Returns what is equal for sources that can share their encoder's choices."""
        if self.pixel_type.is_rgbe:
            return self.pixels.shape
        return list(map(exact.likeness_of, _plane_pictures(self)))


def from_pixels(
    backend: Encoding,
    pixels: Array,
    pixel_type: PixelType = RGBE,
    xyz: bool = False,
    tally: Array = None,
) -> Source:
    """Surveys one picture, and waits for a GPU once. The findings add to what `tally` holds."""
    tallies = None if tally is None else tally.reshape(1, -1)
    return from_pictures(backend, [(pixels, pixel_type)], xyz, tallies)[0]


def from_pictures(
    backend: Encoding,
    pictures: Sequence[tuple[Array, PixelType]],
    xyz: bool = False,
    tallies: Array = None,
    shown: int | None = None,
) -> list[Source]:
    """Surveys several pictures, and waits for a GPU once.

    If `shown` is given, a preview can be made only of that many, from the first on.
    """
    if tallies is None:
        tallies = new_tallies(backend, len(pictures))
    scenes = [Scene.of(pixel_type, xyz and pixel_type.is_rgbe) for _, pixel_type in pictures]
    all_coded = [
        _survey(backend, *picture, scenes[number], tallies[number])
        for number, picture in enumerate(pictures)
    ]
    to_sample = [
        number
        for number, (_, pixel_type) in enumerate(pictures[:shown])
        if pixel_type.is_integer or pixel_type.channels < 3
    ]
    views = (looks.sample_of(all_coded[number], pictures[number][1]) for number in to_sample)
    tallies_on_host, *on_host = backend.download_together(tallies, *views)
    samples = dict(zip(to_sample, on_host, strict=True))
    sources = []
    for number, findings in enumerate(findings_in(tallies_on_host)):
        pixels, pixel_type = pictures[number]
        white = look = as_data = None
        if not pixel_type.is_integer:
            white = exposure.white_of(findings)
            if (shown is None or number < shown) and _is_grey_in_three(pixel_type, findings):
                (samples[number],) = backend.download_together(looks.sample_of(pixels, pixel_type))
        if number in samples and pixel_type.is_integer:
            look = looks.look_of(samples[number], pixel_type)
            findings = findings._replace(roughness=looks.roughness_of(samples[number]))
        elif number in samples:
            as_data, is_needed = looks.look_of_floats(samples[number], pixel_type)
            look = as_data if is_needed else None
        coded = None if all_coded[number] is pixels else all_coded[number]
        sources.append(
            Source(
                pixels,
                pixel_type,
                findings,
                white,
                scenes[number],
                coded=coded,
                look=look,
                look_as_data=as_data,
            )
        )
    return sources


def _is_grey_in_three(pixel_type: PixelType, findings: Findings) -> bool:
    """Returns whether floats have three equal colours, as depth is often saved."""
    if pixel_type.is_rgbe or pixel_type.channels < 3:
        return False
    _, green, blue = findings.channels[:3, 3].tolist()
    return not (green | blue) & 1


def _survey(
    backend: Encoding, pixels: Array, pixel_type: PixelType, scene: Scene, tally: Array
) -> Array:
    """Starts a picture's survey, and returns its pixels in their coded type."""
    if max(pixels.shape) > stored.MAX_SIDE:
        raise LimitError(f"a side of the picture is past the limit of {stored.MAX_SIDE} pixels")
    step = 0 if pixel_type.is_integer else exposure.sample_step(pixels.shape[0] * pixels.shape[1])
    backend.survey(pixels, scene, step, tally)
    if pixel_type.is_rgbe:
        return pixels
    coded = packing.as_coded(backend, pixels, pixel_type, tally)
    backend.survey_channels(coded, pixel_type.sample.coded.size, tally)
    return coded


def layer_encoder_of(
    source: Source, options: EncodeOptions, guide: Callable[[], Array] | None
) -> rgbe.RgbeEncoder | exact.PlaneEncoder:
    if source.pixel_type.is_rgbe:
        return rgbe.RgbeEncoder(source.pixels, source.findings, guide)
    return exact.PlaneEncoder(_plane_pictures(source), options.effort)


def _plane_pictures(source: Source) -> list[SurveyedPicture]:
    pictures = source.pictures_to_code()
    return [
        SurveyedPicture(each.pixels, each.pixel_type, each.coded_pixels, each.findings)
        for each in pictures
    ]


def encode(
    backend: Encoding, source: Source, options: EncodeOptions, chooser: Chooser | None = None
) -> bytes:
    """Returns the whole file. A stream's frames come with a `chooser`, to share their choices."""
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
    about_guide: Chunks = {}

    def encode_preview(worker: Encoding) -> bytes:
        return preview.encode(worker, int(options.quality))

    def choose(worker: Encoding) -> Any:
        return chooser(lambda: layer.choose(worker)) if chooser else layer.choose(worker)

    @functools.cache
    def guide() -> Array:
        sdr = backend.decode_jpeg(preview_jpeg)
        about_guide[b"GUID"] = [stored.PREVIEW_CHECKSUM.pack(container.checksum(sdr))]
        return backend.upload(sdr)

    layer = layer_encoder_of(source, options, guide if profile == "compact" else None)
    if profile == "paper":
        preview_jpeg = encode_preview(backend)
        coded = [paper.encode(backend, source.pixels, guide(), slrme=options.slrme, ht=options.ht)]
    elif profile == "compact":
        preview_jpeg = encode_preview(backend)
        coded = layer.encode(backend, choose(backend), False)
    else:
        # The preview may go on beside the tiles, whose threads take whatever time it leaves.
        preview_jpeg, coded = backend.side_by_side(
            encode_preview,
            lambda worker: layer.encode(backend, choose(worker), bool(chooser)),
            preview.pixels.shape[0] * preview.pixels.shape[1],
        )
    guide.cache_clear()  # memory peaks when the file is put together
    gains = preview.gain_map(backend, preview_jpeg) if options.gain_map else None
    pictures = zip(source.pictures_to_code(), coded, strict=True)
    described = [picture.picture_chunk() | about_guide | chunks for picture, chunks in pictures]
    chunks = source.finished_chunks(described)
    stored_profile = "float" if profile == "exact" else profile  # its name in the format
    return container.write(preview_jpeg, stored_profile, chunks, gains, threads=backend.threads)
