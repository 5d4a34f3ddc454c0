"""Turns images into sources: pictures that are on a backend, analysed and ready to encode."""

from __future__ import annotations  # or each call evaluates its nested functions' annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..backends import Backend, transforms
from ..backends.protocol import (
    AnalysisJob,
    Array,
    EncoderKernels,
    ImageStatistics,
    new_accumulator,
    new_accumulators,
    read_accumulator,
    statistics_in,
)
from ..backends.structs import Scene
from ..container import stored
from ..container.camera import CameraJpeg
from ..container.chunks import Chunks
from ..errors import LimitError
from ..options import EXACT_PROFILES, RGBE_PROFILES, Content, EncodeOptions
from ..pixel_types import (
    BY_TYPE_CODE,
    HALVES,
    INT64,
    INTEGERS,
    MAX_CHANNELS,
    RGBE,
    WIDE_INT64,
    PixelType,
    SampleType,
    has_picture_shape,
)
from ..preview import colormap, exposure
from ..preview.render import AnalysedPicture
from ..preview.shrinking import SizeLimit
from ..system.threads import cached_property
from . import planes, views
from .planes import channel_modes
from .planes.channel_modes import ChannelMode
from .planes.plane_keys import PlaneInput
from .views import FLOATS, View

_INTEGERS = [sample.name for sample in INTEGERS]
EXACT_DTYPES = [sample.name for sample in BY_TYPE_CODE.values()]
_RGBE_INPUTS_TEXT = (
    "uint8 H x W x 4 (RGBE), or float16, bfloat16, float32 or float64 H x W x 3 (linear RGB) or "
    "H x W (grey)"
)
_SHAPES = f"H x W or H x W x 1 to {MAX_CHANNELS}"
_EXACT_INPUTS_TEXT = f"{', '.join(EXACT_DTYPES[:-1])} or {EXACT_DTYPES[-1]}, {_SHAPES}"
_RADIANCE = EncodeOptions(profile="compact")


@dataclass
class Source(AnalysedPicture):
    """An analysed picture on its backend, with everything else that its file will hold.

    A file format that decides what is stored overrides `pictures_to_code` and `finished_chunks`.
    """

    # Such as the chunks that restore the original file.
    chunks: Chunks = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # messages for the user about the original file
    further: tuple[Source, ...] = ()  # the file's other pictures, which have no preview
    # For a 64-bit picture, whose first half these pixels are: its type, and its second half.
    wide_type: SampleType | None = None
    second_half: Source | None = None
    camera_jpeg: CameraJpeg | None = None  # the caller's JPEG file, if that is the preview
    is_placeholder: bool = False  # the file holds no picture, and these pixels stand in for one
    size_limit: SizeLimit | None = None  # if the preview must shrink to keep the file this small

    @property
    def frame_size(self) -> tuple[int, ...] | None:
        """The height and width that a video's frames must share, or None if nothing is shown."""
        if self.camera_jpeg:
            return self.camera_jpeg.size
        return None if self.is_placeholder else tuple((self.shown or self).pixels.shape[:2])

    def pictures_to_code(self) -> Sequence[Source]:
        pairs = ((each, each.second_half) for each in (self, *self.further))
        return [picture for pair in pairs for picture in pair if picture]

    def finished_chunks(self, coded: Sequence[Chunks]) -> Chunks:
        """Returns the HDR layer's chunks, given those of each picture that was coded."""
        wide = stored.wide_chunk([each.wide_type for each in self.pictures_to_code()])
        return coded[0] | self.chunks | wide | stored.further_chunk(coded[1:])

    def picture_chunk(self) -> Chunks:
        return stored.picture_chunk(self.pixels.shape, self.statistics.checksum)

    def model_key(self) -> object:
        """Returns a value that is equal for sources that can share coding choices."""
        if self.pixel_type.is_rgbe:
            return self.pixels.shape
        return [
            (each.pixels.shape, each.pixel_type, planes.without_constants(each.modes))
            for each in self.pictures_to_code()
        ]

    @property
    def plane_inputs(self) -> list[PlaneInput]:
        """The pictures to code, as the profile "exact" takes them."""
        return [
            PlaneInput(each.pixels, each.pixel_type, each.coded_pixels, each.statistics, each.modes)
            for each in self.pictures_to_code()
        ]

    @cached_property
    def modes(self) -> tuple[ChannelMode, ...]:
        return channel_modes.simplest_modes(self.pixel_type.coded, self.statistics)


class PictureInput(NamedTuple):
    """A picture that is on its backend, and has not been analysed yet."""

    pixels: Array
    pixel_type: PixelType
    xyz: bool = False
    may_be_previewed: bool = True  # whether a preview may be made from it


