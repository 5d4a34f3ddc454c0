"""Between blocks and arrays. The package sees one band at a time, and none of its attributes."""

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
_OLDEST = (3, 5, 2)  # earlier ones call today's LJ2K files corrupt
_SWAP = ForkSafeLock()
_COLOUR_ALPHAS = {b"r": b"ar", b"g": b"ag", b"b": b"ab"}
_ALPHAS = (b"a", b"alpha", *_COLOUR_ALPHAS.values())
_OPAQUE = 1 - 1e-12  # not 1, because an infinite value behind it would become NaN


def _package() -> ModuleType:
    exr = import_extra("OpenEXR", "exr", "OpenEXR")
    if tuple(map(int, re.findall(r"\d+", exr.__version__)[:3])) < _OLDEST:
        raise BackendUnavailableError(
            f"OpenEXR {exr.__version__} is too old; run: pip install --upgrade OpenEXR"
        )
    return exr


class _Muffled:
    """Stands in for standard output, and keeps what the reading threads print."""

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
def _muffled(printed: list[str]) -> Iterator[None]:
    """Collects what this thread prints.

    The package tells of a damaged part on standard output, where a report or a file may go.
    """
    with _SWAP.held():
        current: Any = sys.stdout
        muffled: Any = current if isinstance(current, _Muffled) else _Muffled(current)
        sys.stdout = muffled
        muffled.printed[threading.get_ident()] = printed
    try:
        yield
    finally:
        with _SWAP.held():
            del muffled.printed[threading.get_ident()]
            if not muffled.printed and sys.stdout is muffled:
                sys.stdout = muffled.stream


def _restore_standard_output() -> None:
    """Undoes the redirection in a forked process, where the threads that asked for it are gone."""
    current: Any = sys.stdout
    if isinstance(current, _Muffled):
        sys.stdout = current.stream


after_fork(_restore_standard_output)


class _Sink(io.BytesIO):
    """A file in memory for the package to write to.

    It never raises: the package also writes in a destructor, where that would end the process.
    """

    is_short = False

    def write(self, data: Any) -> int:
        if not self.is_short:
            try:
                return super().write(data)
            except MemoryError:
                self.is_short = True
        return len(data)

    def tell(self) -> int:
        return 1 if self.is_short else super().tell()

    def seek(self, offset: int, whence: int = 0) -> int:
        return offset if self.is_short else super().seek(offset, whence)


def _names_of(channels: Sequence[ExrChannel]) -> list[bytes]:
    """Returns the channels' names as the package is given them.

    DWA and HTJ2K tell colours by their names. The package takes only UTF-8, and this way to it
    keeps their order.
    """
    names = [channel.name for channel in channels]
    if all(name.decode(errors="ignore").encode() == name for name in names):
        return names
    return [name.decode("latin-1").encode() for name in names]


