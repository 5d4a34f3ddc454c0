"""PFM and .npy files: an array, and the bytes around it."""

import io
import math
import re
import struct
import tokenize
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...container import chunks, hdr_layer
from ...container.chunks import Chunks
from ...container.hdr_layer import Container
from ...errors import DamagedOriginalError, check_bytes, check_pixels, damaged

TAG = b"WRAP"
_FIELDS = struct.Struct("<QQ")
# No quantifier gives back what it took, so a match takes linear time.
_PFM_HEADER = re.compile(
    rb"(PF4|PF|Pf)%b(\d{1,10}+)%b(\d{1,10}+)%b(\S{1,40}+)(?=\s)"
    % ((rb"\s(?:\s|#[^\r\n]*+)*+",) * 3)
)
_PFM_CHANNELS = {b"Pf": (), b"PF": (3,), b"PF4": (4,)}
_END_OF_LINE = re.compile(rb"[ \t]*+\r?\n")
_LONG_SUFFIX = re.compile(rb"L(?<=\dL)\b")
_NPY_PREFIX_BYTES = 12  # the magic string, the version and the header's length
_MOST_NPY_HEADER_BYTES = _NPY_PREFIX_BYTES + 10_000  # NumPy's own limit
_NPY_ERRORS = (ValueError, TypeError, LookupError, SyntaxError, RecursionError, tokenize.TokenError)


class ArrayHeader(NamedTuple):
    """What the header of a PFM or .npy file says."""

    suffix: str
    size: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    order: Any = "C"

    def upright(self, array: NDArray[Any]) -> NDArray[Any]:
        """Turns the file's array upright, or back again. PFM stores the bottom row first."""
        return array[::-1] if self.suffix == ".pfm" else array


def parse(data: bytes) -> ArrayHeader:
    """Returns the header at the start of a file, or alone."""
    if not data.startswith(np.lib.format.MAGIC_PREFIX):
        return _parse_pfm(data)
    # NumPy warns of Python 2's long integers, and a warning cannot be hidden from one thread only.
    text = _LONG_SUFFIX.sub(b" ", data[_NPY_PREFIX_BYTES:_MOST_NPY_HEADER_BYTES])
    file = io.BytesIO(data[:_NPY_PREFIX_BYTES] + text)
    npy = np.lib.format
    try:
        is_first = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        sides, is_fortran, dtype = read_header(file)
    except _NPY_ERRORS as error:
        raise DamagedOriginalError(
            f"its .npy header is cut short or malformed ({error})"
        ) from error
    if dtype.kind not in "fuib" or min(sides, default=0) < 0:
        raise ValueError(f"it holds {dtype} of shape {sides}, and no picture")
    return ArrayHeader(".npy", file.tell(), sides, dtype, "F" if is_fortran else "C")


def _parse_pfm(data: bytes) -> ArrayHeader:
    match = _PFM_HEADER.match(data)
    if not match:
        raise DamagedOriginalError("its PFM header is cut short or malformed")
    shape = int(match[3]), int(match[2]), *_PFM_CHANNELS[match[1]]
    # One white space ends the header. Writers also end its line as they like, if there is room.
    line = _END_OF_LINE.match(data, match.end())
    is_line = line and len(data) - line.end() >= 4 * math.prod(shape)
    size = line.end() if line and is_line else match.end() + 1
    return ArrayHeader(".pfm", size, shape, np.dtype("<f4" if match[4][:1] == b"-" else ">f4"))


def read(data: bytes, max_pixels: int) -> tuple[NDArray[Any], Chunks]:
    """Returns the array, and the chunk that turns it back into this very file."""
    header = parse(data)
    check_pixels(math.prod(header.shape[1:2]), math.prod(header.shape[:1]), max_pixels)
    count = math.prod(header.shape)
    end = header.size + count * header.dtype.itemsize
    if len(data) < end:
        format_name = "PFM" if header.suffix == ".pfm" else ".npy"
        raise DamagedOriginalError(f"the {format_name} file is cut short")
    if not count:
        raise ValueError(f"it holds no pixels: its shape is {header.shape}")
    is_float = header.dtype.kind == "f"  # wide floats are only ever rounded
    check_bytes(count * min(header.dtype.itemsize, 4 if is_float else 8), max_pixels)
    values = np.frombuffer(data, header.dtype, count, header.size)
    fields = _FIELDS.pack(len(data), hdr_layer.checksum(data))
    wrapping = [fields, *chunks.sized(data[: header.size]), data[end:]]
    return header.upright(values.reshape(header.shape, order=header.order)), {TAG: wrapping}


def write(array: NDArray[Any], suffix: str) -> bytes:
    if suffix == ".npy":
        np.save(file := io.BytesIO(), array)
        return file.getvalue()
    height, width, channels = np.atleast_3d(array).shape
    if channels not in (1, 3):
        raise ValueError(f"PFM holds one channel or three, not {channels}; write .npy")
    if array.dtype.kind != "f" or array.itemsize > 4:
        raise ValueError(f"PFM holds float32, not {array.dtype}; write .npy")
    head = b"%s\n%d %d\n-1.0\n" % (b"PF" if channels == 3 else b"Pf", width, height)
    return head + array[::-1].astype("<f4").tobytes()


class Wrapping(NamedTuple):
    """The bytes around the array, as the WRAP chunk holds them."""

    size: int
    checksum: int
    header: ArrayHeader
    head: bytes
    tail: memoryview

    def around(self, array: NDArray[Any]) -> bytes:
        header = self.header
        if (array.shape, array.dtype) != (header.shape, header.dtype.newbyteorder("=")):
            raise damaged("its copy of the original's header is of another picture")
        values = header.upright(array if header.dtype.isnative else array.byteswap())
        data = b"".join([self.head, values.tobytes(header.order), self.tail])
        if (len(data), hdr_layer.checksum(data)) != (self.size, self.checksum):
            raise damaged("the restored file fails its checksum")
        return data


def from_container(file: Container) -> Wrapping | None:
    if TAG not in file.chunks:
        return None
    cursor = file.chunk(TAG)
    size, checksum = cursor.fields(_FIELDS)
    head = bytes(cursor.sized())
    try:
        return Wrapping(size, checksum, parse(head), head, cursor.rest())
    except ValueError as error:
        raise damaged("its copy of the original's header is unreadable") from error
