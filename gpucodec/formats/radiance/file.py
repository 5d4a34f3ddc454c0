"""Whole Radiance files."""

import io
from dataclasses import dataclass
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from ...errors import check_pixels, damaged
from ...system import kernels
from ...system.threads import lazy_map
from . import header, reference
from .header import Header
from .reference import FIRST_POLICY, FLAT, LISTED, Bytes

_PIXELS_PER_PACK = 1 << 17


@dataclass(frozen=True)
class Recipe:
    """All of a file but its pixels."""

    head: bytes
    modes: Bytes
    listed: bytes = b""
    tail: bytes = b""


@dataclass(frozen=True)
class RadianceFile:
    data: bytes
    header: Header
    rgbe: Bytes
    offsets: NDArray[np.int64]
    kinds: Bytes

    def recipe(self) -> Recipe:
        modes = self.kinds.copy()
        listed = _scanlines().describe(
            np.frombuffer(self.data, np.uint8),
            self.offsets,
            modes,
            self.header.in_file_order(self.rgbe),
        )
        return Recipe(self.data[: self.header.size], modes, listed, self.data[self.offsets[-1] :])


def _scanlines() -> ModuleType:
    return kernels.load() or reference


def read(data: bytes, max_pixels: int) -> RadianceFile:
    found = header.parse(data)
    check_pixels(found.width, found.height, max_pixels)
    offsets, kinds = _locate_scanlines(data, found)
    rgbe = np.empty((found.height, found.width, 4), np.uint8)
    _scanlines().unpack(np.frombuffer(data, np.uint8), offsets, kinds, found.in_file_order(rgbe))
    return RadianceFile(data, found, rgbe, offsets, kinds)


def _locate_scanlines(data: bytes, found: Header) -> tuple[NDArray[np.int64], Bytes]:
    rows, length = found.scanlines
    room = len(data) - found.size
    possible = min(rows, room // 4 + 1)
    offsets = np.empty(possible + 1, np.int64)
    offsets[0] = found.size
    kinds = np.zeros(possible, np.uint8)
    whole = _scanlines().scan(np.frombuffer(data, np.uint8), length, offsets, kinds)

    # The pixels of a flat file can look like either kind of marker, so its size has the last word.
    spare = room - 4 * rows * length
    fits = spare == 0 or (0 < spare <= 8 and not data[-spare:].strip(b"\r\n\0\x1a "))
    packed = int(np.count_nonzero(kinds[:whole] == LISTED))
    if whole == rows:
        is_flat = fits and packed < rows and not (packed and offsets[-1] >= len(data) - spare)
    else:
        is_flat = spare == 0 or (spare > 0 and not packed)
    if is_flat:
        return found.size + 4 * length * np.arange(rows + 1), np.full(rows, FLAT, np.uint8)
    if whole < rows:
        raise damaged(
            f"it is a truncated or corrupt Radiance file: scanline {whole + 1} of {rows} is "
            "cut short or overruns"
        )
    return offsets, kinds


def standard_recipe(width: int, height: int, text: str = "") -> Recipe:
    """What Radiance itself would write, in the widths at which every reader expects RLE."""
    mode = FIRST_POLICY if 8 <= width <= 32767 else FLAT
    return Recipe(header.standard(width, height, text), np.full(height, mode, np.uint8))


def write(rgbe: Bytes, recipe: Recipe, threads: int = 1) -> bytes:
    lines = header.parse(recipe.head).in_file_order(rgbe)
    listed = np.frombuffer(recipe.listed, np.uint8)
    step = max(1, _PIXELS_PER_PACK // lines.shape[1])

    def pack(start: int) -> bytes:
        nonlocal listed
        rows = slice(start, start + step)
        piece, used = _scanlines().pack(lines[rows], recipe.modes[rows], listed)
        if used < 0:
            raise damaged("its record of the scanlines does not fit the picture")
        listed = listed[used:]
        return bytes(piece)

    # Small pieces and one growing buffer: touching fresh memory costs as much as the packing.
    file = io.BytesIO()
    file.write(recipe.head)
    # A listing can only be read in order.
    file.writelines(lazy_map(pack, range(0, len(lines), step), 1 if recipe.listed else threads))
    file.write(recipe.tail)
    return file.getvalue()
