"""The encoding and decoding options, their validation, and the choice of a profile.

This module must not import NumPy, which would slow down `gpucodec --help`.
"""

import contextlib
import dataclasses
import enum
import functools
import inspect
import numbers
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ParamSpec, Self, TypeVar

from .pixel_types import BFLOAT16, INTEGERS, PixelType
from .system.threads import usable_cores

MAX_PIXELS = 2**30
PROFILES = ("compact", "fast", "float", "exact", "paper")
RGBE_PROFILES = ("compact", "fast", "paper")
EXACT_PROFILES = ("exact", "float")  # two names of one profile
PREVIEW_SCALES = (1, 2, 4, 8)
EFFORTS = (1, 2)
BACKENDS = ("auto", "cpu", "cuda", "numpy")
INVALID_CHOICES = ("raise", "clamp")
FLOAT_DTYPES = ("float16", "float32", "float64")
# Accepted as `dtype`, but never the target of a conversion.
_STORED_DTYPES = (BFLOAT16.name, *(sample.name for sample in INTEGERS))
_INTEGER_PREVIEW_SCALE = 4  # a full-size preview would be many times the size of a coded mask
_MAX_THREADS = 1024
_HINTS = {
    **dict.fromkeys(["region", "out"], ", which is for decode and imread"),
    "device": ', but backend="cuda"',
}

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Default(int):
    """An argument's default, which can be told from the same number given by a caller."""


DEFAULT_QUALITY = Default(85)


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    if value not in choices:
        raise ValueError(f"{name} is {value!r}; use one of {', '.join(map(repr, choices))}")


def check_count(name: str, value: Any, highest: int | None = None) -> int:
    """Returns the value as an int.

    Raises ValueError unless it is an integer from 1 to `highest`.
    """
    is_integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not is_integer or value < 1 or (highest and value > highest):
        span = f"from 1 to {highest}" if highest else "of at least 1"
        raise ValueError(f"{name} is {value!r}; use a whole number {span}")
    return operator.index(value)


def check_dtype(dtype: Any, choices: Sequence[str]) -> str:
    """Returns the name of a NumPy or PyTorch type, which must be among the choices."""
    import numpy as np

    name = str(dtype).removeprefix("torch.")
    with contextlib.suppress(TypeError):
        name = np.dtype(name if str(dtype).startswith("torch.") else dtype).name
    check_choice("dtype", name, choices)
    return name


def explains_unknown_options(
    function: Callable[Arguments, Result],
) -> Callable[Arguments, Result]:
    """Decorates a function so that an unknown keyword's TypeError lists the valid options."""
    parameters = inspect.signature(function).parameters
    options = [name for name, each in parameters.items() if each.kind is each.KEYWORD_ONLY]
    call = function.__qualname__.removesuffix(".__init__")

    @functools.wraps(function)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        for name in keywords.keys() - parameters.keys():
            raise TypeError(
                f"{call}() has no option {name!r}{_HINTS.get(name, '')}; it takes "
                f"{', '.join(options)}"
            )
        return function(*arguments, **keywords)

    return checked


class Options:
    """The options that encoding and decoding share."""

    backend: str = "auto"
    threads: int | None

    def __post_init__(self) -> None:
        check_choice("backend", self.backend, BACKENDS)
        if self.threads is not None:
            check_count("threads", self.threads)

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> Self:
        """Builds the options from the `locals()` of a public function with these keywords."""
        names = vars(cls)["__dataclass_fields__"].keys() & arguments.keys()
        return cls(**{name: arguments[name] for name in names})

    @property
    def thread_count(self) -> int:
        return min(int(self.threads or usable_cores()), _MAX_THREADS)


class Content(enum.Enum):
    """The kinds of input that `choose_profile` tells apart."""

    RGBE = "known to be RGBE: a Radiance file, or an HdrImage of bytes"
    FOUR_BYTES = "uint8 H x W x 4, which may be RGBE or RGBA"
    COLOUR_FLOATS = "RGB or grey floats, in a call that may round them to RGBE"
    OTHER = "anything else"

    @classmethod
    def of(cls, pixel_type: PixelType) -> "Content":
        return cls.RGBE if pixel_type.is_rgbe else cls.OTHER


