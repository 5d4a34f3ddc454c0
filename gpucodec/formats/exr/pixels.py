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

from ...errors import BackendUnavailableError, import_extra
from . import framing
from .framing import Part
from .header import ZIP, Header, broken, list_of, plain

Plane = NDArray[Any]
_OLDEST = (3, 5)
_LOSSLESS = ("NO_", "RLE", "ZIP", "PIZ", "HTJ2K", "ZSTD")
_SWAP = threading.Lock()


def _package() -> ModuleType:
    exr = import_extra("OpenEXR", "exr", "OpenEXR")
    if tuple(map(int, exr.__version__.split(".")[:2])) < _OLDEST:
        raise BackendUnavailableError(
            f"OpenEXR {exr.__version__} cannot read from memory; run: pip install --upgrade OpenEXR"
        )
    return exr


class _Muffled:
    """Stands in for standard output, and drops what the reading threads print."""

    def __init__(self, stream: Any) -> None:
        self.stream, self.threads = stream, set[int]()

    def write(self, text: str) -> object:
        is_dropped = threading.get_ident() in self.threads or self.stream is None
        return len(text) if is_dropped else self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


@contextlib.contextmanager
def _muffled() -> Iterator[None]:
    """The package tells of a damaged part on standard output, where a report or a file may go."""
    with _SWAP:
        current: Any = sys.stdout
        muffled: Any = current if isinstance(current, _Muffled) else _Muffled(current)
        sys.stdout = muffled
        muffled.threads.add(threading.get_ident())
    try:
        yield
    finally:
        with _SWAP:
            muffled.threads.remove(threading.get_ident())
            if not muffled.threads and sys.stdout is muffled:
                sys.stdout = muffled.stream


def _alias(number: int) -> str:
    return f"{number:06}"


def read(part: Part, number: int) -> list[Plane]:
    """In the order of the header's channels."""
    exr, channels = _package(), part.header.channels
    header = plain(*part.header.size, channels)
    needed = [b"compression", b"dataWindow", b"lineOrder", *[b"tiles"] * part.is_tiled]
    header |= {name: part.header[name] for name in needed if name in part.header}
    # The names stay, since DWA tells colours by them. But the package takes only UTF-8.
    names = [bytes(min(byte, 127) for byte in channel.name) for channel in channels]
    if all(_is_utf8(channel.name) for channel in channels) or names != sorted(set(names)):
        names = [channel.name for channel in channels]
    header[b"channels"] = list_of(
        [c._replace(name=n) for c, n in zip(channels, names, strict=True)]
    )
    alone = framing.assemble([part._replace(header=header)])
    try:
        with _muffled():
            (found,) = exr.File(io.BytesIO(alone), separate_channels=True).parts
        return [found.channels[name.decode()].pixels for name in names]
    except (RuntimeError, ValueError, KeyError) as error:
        raise broken(f"the pixels of part {number} do not decompress") from error


def _is_utf8(name: bytes) -> bool:
    return name.decode(errors="ignore").encode() == name


def is_lossy(header: Header) -> bool:
    """Whether writing with the part's own compression again would change bits."""
    return not _package().Compression(header.compression).name.startswith(_LOSSLESS)


def write(part: Part, planes: Sequence[Plane]) -> Part:
    exr, header = _package(), Header(part.header)
    left, top, right, bottom = header.numbers(b"dataWindow", "<4i")
    code = ZIP if is_lossy(header) else header.compression
    window = np.array([left, top], np.int32), np.array([right, bottom], np.int32)
    settings = {"compression": exr.Compression(code), "dataWindow": window, "displayWindow": window}
    settings["type"] = exr.tiledimage if part.is_tiled else exr.scanlineimage
    if part.is_tiled:
        tiles = settings["tiles"] = exr.TileDescription()
        tiles.xSize, tiles.ySize, _ = header.numbers(b"tiles", "<IIB")
    named = {_alias(n): np.ascontiguousarray(plane) for n, plane in enumerate(planes)}
    try:
        exr.File(settings, named).write(file := io.BytesIO())
    except (RuntimeError, ValueError) as error:
        raise ValueError(f"the OpenEXR package cannot write this picture ({error})") from error
    (written,) = framing.split(file.getvalue())
    header[b"compression"] = b"compression", bytes([code])
    if b"chunkCount" in header:
        header[b"chunkCount"] = b"int", struct.pack("<I", len(written.blocks))
    return Part(header, part.is_tiled, written.blocks)