class FrameInput(NamedTuple):
    """A frame's pictures, and the function that makes the frame's source once they are analysed."""

    pictures: list[PictureInput]
    finish: Callable[[list[Source]], Source]
    # Small arrays on the GPU, and the function that receives their host copies before `finish`.
    to_download: Sequence[Array] = ()
    receive: Callable[[Iterator[NDArray[Any]]], None] = lambda _: None


def from_pixels(
    backend: EncoderKernels, pixels: Array, pixel_type: PixelType = RGBE, xyz: bool = False
) -> Source:
    """Computes one picture's checksum and statistics, with one GPU synchronisation."""
    return from_pictures(backend, [PictureInput(pixels, pixel_type, xyz)])[0]


def from_frames(
    backend: EncoderKernels, frames: Sequence[FrameInput], accumulators: Array = None
) -> list[Source]:
    """Analyses several frames with one GPU synchronisation, and returns a source for each."""
    pictures = [picture for frame in frames for picture in frame.pictures]
    analysed = iter(from_pictures(backend, pictures, accumulators))
    if on_device := [array for frame in frames for array in frame.to_download]:
        on_host = iter(backend.download_together(*on_device))
        for frame in frames:
            frame.receive(on_host)
    return [frame.finish([next(analysed) for _ in frame.pictures]) for frame in frames]


def from_pictures(
    backend: EncoderKernels, pictures: Sequence[PictureInput], accumulators: Array = None
) -> list[Source]:
    """Analyses pictures with one GPU synchronisation, adding the statistics to `accumulators`.

    64-bit pictures are split into halves, and take a second synchronisation.
    """
    halves = {
        number: _halves_of(backend, picture, picture.pixel_type.sample)
        for number, picture in enumerate(pictures)
        if picture.pixel_type.sample.is_wide
    }
    firsts = [halves[n][0] if n in halves else each for n, each in enumerate(pictures)]
    analysed = _analysed(backend, firsts, accumulators)
    for number, source in enumerate(analysed):
        if source.statistics.has_faults and source.pixel_type.sample == INT64:  # past 32 bits
            halves[number] = _halves_of(backend, pictures[number], WIDE_INT64)
            (analysed[number],) = _analysed(backend, [halves[number][0]])
    seconds = _analysed(backend, [second for _, second in halves.values()]) if halves else []
    for number, second in zip(halves, seconds, strict=True):
        sample = pictures[number].pixel_type.sample
        wide_type = WIDE_INT64 if sample == INT64 else sample
        analysed[number] = analysed[number].replace(wide_type=wide_type, second_half=second)
    return analysed


def _halves_of(
    backend: EncoderKernels, picture: PictureInput, sample: SampleType
) -> tuple[PictureInput, PictureInput]:
    first, second = backend.split_halves(picture.pixels, sample)
    first_type, second_type = (picture.pixel_type._replace(sample=each) for each in HALVES[sample])
    return (
        picture._replace(pixels=first, pixel_type=first_type),
        PictureInput(second, second_type, may_be_previewed=False),
    )


def _analysed(
    backend: EncoderKernels, pictures: Sequence[PictureInput], accumulators: Array = None
) -> list[Source]:
    if accumulators is None:
        accumulators = new_accumulators(backend, len(pictures))
    jobs = list(map(_analysis_job, pictures))
    all_coded = backend.analyse_pictures(jobs, accumulators)

    def download_samples(numbers: list[int], *others: Array) -> list[NDArray[Any]]:
        views = (colormap.sample_of(all_coded[n], pictures[n].pixel_type) for n in numbers)
        on_host = backend.download_together(*views, *others)
        samples.update(zip(numbers, on_host, strict=False))
        return on_host[len(numbers) :]

    samples: dict[int, NDArray[Any]] = {}
    shown = {
        n: picture.pixel_type for n, picture in enumerate(pictures) if picture.may_be_previewed
    }
    not_colour = [n for n, kind in shown.items() if kind.is_integer or kind.channels < 3]
    all_statistics = statistics_in(*download_samples(not_colour, accumulators))
    if grey := [n for n, kind in shown.items() if _has_equal_rgb(kind, all_statistics[n])]:
        download_samples(grey)
    return [
        _source_of(job, all_coded[number], all_statistics[number], samples.get(number))
        for number, job in enumerate(jobs)
    ]


def _analysis_job(picture: PictureInput) -> AnalysisJob:
    pixels, pixel_type, xyz, _ = picture
    if max(pixels.shape) > stored.MAX_SIDE:
        raise LimitError(f"a side of the picture is past the limit of {stored.MAX_SIDE} pixels")
    step = 0 if pixel_type.is_integer else exposure.sample_step(pixels.shape[0] * pixels.shape[1])
    return AnalysisJob(pixels, pixel_type, Scene.of(pixel_type, xyz and pixel_type.is_rgbe), step)


