"""Parses and writes the text header and resolution line of a Radiance file."""

import contextlib
import math
import operator
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ... import file_types
from ...errors import LimitError, NotRadianceError, damaged
from ..protocol import Interpretation

MAX_HEADER_BYTES = 1 << 24
_RGBE = "32-bit_rle_rgbe"
_XYZE = "32-bit_rle_xyze"
_BLANK_LINE = re.compile(rb"\A\r?\n|\n\r?\n")
_RESOLUTION = re.compile(
    rb"\s{0,64}([-+])([XY])[ \t]*(\d{1,18})[ \t]*([-+])([XY])[ \t]*(\d{1,18})[^\n\d]{0,64}\n"
)


@dataclass(frozen=True)
class RadianceHeader:
    """The parsed header and resolution line of a Radiance file."""

    text: str  # the header up to the blank line
    size: int  # in bytes, with the resolution line
    width: int
    height: int
    by_columns: bool
    bottom_up: bool
    right_to_left: bool

    @property
    def scanlines(self) -> tuple[int, int]:
        """The number of scanlines, and their length."""
        return (self.width, self.height) if self.by_columns else (self.height, self.width)

    def in_file_order(self, upright: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """Returns a view of an upright image in the file's scanline order."""
        view = upright[:: -1 if self.bottom_up else 1, :: -1 if self.right_to_left else 1]
        return view.transpose(1, 0, 2) if self.by_columns else view


def parse(data: bytes) -> RadianceHeader:
    if file_types.is_other_binary(data):
        raise _not_radiance_error(data)
    blank = _BLANK_LINE.search(data, 0, MAX_HEADER_BYTES)
    match = blank and _RESOLUTION.match(data, blank.end())
    if not blank or not match or match[2] == match[5]:
        raise _parse_error(data, blank)
    text = data[: blank.start()].decode("utf-8", "surrogateescape").removesuffix("\r")
    _check_format(text)
    axes = {match[2]: (match[1], int(match[3])), match[5]: (match[4], int(match[6]))}
    x_sign, width = axes[b"X"]
    y_sign, height = axes[b"Y"]
    if not width or not height:
        raise NotRadianceError(f"the Radiance picture has no pixels ({width} x {height})")
    text += "\n" if text else ""
    return RadianceHeader(
        text, match.end(), width, height, match[2] == b"X", y_sign == b"+", x_sign == b"-"
    )


def _not_radiance_error(data: bytes) -> NotRadianceError:
    return NotRadianceError(f"not a Radiance file: it seems to be {file_types.describe(data)}")


def _parse_error(data: bytes, blank: re.Match[bytes] | None) -> Exception:
    """Returns the exception that best explains why a header could not be parsed."""
    if not data.startswith(b"#?") and b"FORMAT=32-bit_rle" not in data[:4096]:
        return _not_radiance_error(data)
    if not blank and len(data) > MAX_HEADER_BYTES:
        return LimitError(f"the Radiance header is past the limit of {MAX_HEADER_BYTES} bytes")
    if not blank or data.find(b"\n", blank.end()) < 0:
        return damaged("it is a truncated Radiance file, cut short in its header")
    _check_format(data[: blank.start()].decode("latin-1"))
    line = data[blank.end() : blank.end() + 40].split(b"\n")[0]
    return NotRadianceError(f"not a Radiance picture: {line!r} is not a resolution line")


def _values(text: str, name: str) -> list[str]:
    """Returns every value assigned to a header variable, such as EXPOSURE.

    Indented lines are ignored, because they are copies of other files' headers.
    """
    return [value.strip() for value in re.findall(rf"^{name}=(.*)", text, re.MULTILINE)]


def _check_format(text: str) -> None:
    format_name = (_values(text, "FORMAT") or [_RGBE])[-1]
    components = (_values(text, "NCOMP") or ["3"])[-1]
    if components != "3":
        raise NotRadianceError(
            f"a hyperspectral Radiance file (NCOMP={components[:20]}); only RGBE and XYZE are read"
        )
    if format_name == "Radiance_spectra":
        raise NotRadianceError("a hyperspectral Radiance file; only RGBE and XYZE are read")
    if format_name.lower() not in (_RGBE, _XYZE):
        raise NotRadianceError(f"not a Radiance picture: its FORMAT is {format_name[:40]!r}")


def is_xyz(text: str) -> bool:
    return (_values(text, "FORMAT") or [_RGBE])[-1].lower() == _XYZE


def _numbers(text: str, name: str, count: int) -> list[list[float]]:
    """Returns the values of a header variable that consist of exactly `count` finite numbers."""
    lines = []
    for value in _values(text, name):
        with contextlib.suppress(ValueError):
            numbers = list(map(float, value.split()))
            if len(numbers) == count and all(map(math.isfinite, numbers)):
                lines.append(numbers)
    return lines


def _products(text: str, name: str, count: int) -> tuple[float, ...]:
    """Multiplies the values of a cumulative header variable, ignoring invalid ones such as 0."""
    products = (1.0,) * count
    for factors in _numbers(text, name, count):
        multiplied = tuple(map(operator.mul, products, factors))
        if all(0 < product < math.inf for product in multiplied):
            products = multiplied
    return products


def exposure(text: str) -> float:
    """Returns the product of the EXPOSURE lines."""
    return _products(text, "EXPOSURE", 1)[0]


def interpretation(text: str) -> Interpretation:
    """Returns the exposure, colour space and other pixel semantics that a header specifies."""
    primaries = [] if is_xyz(text) else _numbers(text, "PRIMARIES", 8)
    # Many writers fill PRIMARIES with zeros.
    usable = [tuple(line) for line in primaries if 0 < line[7] <= 1 and max(map(abs, line)) < 10]
    return Interpretation(
        exposure(text),
        is_xyz(text),
        usable[-1] if usable else None,
        _products(text, "COLORCORR", 3),
        _products(text, "PIXASPECT", 1)[0],
        _products(text, "GAMMA", 1)[0],
    )


def standard(width: int, height: int, text: str = "") -> bytes:
    """Returns a header for an upright image, adding the signature and FORMAT lines if missing.

    Strict readers require both lines.
    """
    lines = [line for line in text.replace("\r\n", "\n").split("\n") if line.strip("\r")]
    if not text.startswith("#?"):
        lines.insert(0, "#?RADIANCE")
    if not _values(text, "FORMAT"):
        lines.append(f"FORMAT={_RGBE}")
    lines += ["", f"-Y {height} +X {width}", ""]
    return "\n".join(lines).encode("utf-8", "surrogateescape")