def _alone(level: Level, height: int) -> Part:
    """Returns so many rows of a level, as a part that has no others."""
    whole_header = level.part.header
    tall, wide = level.block_size
    names = _names_of(whole_header.channels)
    channels = [
        each._replace(name=name) for each, name in zip(whole_header.channels, names, strict=True)
    ]
    header = plain(height, level.size[1], channels) | {b"compression": whole_header[b"compression"]}
    if level.part.is_tiled:
        header[b"tiles"] = b"tiledesc", struct.pack("<IIB", wide, min(tall, height), 0)
    if level.part.is_deep:
        type_name = b"deeptile" if level.part.is_tiled else b"deepscanline"
        count = struct.pack("<I", -(-height // tall) * level.across)
        header |= {b"type": (b"string", type_name), b"version": (b"int", struct.pack("<I", 1))}
        header |= {b"name": (b"string", b"deep"), b"chunkCount": (b"int", count)}
    return level.part._replace(header=ExrHeader(header))


def read(level: Level, blocks: Blocks, band: Band) -> list[Plane]:
    """Returns the band's planes, in the order of the header's channels.

    Deep ones come flattened.
    """
    exr = _package()
    part = _alone(level, band.rows.stop - band.rows.start)
    band_blocks = blocks[band.blocks.start : band.blocks.stop]
    head = framing.new_head([part])
    alone = framing.assemble(head, [band_blocks])
    printed = list[str]()
    try:
        with _muffled(printed):
            (read_part,) = exr.File(io.BytesIO(alone), separate_channels=True).parts
        channels = read_part.channels
        planes = [channels[each.name.decode()].pixels for each in part.header.channels]
    except (RuntimeError, ValueError, KeyError) as error:
        check_memory([error, *printed])
        # The package drops a part that it has no room for, and does not always say why.
        np.empty(2 * framing.unpacked_bytes(head.levels[0], band_blocks) + len(alone), np.uint8)
        raise broken(f"the pixels of part {level.number} do not decompress") from error
    return flattened(part.header.channels, planes) if part.is_deep else planes


def write(level: Level, planes: Sequence[Plane]) -> Blocks:
    """Returns the blocks of those rows of the level, as the package compresses them."""
    exr = _package()
    height = len(planes[0])
    settings = {"compression": exr.Compression(level.part.header.compression)}
    settings["type"] = exr.tiledimage if level.part.is_tiled else exr.scanlineimage
    if level.part.is_tiled:
        tiles = settings["tiles"] = exr.TileDescription()
        tiles.xSize = level.block_size[1]
        tiles.ySize = min(level.block_size[0], height)
    names = _names_of(level.part.header.channels)
    named = {n.decode(): np.ascontiguousarray(p) for n, p in zip(names, planes, strict=True)}
    try:
        exr.File(settings, named).write(file := _Sink())
    except (RuntimeError, ValueError) as error:
        check_memory(error)
        raise ValueError(f"the OpenEXR package cannot write this picture ({error})") from error
    if file.is_short:
        raise MemoryError
    data = file.getvalue()
    return framing.split(data, framing.read_head(data))[0][0]


def flattened(channels: Sequence[ExrChannel], planes: Sequence[NDArray[Any]]) -> list[NDArray[Any]]:
    """Returns a flat plane for each deep channel.

    Samples are laid over one another, from the front. Depths and integers take the first.
    """
    counts = np.array([0 if each is None else len(each) for each in planes[0].ravel()])
    filled = np.flatnonzero(counts)
    flat = [np.zeros(planes[0].shape, TYPES[channel.sample_type]) for channel in channels]
    if not len(filled):
        return flat
    counts = counts[filled]
    firsts = np.cumsum(counts) - counts
    pairs = zip(channels, planes, strict=True)
    samples = {each.name: np.concatenate(plane.ravel()[filled]) for each, plane in pairs}
    owners = np.repeat(filled, counts)
    order = np.lexsort([samples[b"Z"], owners]) if b"Z" in samples else np.arange(len(owners))
    names = {name.lower(): name for name in reversed(samples)}

    @functools.lru_cache(4)
    def visibility(alpha_name: bytes | None) -> NDArray[Any]:
        """Returns how much of each sample shows through those in front of it."""
        alpha = np.nan_to_num(samples[alpha_name][order].astype(float)) if alpha_name else 1.0
        passed = np.broadcast_to(1 - np.clip(alpha, 0, _OPAQUE), order.shape)
        return _products_before(passed, np.arange(len(order)) - np.repeat(firsts, counts))

    with np.errstate(all="ignore"):
        for channel, into in zip(channels, flat, strict=True):
            values = samples[channel.name][order]
            if channel.name in (b"Z", b"ZBack") or values.dtype.kind == "u":
                into.flat[filled] = values[firsts]
            else:
                shown = values * visibility(_alpha_of(channel.name, names))
                into.flat[filled] = np.add.reduceat(shown, firsts)
    return flat


def _products_before(factors: NDArray[Any], ranks: NDArray[Any]) -> NDArray[Any]:
    """Returns for each sample the product of the earlier factors in its own pixel.

    `ranks` counts the samples within each pixel. A running total over the whole band would round
    differently for each band, and so for each region.
    """
    products = np.where(ranks > 0, np.roll(factors, 1), 1.0)
    step = 1
    while len(later := np.flatnonzero(ranks >= step)):
        products[later] *= products[later - step]
        step *= 2
    return products


def _alpha_of(channel: bytes, names: dict[bytes, bytes]) -> bytes | None:
    """Finds a channel's alpha: in its own layer, or else in the nearest that encloses it.

    `names` maps each channel's name in lower case to the name itself.
    """
    *layer, base = channel.lower().split(b".")
    if base in _ALPHAS:
        return channel
    for depth in range(len(layer), -1, -1):
        for alpha in (_COLOUR_ALPHAS.get(base, b"a"), b"a", b"alpha"):
            if name := names.get(b".".join([*layer[:depth], alpha])):
                return name
    return None