def _source_of(
    job: AnalysisJob, coded: Array, statistics: ImageStatistics, sample: NDArray[Any] | None
) -> Source:
    """Chooses an analysed picture's exposure, or from a sample of its pixels, its colour map."""
    pixels, pixel_type, scene, _ = job
    white = None if pixel_type.is_integer else exposure.white_point_of(statistics)
    colour_map = as_data = None
    if sample is not None and pixel_type.is_integer:
        colour_map = colormap.colour_map_for_integers(sample, pixel_type)
        statistics = statistics._replace(roughness=colormap.roughness_of(sample))
    elif sample is not None:
        as_data, is_needed = colormap.colour_map_for_floats(sample, pixel_type)
        colour_map = as_data if is_needed else None
    coded = None if coded is pixels else coded
    return Source(
        pixels, pixel_type, statistics, white, scene, None, None, coded, colour_map, as_data
    )


def _has_equal_rgb(pixel_type: PixelType, statistics: ImageStatistics) -> bool:
    """Returns whether a float picture has equal R, G and B, as depth maps often do."""
    if pixel_type.is_rgbe or pixel_type.is_integer or pixel_type.channels < 3:
        return False
    _, green, blue = statistics.channels[:3, 3].tolist()
    return not (green | blue) & 1


def pixel_type_of(image: View, may_be_rgbe: bool = False) -> PixelType:
    """Returns the pixel type of an image. uint8 H x W x 4 is RGBE only with `may_be_rgbe`."""
    if may_be_rgbe and _classify_content(image) in (Content.RGBE, Content.FOUR_BYTES):
        return RGBE
    return PixelType.of(image.dtype, image.array.shape)


def _classify_content(image: View, may_round: bool = True) -> Content:
    """Classifies an image for the choice of a default profile."""
    if image.is_rgbe and image.array.ndim == 3:
        return Content.RGBE if image.is_hdr_image else Content.FOUR_BYTES
    is_colour = image.dtype in FLOATS and image.array.shape[2:] in ((), (1,), (3,))
    return Content.COLOUR_FLOATS if is_colour and may_round else Content.OTHER


def options_for(image: View, options: EncodeOptions, may_round: bool = True) -> EncodeOptions:
    """Returns the options with the profile for this image.

    Without `may_round`, floats are rounded only if a Radiance profile is named.
    """
    return options.choose_profile(
        _classify_content(image, may_round or options.profile is not None)
    )


def view_image(
    image: Any, options: EncodeOptions = _RADIANCE, name: str = "image", may_round: bool = True
) -> View:
    """Returns a view of a caller's image, or raises ValueError if the options cannot store it."""
    viewed = views.view(image, name)
    shape = tuple(viewed.array.shape)
    is_exact = options.profile in EXACT_PROFILES and not viewed.is_hdr_image
    fits = len(shape) in (2, 3) and 0 not in shape
    if is_exact or options_for(viewed, options, may_round).profile == "exact":
        fits &= viewed.dtype in EXACT_DTYPES and has_picture_shape(shape)
        fits &= options.profile not in RGBE_PROFILES
    if not fits:
        accepted = _RGBE_INPUTS_TEXT if options.profile in RGBE_PROFILES else _EXACT_INPUTS_TEXT
        raise ValueError(
            f"{name} is {viewed}; use {accepted}, at least 1 x 1{error_hints(viewed, options)}"
        )
    return viewed


def error_hints(viewed: View, options: EncodeOptions) -> str:
    """Returns the hints to append to the error about an unsupported image."""
    shape = tuple(viewed.array.shape)
    hints = []
    if len(shape) == 4:
        hints.append("For a batch, call Encoder.map or VideoWriter.extend")
    if len(shape) in (3, 4) and 0 < shape[-3] <= MAX_CHANNELS and shape[-1] > max(shape[-3], 4):
        order = "1, 2, 0" if len(shape) == 3 else "0, 2, 3, 1"
        hints.append(
            f"If the channels come first, pass image.permute({order}), or transpose in NumPy"
        )
    if len(shape) < 2:
        hints.append("A number or a vector goes in a dict of named values, or in the metadata")
    elif options.profile in RGBE_PROFILES and viewed.dtype in EXACT_DTYPES:
        if viewed.has_alpha:
            hints.append('A Pillow image of mode RGBA is not RGBE; pass profile="exact"')
        elif viewed.dtype in _INTEGERS and not viewed.is_rgbe:
            hints.append('For integers, pass profile="exact"')
        elif len(shape) < 4 and 0 not in shape and max(shape[2:], default=1) <= MAX_CHANNELS:
            hints.append('RGBE has no alpha or other channels; profile="exact" keeps them')
    return "".join(f". {hint}" for hint in hints)


