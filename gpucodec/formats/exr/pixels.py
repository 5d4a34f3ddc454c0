"""Between blocks and arrays. The package sees one part at a time, and none of its attributes."""

import contextlib
import io
import struct
import sys
import threading
from collections.abc import Iterator, Sequence
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import BackendUnavailableError, check_memory, import_extra
from . import compressions, framing
from .framing import Part
from .header import ZIP, Header, broken, list_of, plain

Plane = NDArray[Any]
_OLDEST = (3, 5)
_SWAP = threading.Lock()


def _package() -> ModuleType:
    exr = import_extra("OpenEXR", "exr", "OpenEXR")
    if tuple(map(int, exr.__version__.split(".")[:2])) < _OLDEST:
        raise BackendUnavailableError(
            f"OpenEXR {exr.__version__} cannot read from memory; run: pip install --upgrade OpenEXR"
        )
    return exr


class _Muffled:
    """Stands in for standard output, and keeps what the reading threads print."""

    def __init__(self, stream: Any) -> None:
        self.stream, self.printed = stream, dict[int, list[str]]()

    def write(self, text: str) -> object:
        if (own := self.printed.get(threading.get_ident())) is not None:
            own.append(text)
        return len(text) if own is not None or self.stream is None else self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


@contextlib.contextmanager
def _muffled(printed: list[str]) -> Iterator[None]:
    """The package tells of a damaged part on standard output, where a report or a file may go."""
    with _SWAP:
        current: Any = sys.stdout
        muffled: Any = current if isinstance(current, _Muffled) else _Muffled(current)
        sys.stdout = muffled
        muffled.printed[threading.get_ident()] = printed
    try:
        yield
    finally:
        with _SWAP:
            del muffled.printed[threading.get_ident()]
            if not muffled.printed and sys.stdout is muffled:
                sys.stdout = muffled.stream


class _Sink(io.BytesIO):
    """Never raises: the package also writes in a destructor, where that would end the process."""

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


def _alias(number: int) -> str:
    return f"{number:06}"


def read(part: Part, number: int) -> list[Plane]:
    """In the order of the header's channels."""
    exr, channels = _package(), part.header.channels
    header = plain(*part.header.size, channels)
    needed = b"compression", b"dataWindow", b"lineOrder"
    header |= {name: part.header[name] for name in needed if name in part.header}
    if part.is_tiled:  # the package would set aside memory for whole tiles
        (height, width), tiles = part.header.size, part.header.numbers(b"tiles", "<IIB")
        fitted = min(tiles[0], width), min(tiles[1], height), tiles[2]
        header[b"tiles"] = b"tiledesc", struct.pack("<IIB", *fitted)
    # The names stay, since DWA tells colours by them. But the package takes only UTF-8, and this
    # way to it keeps their order.
    names = [channel.name for channel in channels]
    if not all(map(_is_utf8, names)):
        names = [name.decode("latin-1").encode() for name in names]
    header[b"channels"] = list_of(
        [c._replace(name=n) for c, n in zip(channels, names, strict=True)]
    )
    alone = framing.assemble([part._replace(header=header)])
    printed: list[str] = []
    try:
        with _muffled(printed):
            (found,) = exr.File(io.BytesIO(alone), separate_channels=True).parts
        planes = found.channels
        return [planes[name.decode()].pixels for name in names]
    except (RuntimeError, ValueError, KeyError) as error:
        check_memory([error, *printed])
        # The package drops a part that it has no room for, and does not always say why.
        np.empty(2 * part.header.sample_bytes + len(alone), np.uint8)
        raise broken(f"the pixels of part {number} do not decompress") from error


def _is_utf8(name: bytes) -> bool:
    return name.decode(errors="ignore").encode() == name


def is_lossy(header: Header) -> bool:
    """Whether writing with the part's own compression again would change bits."""
    return compressions.of(header).is_lossy


def write(part: Part, planes: Sequence[Plane]) -> Part:
    exr, header = _package(), Header(part.header)
    left, top, right, bottom = header.numbers(b"dataWindow", "<4i")
    code = ZIP if is_lossy(header) else header.compression
    window = np.array([left, top], np.int32), np.array([right, bottom], np.int32)
    settings = {"compression": exr.Compression(code), "dataWindow": window, "displayWindow": window}
    settings["type"] = exr.tiledimage if part.is_tiled else exr.scanlineimage
    if part.is_tiled:
        tiles = settings["tiles"] = exr.TileDescription()
        (height, width), sides = header.size, header.numbers(b"tiles", "<IIB")
        tiles.xSize, tiles.ySize = min(sides[0], width), min(sides[1], height)
    named = {_alias(n): np.ascontiguousarray(plane) for n, plane in enumerate(planes)}
    try:
        exr.File(settings, named).write(file := _Sink())
    except (RuntimeError, ValueError) as error:
        check_memory(error)
        raise ValueError(f"the OpenEXR package cannot write this picture ({error})") from error
    if file.is_short:
        raise MemoryError
    (written,) = framing.split(file.getvalue())
    header[b"compression"] = b"compression", bytes([code])
    if b"chunkCount" in header:
        header[b"chunkCount"] = b"int", struct.pack("<I", len(written.blocks))
    return Part(header, part.is_tiled, written.blocks)