@dataclass(frozen=True, kw_only=True)
class EncodeOptions(Options):
    """The encoding options. `profile` is None until the user or `choose_profile` sets it."""

    profile: str | None = None
    quality: int = DEFAULT_QUALITY
    preview: Any = None
    invalid: str = "raise"
    backend: str = "auto"
    threads: int | None = None
    slrme: bool = True
    ht: bool = False
    preview_scale: int | None = None
    gain_map: bool = False
    effort: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.profile is not None:
            check_choice("profile", self.profile, PROFILES)
        check_choice("invalid", self.invalid, INVALID_CHOICES)
        check_count("quality", self.quality, 100)
        if self.preview_scale is not None:
            check_choice("preview_scale", self.preview_scale, PREVIEW_SCALES)
            check_count("preview_scale", self.preview_scale)
        check_choice("gain_map", self.gain_map, (False, True))
        check_choice("effort", self.effort, EFFORTS)
        check_count("effort", self.effort)
        if self.effort == 1 and self.profile in RGBE_PROFILES:
            raise ValueError(
                f"effort=1 (--effort 1) belongs to the profile 'exact', not {self.profile!r}; "
                "for RGBE, leave it out, and use the profile 'fast'"
            )
        if (self.preview_scale or 1) > 1 and self.profile in ("compact", "paper"):
            raise ValueError(
                f"the profile {self.profile!r} predicts the HDR pixels from a preview of their "
                "size, so preview_scale (--preview-scale) needs the profile 'fast' or 'exact'"
            )
        if self.profile != "paper" and (self.ht or not self.slrme):
            raise ValueError("slrme and ht belong to the profile 'paper'")

    def choose_profile(self, content: Content) -> "EncodeOptions":
        """Returns a copy of the options with the profile to use for this kind of content.

        The result is "exact" or a Radiance profile, and no other code makes this choice. A
        requested profile that cannot store the content is overridden, so that one command can
        encode a folder of mixed files.
        """
        if content is Content.OTHER or self.profile in EXACT_PROFILES:
            is_rgbe = content is Content.RGBE
        elif content is Content.COLOUR_FLOATS:
            is_rgbe = self.effort != 1  # only "exact" supports effort 1
        else:
            is_rgbe = True
        if not is_rgbe:
            if self.profile == "exact":
                return self
            return dataclasses.replace(self, profile="exact", slrme=True, ht=False)
        if self.profile in RGBE_PROFILES:
            return self
        # With no profile requested, effort=1 is invalid for RGBE, and the constructor raises.
        effort = self.effort if self.profile is None else EncodeOptions.effort
        profile = "compact" if self.preview_scale in (None, 1) else "fast"
        return dataclasses.replace(self, profile=profile, effort=effort)

    @property
    def chosen_quality(self) -> int | None:
        """The JPEG quality that the caller gave. Without one, the picture decides."""
        return None if isinstance(self.quality, Default) else int(self.quality)

    def scale_for(self, pixel_type: PixelType) -> int:
        """Returns the factor by which the preview is downscaled for pictures of this pixel type."""
        return int(self.preview_scale or (_INTEGER_PREVIEW_SCALE if pixel_type.is_integer else 1))

    def check_for_video(self) -> None:
        if self.gain_map:
            raise ValueError(
                "a video cannot have gain maps: players do not apply them, and some would show "
                "each as one more frame"
            )


@dataclass(frozen=True, kw_only=True)
class DecodeOptions(Options):
    """The decoding options. `dtype` is normalised to a type name, unless it is None."""

    dtype: Any = None
    backend: str = "auto"
    threads: int | None = None
    max_pixels: int = MAX_PIXELS
    layer: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("max_pixels", self.max_pixels)
        if not isinstance(self.layer, str | None):
            raise ValueError(f"layer is {self.layer!r}; use one of the names in info(data).arrays")
        if self.dtype is not None:
            name = check_dtype(self.dtype, (*FLOAT_DTYPES, *_STORED_DTYPES))
            object.__setattr__(self, "dtype", name)

    @property
    def conversion(self) -> Any:
        """Returns the NumPy type to convert to, or None for the pixels as they are stored."""
        import numpy as np

        return np.dtype(self.dtype) if self.dtype in FLOAT_DTYPES else None