def to_source(
    backend: Backend, image: View, options: EncodeOptions, copies: bool = False, xyz: bool = False
) -> Source:
    """Puts a caller's picture on the backend, and analyses the picture."""
    accumulators = new_accumulators(backend, 1)
    frame = adopt_image(backend, image, options, accumulators[0], copies, xyz)
    return from_frames(backend, [frame], accumulators)[0]


def adopt_image(
    backend: Backend,
    image: View,
    options: EncodeOptions,
    accumulator: Array,
    copies: bool,
    xyz: bool,
) -> FrameInput:
    """Puts a caller's picture on the backend, and rounds it if the profile needs RGBE.

    The options must have their profile chosen. With `copies`, the result shares no memory with
    the image. The analysis must use `accumulator`, which counts the values that RGBE cannot hold.
    """
    preview = callers_preview(backend, image.array.shape[:2], options)
    native = backend.adopt(image.array)
    pixel_type = RGBE if options.profile in RGBE_PROFILES else pixel_type_of(image)
    if pixel_type.is_rgbe and image.dtype in FLOATS:
        pixels = backend.to_rgbe(_as_rgb(backend, native, image.dtype), accumulator)
    else:
        pixels = as_pixel_bytes(backend, native, copies)

    def finish(analysed: list[Source]) -> Source:
        (source,) = analysed
        if source.statistics.has_faults and options.invalid == "raise":
            raise _invalid_value_error(backend, native, image.dtype)
        return source if preview is None else source.replace(preview=preview)

    return FrameInput([PictureInput(pixels, pixel_type, xyz)], finish)


def as_pixel_bytes(backend: Backend, native: Array, copies: bool) -> Array:
    pixels = backend.copy(native) if copies else native
    return pixels.reshape(*native.shape[:2], -1).view(np.uint8)


def to_sources(
    backend: Backend, pictures: Sequence[NDArray[Any]], may_be_rgbe: bool = False
) -> list[Source]:
    """Uploads and analyses the pictures of one frame, with one GPU synchronisation.

    The pictures must be contiguous host arrays. Only the first two can be used for a preview.
    """
    inputs = [
        PictureInput(
            sent.reshape(*array.shape[:2], -1),
            pixel_type_of(views.view(array, "image"), may_be_rgbe),
            may_be_previewed=number < 2,
        )
        for number, (array, sent) in enumerate(
            zip(pictures, backend.upload_together(*pictures), strict=True)
        )
    ]
    return from_pictures(backend, inputs)


def callers_preview(
    backend: Backend, size: tuple[int, ...], options: EncodeOptions
) -> Array | None:
    """Returns the caller's `preview` option on the backend, or None if none was given."""
    if options.preview is None:
        return None
    preview = views.view(options.preview, "preview")
    wanted = (*size, 3)
    if preview.dtype != "uint8" or preview.array.shape != wanted:
        raise ValueError(f"preview is {preview}; use uint8 of shape {wanted}")
    return backend.adopt(preview.array)


def to_rgbe(backend: Backend, image: View, invalid: str, is_picture: bool = True) -> Array:
    """Returns the image as RGBE, possibly without a copy. Grey input needs `is_picture`."""
    native = backend.adopt(image.array)
    accumulator = new_accumulator(backend)
    if image.is_rgbe:
        return native
    rgb = (
        _as_rgb(backend, native, image.dtype)
        if is_picture
        else _widen_bfloat16(backend, native, image.dtype)
    )
    rgbe = backend.to_rgbe(rgb, accumulator)
    if invalid == "raise" and read_accumulator(backend, accumulator).has_faults:
        raise _invalid_value_error(backend, native, image.dtype)
    return rgbe


def _widen_bfloat16(backend: Backend, native: Array, dtype: str) -> Array:
    """Widens bfloat16 to float32, and returns other types unchanged."""
    return transforms.bfloat16_to_float32(backend, native) if dtype == "bfloat16" else native


def _as_rgb(backend: Backend, native: Array, dtype: str) -> Array:
    values = _widen_bfloat16(backend, native, dtype)
    if values.shape[2:] == (3,):
        return values
    rgb = backend.xp.empty((*values.shape[:2], 3), values.dtype)
    rgb[...] = values.reshape(*values.shape[:2], 1)
    return rgb


def _invalid_value_error(backend: Backend, native: Array, dtype: str) -> ValueError:
    """Returns the error that names the first value that RGBE cannot hold."""
    values = backend.download(_widen_bfloat16(backend, native, dtype))
    codable = (values >= 0) & (values < np.float32(2.0**127))
    position = tuple(map(int, np.unravel_index(codable.argmin(), values.shape)))
    return ValueError(
        f"the value at {position} is {values[position]}, and RGBE holds no NaN, infinite or "
        'negative values, nor any from 2**127 up; profile="exact" keeps them, and '
        'invalid="clamp" (--invalid clamp) stores the nearest, and 0 for NaN'
    )
