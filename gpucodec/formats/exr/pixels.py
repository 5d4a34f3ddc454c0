"""Converts between OpenEXR blocks and arrays with the OpenEXR package, and flattens deep data.

The package is given one band of block rows at a time, and none of the file's own attributes.
Original files are restored through `compressors`, which has gpucodec's own block compressors.
"""

import contextlib
import functools
import io
import re
import struct
import sys
import threading
from collections.abc import Iterator, Sequence
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import BackendUnavailableError, check_memory, import_extra
from ...system.threads import ForkSafeLock, after_fork
from . import framing
from .framing import Blocks
from .header import TYPES, ExrChannel, ExrHeader, broken, plain
from .levels import Band, Level, Part

Plane = NDArray[Any]
_MIN_OPENEXR_VERSION = (3, 5, 2)  # older OpenEXR versions report current LJ2K files as corrupt
_STDOUT_LOCK = ForkSafeLock()
_COLOUR_ALPHAS = {b"r": b"ar", b"g": b"ag", b"b": b"ab"}
_ALPHAS = (b"a", b"alpha", *_COLOUR_ALPHAS.values())
# Below 1, so that an infinite value behind an opaque sample does not become NaN.
_OPAQUE = 1 - 1e-12  # just under 1, so that the transmittance has a logarithm


def _import_openexr() -> ModuleType:
    """Imports the OpenEXR package, and checks that its version is recent enough."""
    exr = import_extra("OpenEXR", "exr", "OpenEXR")
    if tuple(map(int, re.findall(r"\d+", exr.__version__)[:3])) < _MIN_OPENEXR_VERSION:
        raise BackendUnavailableError(
            f"OpenEXR {exr.__version__} is too old; run: pip install --upgrade OpenEXR"
        )
    return exr


