"""Reads and writes PFM and .npy files, and the WRAP chunk that keeps their non-pixel bytes."""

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
_SIZE_AND_CHECKSUM = struct.Struct("<QQ")
# All quantifiers are possessive, so matching never backtracks and takes linear time.
_PFM_HEADER = re.compile(
    rb"(PF4|PF|Pf)%b(\d{1,10}+)%b(\d{1,10}+)%b(\S{1,40}+)(?=\s)"
    % ((rb"\s(?:\s|#[^\r\n]*+)*+",) * 3)
)
_PFM_CHANNELS = {b"Pf": (), b"PF": (3,), b"PF4": (4,)}
_END_OF_LINE = re.compile(rb"[ \t]*+\r?\n")
_LONG_SUFFIX = re.compile(rb"L(?<=\dL)\b")
_NPY_PREFIX_BYTES = 12  # the magic string, the version and the header's length
_MAX_NPY_HEADER_BYTES = _NPY_PREFIX_BYTES + 10_000  # NumPy's own limit
_NPY_ERRORS = (ValueError, TypeError, LookupError, SyntaxError, RecursionError, tokenize.TokenError)


class ArrayHeader(NamedTuple):
    """The parsed header of a PFM or .npy file."""

    suffix: str
    size: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    order: Any = "C"

    def upright(self, array: NDArray[Any]) -> NDArray[Any]:
        """Converts between file row order and top-down order. PFM stores the bottom row first."""
        return array[::-1] if self.suffix == ".pfm" else array


def parse(data: bytes) -> ArrayHeader:
    """Parses the PFM or .npy header at the start of `data`. The pixel data need not follow."""
    if not data.startswith(np.lib.format.MAGIC_PREFIX):
        return _parse_pfm(data)
    # Python 2's "L" suffix is removed because NumPy warns about it, and a warning cannot be
    # suppressed for one thread only.
    text = _LONG_SUFFIX.sub(b" ", data[_NPY_PREFIX_BYTES:_MAX_NPY_HEADER_BYTES])
    file = io.BytesIO(data[:_NPY_PREFIX_BYTES] + text)
    npy = np.lib.format
    try:
        is_version_1 = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
        shape, is_fortran, dtype = read_header(file)
    except _NPY_ERRORS as error:
        raise DamagedOriginalError(
            f"its .npy header is cut short or malformed ({error})"
        ) from error
    if dtype.kind not in "fuib" or min(shape, default=0) < 0:
        raise ValueError(f"it holds {dtype} of shape {shape}, which is not an image")
    return ArrayHeader(".npy", file.tell(), shape, dtype, "F" if is_fortran else "C")


def _parse_pfm(data: bytes) -> ArrayHeader:
    match = _PFM_HEADER.match(data)
    if not match:
        raise DamagedOriginalError("its PFM header is cut short or malformed")
    shape = int(match[3]), int(match[2]), *_PFM_CHANNELS[match[1]]
    # One whitespace byte ends the header. Some writers use a longer line ending, which is accepted
    # if enough bytes remain for the pixels.
    line = _END_OF_LINE.match(data, match.end())
    is_line = line and len(data) - line.end() >= 4 * math.prod(shape)
    size = line.end() if line and is_line else match.end() + 1
    return ArrayHeader(".pfm", size, shape, np.dtype("<f4" if match[4][:1] == b"-" else ">f4"))


def read(data: bytes, max_pixels: int, may_be_empty: bool = False) -> tuple[NDArray[Any], Chunks]:
    """Returns the file's array, and the WRAP chunk needed to restore the file byte for byte."""
    header = parse(data)
    check_pixels(math.prod(header.shape[1:2]), math.prod(header.shape[:1]), max_pixels)
    count = math.prod(header.shape)
    end = header.size + count * header.dtype.itemsize
    if len(data) < end:
        format_name = "PFM" if header.suffix == ".pfm" else ".npy"
        raise DamagedOriginalError(f"the {format_name} file is cut short")
    if not count and not may_be_empty:
        raise ValueError(f"it holds no pixels: its shape is {header.shape}")
    is_float = header.dtype.kind == "f"  # a float64 may be about to be rounded
    check_bytes(count * min(header.dtype.itemsize, 4 if is_float else 8), max_pixels)
    values = np.frombuffer(data, header.dtype, count, header.size)
    fields = _SIZE_AND_CHECKSUM.pack(len(data), hdr_layer.checksum(data))
    wrapping = [fields, *chunks.sized(data[: header.size]), data[end:]]
    return header.upright(values.reshape(header.shape, order=header.order)), {TAG: wrapping}


def write(array: NDArray[Any], suffix: str) -> bytes:
    if suffix == ".npy":
        return _npy_header(array) + array.tobytes()
    height, width, channels = np.atleast_3d(array).shape
    if channels not in (1, 3):
        raise ValueError(f"PFM holds one channel or three, not {channels}; write .npy")
    if array.dtype.kind != "f" or array.itemsize > 4:
        raise ValueError(f"PFM holds float32, not {array.dtype}; write .npy")
    head = b"%s\n%d %d\n-1.0\n" % (b"PF" if channels == 3 else b"Pf", width, height)
    return head + array[::-1].astype("<f4").tobytes()


def _npy_header(array: NDArray[Any]) -> bytes:
    """Returns the start of a .npy file. NumPy's own padding differs between its releases."""
    text = f"{{'descr': '{array.dtype.str}', 'fortran_order': False, 'shape': {array.shape}, }}"
    start = np.lib.format.magic(1, 0)
    unpadded = len(start) + 2 + len(text) + 1
    length = max(-(-unpadded // 64) * 64, 128) - len(start) - 2
    return start + length.to_bytes(2, "little") + text.ljust(length - 1).encode() + b"\n"


class Wrapping(NamedTuple):
    """The contents of a WRAP chunk: the bytes before and after the array in the original file."""

    size: int
    checksum: int
    header: ArrayHeader
    head: bytes
    tail: memoryview

    def around(self, array: NDArray[Any]) -> bytes:
        """Rebuilds the original file from the decoded array, and verifies its checksum."""
        header = self.header
        if (array.shape, array.dtype) != (header.shape, header.dtype.newbyteorder("=")):
            raise damaged("its copy of the original's header is of another picture")
        values = header.upright(array if header.dtype.isnative else array.byteswap())
        data = b"".join([self.head, values.tobytes(header.order), self.tail])
        if (len(data), hdr_layer.checksum(data)) != (self.size, self.checksum):
            raise damaged("the restored file fails its checksum")
        return data


def from_container(file: Container) -> Wrapping | None:
    """Parses the file's WRAP chunk, or returns None if there is none."""
    if TAG not in file.chunks:
        return None
    cursor = file.chunk(TAG)
    size, checksum = cursor.fields(_SIZE_AND_CHECKSUM)
    head = bytes(cursor.sized())
    try:
        return Wrapping(size, checksum, parse(head), head, cursor.rest())
    except ValueError as error:
        raise damaged("its copy of the original's header is unreadable") from error
