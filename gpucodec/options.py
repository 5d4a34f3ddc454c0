"""The options of encoding and decoding: the one place that declares and checks them.

`encode` takes its signature from here, and the command line its choices and defaults. So this
module must not load NumPy, which `gpucodec --help` would have to wait for.
"""

import contextlib
import dataclasses
import numbers
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from .pixel_types import PixelType
from .system.threads import usable_cores

MAX_PIXELS = 2**30
PROFILES = ("compact", "fast", "float", "exact", "paper")
PLANE_PROFILES = ("float", "exact")  # which keep every bit of what is not RGBE
PREVIEW_SCALES = (1, 2, 4, 8)
EFFORTS = (1, 2)
BACKENDS = ("auto", "cpu", "cuda", "numpy")
INVALID_CHOICES = ("raise", "clamp")
AS_STORED = "uint8"  # the `dtype` that converts nothing
FLOAT_DTYPES = ("float16", "float32", "float64")
_INTEGER_PREVIEW_SCALE = 4  # a full preview would outweigh a mask many times
_MAX_THREADS = 1024
_ELSEWHERE = {
    **dict.fromkeys(["region", "out"], ", which is for decode and imread"),
    "device": ', but backend="cuda"',
}


def exact_profile(pixel_type: PixelType, preview_scale: int | None) -> str:
    """Returns the usual profile among those that keep such pixels exactly."""
    if not pixel_type.is_rgbe:
        return "exact" if pixel_type.is_integer else "float"
    return "compact" if preview_scale in (None, 1) else "fast"


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    if value not in choices:
        raise ValueError(f"{name} is {value!r}; use one of {', '.join(map(repr, choices))}")


def check_count(name: str, value: Any, highest: int | None = None) -> int:
    is_integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not is_integer or value < 1 or (highest and value > highest):
        span = f"from 1 to {highest}" if highest else "of at least 1"
        raise ValueError(f"{name} is {value!r}; use a whole number {span}")
    return operator.index(value)


def check_dtype(dtype: Any, choices: Sequence[str]) -> Any:
    import numpy as np

    name = str(dtype).removeprefix("torch.")
    with contextlib.suppress(TypeError):
        name = np.dtype(name if str(dtype).startswith("torch.") else dtype).name
    if name == "bfloat16":
        raise ValueError(
            "dtype is bfloat16, which NumPy lacks; stored bfloat16 comes back exactly as float32, "
            "or pass a bfloat16 tensor as `out`"
        )
    if name not in choices and name.lstrip("u").startswith(("int", "bool")):
        raise ValueError(
            f"dtype is {name!r}; use one of {', '.join(map(repr, choices))}. Stored integers come "
            "in their own type if no dtype is given"
        )
    check_choice("dtype", name, choices)
    return np.dtype(name)


class Options:
    """What both directions have: where the work runs."""

    backend: str = "auto"
    threads: int | None

    def __post_init__(self) -> None:
        check_choice("backend", self.backend, BACKENDS)
        if self.threads is not None:
            check_count("threads", self.threads)

    @classmethod
    def given_to(cls, call: str, keywords: dict[str, Any]) -> Self:
        """Makes the options from the keywords of a public call, whose name an error gives."""
        known = [field.name for field in dataclasses.fields(cls)]  # type: ignore[arg-type]
        for name in keywords:
            if name not in known:
                raise TypeError(
                    f"{call}() has no option {name!r}{_ELSEWHERE.get(name, '')}; it takes "
                    f"{', '.join(known)}"
                )
        return cls(**keywords)

    @property
    def thread_count(self) -> int:
        return min(int(self.threads or usable_cores()), _MAX_THREADS)


@dataclass(frozen=True, kw_only=True)
class EncodeOptions(Options):
    """How to encode a picture."""

    profile: str = "compact"
    quality: int = 85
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
        check_choice("profile", self.profile, PROFILES)
        check_choice("invalid", self.invalid, INVALID_CHOICES)
        check_count("quality", self.quality, 100)
        if self.preview_scale is not None:
            check_choice("preview_scale", self.preview_scale, PREVIEW_SCALES)
            check_count("preview_scale", self.preview_scale)
        check_choice("gain_map", self.gain_map, (False, True))
        check_choice("effort", self.effort, EFFORTS)
        check_count("effort", self.effort)
        if self.effort == 1 and self.profile not in PLANE_PROFILES:
            raise ValueError(
                f"effort=1 (--effort 1) belongs to the profiles 'float' and 'exact', not "
                f"{self.profile!r}; for RGBE, the profile 'fast' is the quick one"
            )
        if (self.preview_scale or 1) > 1 and self.profile in ("compact", "paper"):
            raise ValueError(
                f"the profile {self.profile!r} predicts the HDR pixels from a preview of their "
                "size, so preview_scale (--preview-scale) needs the profile 'fast', 'float' "
                "or 'exact'"
            )
        if self.profile != "paper" and (self.ht or not self.slrme):
            raise ValueError(f"slrme and ht belong to the profile 'paper', not {self.profile!r}")

    def for_type(self, pixel_type: PixelType) -> "EncodeOptions":
        """Returns these options, with a profile that takes such pixels if theirs does not."""
        profile = exact_profile(pixel_type, self.preview_scale)
        if pixel_type.is_rgbe:
            fits = self.profile not in PLANE_PROFILES
        else:
            fits = self.profile in (profile, "exact")
        effort = 2 if pixel_type.is_rgbe else self.effort
        if fits:
            return self
        return dataclasses.replace(self, profile=profile, effort=effort, slrme=True, ht=False)

    def scale_for(self, pixel_type: PixelType) -> int:
        """Returns by how much the preview of such a picture is shrunk."""
        return int(self.preview_scale or (_INTEGER_PREVIEW_SCALE if pixel_type.is_integer else 1))

    def check_for_video(self) -> None:
        if self.gain_map:
            raise ValueError(
                "a video cannot have gain maps: players do not apply them, and some would show "
                "each as one more frame"
            )


@dataclass(frozen=True, kw_only=True)
class DecodeOptions(Options):
    """How to decode a picture."""

    dtype: Any = AS_STORED
    backend: str = "auto"
    threads: int | None = None
    max_pixels: int = MAX_PIXELS
    layer: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("max_pixels", self.max_pixels)
        if not isinstance(self.layer, str | None):
            raise ValueError(f"layer is {self.layer!r}; use one of the names in info(data).arrays")
        object.__setattr__(self, "dtype", check_dtype(self.dtype, (AS_STORED, *FLOAT_DTYPES)))

    @property
    def conversion(self) -> Any:
        """Returns the type to convert to, or None for the pixels as they are stored."""
        return None if self.dtype == AS_STORED else self.dtype