class _StdoutCapture:
    """A replacement for `sys.stdout` that captures the output of registered threads only."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream
        self.printed = dict[int, list[str]]()

    def write(self, text: str) -> object:
        if (lines := self.printed.get(threading.get_ident())) is not None:
            lines.append(text)
        return len(text) if lines is not None or self.stream is None else self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


@contextlib.contextmanager
def _capture_stdout(printed: list[str]) -> Iterator[None]:
    """Captures this thread's standard output in the list `printed`.

    The OpenEXR package reports a damaged part on standard output, where gpucodec may be writing a
    report or a file.
    """
    with _STDOUT_LOCK.held():
        current: Any = sys.stdout
        capture: Any = current if isinstance(current, _StdoutCapture) else _StdoutCapture(current)
        sys.stdout = capture
        capture.printed[threading.get_ident()] = printed
    try:
        yield
    finally:
        with _STDOUT_LOCK.held():
            del capture.printed[threading.get_ident()]
            if not capture.printed and sys.stdout is capture:
                sys.stdout = capture.stream


def _restore_standard_output() -> None:
    """Restores `sys.stdout` in a forked child, where the capturing threads no longer exist."""
    current: Any = sys.stdout
    if isinstance(current, _StdoutCapture):
        sys.stdout = current.stream


after_fork(_restore_standard_output)


class _NonRaisingBuffer(io.BytesIO):
    """An in-memory output file for the OpenEXR package that records MemoryError in a flag.

    Writes never raise, because the package also writes from a destructor, where an exception would
    abort the process.
    """

    ran_out_of_memory = False

    def write(self, data: Any) -> int:
        if not self.ran_out_of_memory:
            try:
                return super().write(data)
            except MemoryError:
                self.ran_out_of_memory = True
        return len(data)

    def tell(self) -> int:
        return 1 if self.ran_out_of_memory else super().tell()

    def seek(self, offset: int, whence: int = 0) -> int:
        return offset if self.ran_out_of_memory else super().seek(offset, whence)


def _utf8_channel_names(channels: Sequence[ExrChannel]) -> list[bytes]:
    """Returns the channel names to pass to the OpenEXR package, which accepts only UTF-8.

    Valid names are unchanged, because DWA and HTJ2K identify colour channels by name. Otherwise the
    names are transcoded from Latin-1, which preserves their sort order.
    """
    names = [channel.name for channel in channels]
    if all(name.decode(errors="ignore").encode() == name for name in names):
        return names
    return [name.decode("latin-1").encode() for name in names]


def _standalone_part(level: Level, height: int) -> Part:
    """Returns a standalone single-level part that describes `height` rows of a level."""
    whole_header = level.part.header
    block_height, block_width = level.block_size
    names = _utf8_channel_names(whole_header.channels)
    channels = [
        each._replace(name=name) for each, name in zip(whole_header.channels, names, strict=True)
    ]
    header = plain(height, level.size[1], channels) | {b"compression": whole_header[b"compression"]}
    if level.part.is_tiled:
        header[b"tiles"] = (
            b"tiledesc",
            struct.pack("<IIB", block_width, min(block_height, height), 0),
        )
    if level.part.is_deep:
        type_name = b"deeptile" if level.part.is_tiled else b"deepscanline"
        count = struct.pack("<I", -(-height // block_height) * level.across)
        header |= {b"type": (b"string", type_name), b"version": (b"int", struct.pack("<I", 1))}
        header |= {b"name": (b"string", b"deep"), b"chunkCount": (b"int", count)}
    return level.part._replace(header=ExrHeader(header))


def read(level: Level, blocks: Blocks, band: Band) -> list[Plane]:
    """Decompresses a band into one plane per channel, in header order. Deep data is flattened."""
    exr = _import_openexr()
    part = _standalone_part(level, band.rows.stop - band.rows.start)
    band_blocks = blocks[band.blocks.start : band.blocks.stop]
    head = framing.new_head([part])
    band_file = framing.assemble(head, [band_blocks])
    printed = list[str]()
    try:
        with _capture_stdout(printed):
            (read_part,) = exr.File(io.BytesIO(band_file), separate_channels=True).parts
        channels = read_part.channels
        planes = [channels[each.name.decode()].pixels for each in part.header.channels]
    except (RuntimeError, ValueError, KeyError) as error:
        check_memory([error, *printed])
        # The package drops a part when memory runs out, and does not always say why. This trial
        # allocation raises MemoryError in that case.
        np.empty(2 * framing.unpacked_bytes(head.levels[0], band_blocks) + len(band_file), np.uint8)
        raise broken(f"the pixels of part {level.number} do not decompress") from error
    return flattened(part.header.channels, planes) if part.is_deep else planes


def write(level: Level, planes: Sequence[Plane]) -> Blocks:
    """Compresses rows of a level into blocks with the OpenEXR package."""
    exr = _import_openexr()
    height = len(planes[0])
    settings = {"compression": exr.Compression(level.part.header.compression)}
    settings["type"] = exr.tiledimage if level.part.is_tiled else exr.scanlineimage
    if level.part.is_tiled:
        tiles = settings["tiles"] = exr.TileDescription()
        tiles.xSize = level.block_size[1]
        tiles.ySize = min(level.block_size[0], height)
    names = _utf8_channel_names(level.part.header.channels)
    named = {n.decode(): np.ascontiguousarray(p) for n, p in zip(names, planes, strict=True)}
    try:
        exr.File(settings, named).write(file := _NonRaisingBuffer())
    except (RuntimeError, ValueError) as error:
        check_memory(error)
        raise ValueError(f"the OpenEXR package cannot write this picture ({error})") from error
    if file.ran_out_of_memory:
        raise MemoryError
    data = file.getvalue()
    return framing.split(data, framing.read_head(data))[0][0]


def flattened(channels: Sequence[ExrChannel], planes: Sequence[NDArray[Any]]) -> list[NDArray[Any]]:
    """Flattens deep channels by compositing each pixel's samples from front to back.

    Depth and integer channels take the value of the frontmost sample.
    """
    counts = np.array([0 if each is None else len(each) for each in planes[0].ravel()])
    filled = np.flatnonzero(counts)
    flat = [np.zeros(planes[0].shape, TYPES[channel.sample_type]) for channel in channels]
    if not len(filled):
        return flat
    counts = counts[filled]
    first_samples = np.cumsum(counts) - counts
    pairs = zip(channels, planes, strict=True)
    samples = {each.name: np.concatenate(plane.ravel()[filled]) for each, plane in pairs}
    pixel_indices = np.repeat(filled, counts)
    order = (
        np.lexsort([samples[b"Z"], pixel_indices])
        if b"Z" in samples
        else np.arange(len(pixel_indices))
    )
    names = {name.lower(): name for name in reversed(samples)}

    @functools.lru_cache(4)
    def visibility(alpha_name: bytes | None) -> NDArray[Any]:
        """Returns each sample's transmittance through the samples in front of it."""
        alpha = np.nan_to_num(samples[alpha_name][order].astype(float)) if alpha_name else 1.0
        passed = np.broadcast_to(np.log1p(-np.clip(alpha, 0, _OPAQUE)), order.shape)
        before = np.cumsum(passed) - passed
        shares: NDArray[Any] = np.exp(before - np.repeat(before[first_samples], counts))
        return shares

    with np.errstate(all="ignore"):
        for channel, into in zip(channels, flat, strict=True):
            values = samples[channel.name][order]
            if channel.name in (b"Z", b"ZBack") or values.dtype.kind == "u":
                into.flat[filled] = values[first_samples]
            else:
                shown = values * visibility(_alpha_of(channel.name, names))
                into.flat[filled] = np.add.reduceat(shown, first_samples)
    return flat


def _alpha_of(channel: bytes, names: dict[bytes, bytes]) -> bytes | None:
    """Returns a channel's alpha channel, from its own layer or the nearest enclosing layer.

    `names` maps each lower-cased channel name to the actual name.
    """
    *layer, base = channel.lower().split(b".")
    if base in _ALPHAS:
        return channel
    for depth in range(len(layer), -1, -1):
        for alpha in (_COLOUR_ALPHAS.get(base, b"a"), b"a", b"alpha"):
            if name := names.get(b".".join([*layer[:depth], alpha])):
                return name
    return None
