"""gpucodec.h through ctypes, with nothing to fall back on. The extension module exports it."""

import ctypes as c
import math
from typing import NamedTuple

import numpy as np
from gpucodec_kernels import _core

import gpucodec

LIBRARY = c.CDLL(_core.__file__)
STATUSES = (
    *("ok", "bad argument", "no HDR layer", "damaged", "newer version", "limit", "no memory"),
    *("write failed", "unsupported"),
)
STATUS_OF_ERROR = {
    gpucodec.NoHdrLayerError: "no HDR layer",
    gpucodec.DamagedError: "damaged",
    gpucodec.NewerVersionError: "newer version",
    gpucodec.LimitError: "limit",
}
TYPES = (
    *(None, "rgbe", "float16", "bfloat16", "float32", "uint8", "uint16", "int16", "uint32"),
    *("int32", "int8", "bool", "int64", "uint64", "float64", "bytes"),
)
KINDS = ("picture", "small array", "bytes")
WRITE = c.CFUNCTYPE(c.c_int, c.c_void_p, c.c_void_p, c.c_size_t)
LIBRARY.gpucodec_metadata.restype = c.c_void_p
LIBRARY.gpucodec_version.restype = LIBRARY.gpucodec_status_name.restype = c.c_char_p


def _struct(**fields):
    class Struct(c.Structure):
        _fields_ = (("size", c.c_uint32), *fields.items())

        def __init__(self, **values):
            super().__init__(**{"size": c.sizeof(self)} | values)

    return Struct


U32, U64, TEXT = c.c_uint32, c.c_uint64, c.c_char_p
Options = _struct(threads=U32, max_pixels=U64, max_bytes=U64, simd_cap=TEXT, max_memory=U64)
Info = _struct(
    format_version=U32,
    profile=TEXT,
    suffix=TEXT,
    original_size=U64,
    is_followed=U32,
    reserved=U32,
    time_ns=c.c_int64,
    has_time=U32,
    is_xyz=U32,
    preview_width=U32,
    preview_height=U32,
)
Request = _struct(
    x=U32, y=U32, width=U32, height=U32, type=U32, preview=c.c_void_p, row_stride=c.c_size_t
)
Geometry = _struct(
    **dict.fromkeys(["origin_x", "origin_y", "display_x", "display_y"], c.c_int32),
    **dict.fromkeys(["display_width", "display_height", "tile_width", "tile_height", "part"], U32),
)
RawArray = _struct(
    **dict.fromkeys(["type", "width", "height", "channels"], U32),
    name=TEXT,
    channel_names=c.POINTER(TEXT),
    has_channel_axis=U32,
    reserved=U32,
    kind=U32,
    axes=U32,
    shape=U32 * 64,
)


class Refusal(Exception):
    def __init__(self, status, message):
        super().__init__(f"{status}: {message}")
        self.status = status


def call(name, *arguments):
    error = c.create_string_buffer(b"stale", 256)
    status = getattr(LIBRARY, f"gpucodec_{name}")(*arguments, error)
    assert bool(status) == bool(error.value)
    if status:
        raise Refusal(STATUSES[status], error.value.decode())


class Array(NamedTuple):
    name: str
    type: str
    shape: tuple
    channel_names: tuple


class _Output:
    """A buffer which checks that nothing is written between its rows, or after them."""

    def __init__(self, size):
        self.size = size
        self.bytes = np.full(size + 64, 0xA5, np.uint8)
        self.address = c.c_void_p(self.bytes.ctypes.data)

    def rows(self, count, padding):
        padded = self.bytes[: self.size + padding].reshape(count, -1)
        length = padded.shape[1] - padding
        assert (self.bytes[self.size :] == 0xA5).all() and (padded[:, length:] == 0xA5).all()
        return np.ascontiguousarray(padded[:, :length])


class File:
    def __init__(self, data, **options):
        self.data = data
        self.handle = c.c_void_p()
        size = c.c_size_t(len(data))
        call("open", data, size, c.byref(Options(**options)), c.byref(self.handle))

    def __del__(self):
        LIBRARY.gpucodec_close(self.handle)

    def info(self):
        call("get_info", self.handle, c.byref(info := Info()))
        return info

    def raw_array(self, index):
        raw = RawArray()
        assert not LIBRARY.gpucodec_get_array(self.handle, index, c.byref(raw))
        return raw

    def array(self, index):
        raw = self.raw_array(index)
        names = raw.channel_names[: raw.channels] if raw.channel_names else []
        return Array(
            raw.name.decode(errors="surrogateescape"),
            TYPES[raw.type],
            tuple(raw.shape[: raw.axes]),
            tuple(name.decode(errors="surrogateescape") for name in names),
        )

    def arrays(self):
        return list(map(self.array, range(LIBRARY.gpucodec_array_count(self.handle))))

    def find_array(self, name):
        return LIBRARY.gpucodec_find_array(self.handle, name.encode())

    def find_layer(self, name):
        call("find_layer", self.handle, name.encode(), c.byref(index := U32()))
        return index.value

    def geometry(self, index=0):
        call("get_geometry", self.handle, index, c.byref(geometry := Geometry()))
        return geometry

    def header(self):
        call("get_header", self.handle, None, c.c_size_t(), c.byref(size := c.c_size_t(1)))
        call(
            "get_header",
            self.handle,
            out := c.create_string_buffer(size.value),
            size,
            c.byref(size),
        )
        return out.raw

    def preview(self, padding=0):
        height, width = self.info().preview_height, self.info().preview_width
        stride = c.c_size_t(padding and 3 * width + padding)
        call("preview_size", self.handle, stride, c.byref(size := c.c_size_t()))
        out = _Output(size.value)
        call("decode_preview", self.handle, stride, out.address, size)
        return out.rows(height, padding).reshape(height, width, 3)

    def metadata(self):
        text = LIBRARY.gpucodec_metadata(self.handle, c.byref(size := c.c_size_t(1)))
        return c.string_at(text, size.value) if text else None

    def decode(self, index=0, region=None, as_float32=False, preview=None, padding=0):
        """Returns the array as Python's `decode` would: bfloat16 as float32, and RGBE as uint8."""
        _, name, shape, _ = self.array(index)
        request = Request(preview=None if preview is None else preview.ctypes.data)
        if as_float32 or name == "bfloat16":
            request.type = TYPES.index("float32")
            shape = (*shape[:2], 3) if name == "rgbe" else shape
            name = "float32"
        if region:
            request.y, request.x = (span.start for span in region)
            request.height, request.width = (span.stop - span.start for span in region)
            shape = request.height, request.width, *shape[2:]
        dtype = np.dtype("uint8" if name in ("rgbe", "bytes") else name)
        if padding:
            request.row_stride = math.prod(shape[1:]) * dtype.itemsize + padding
        call("decoded_size", self.handle, index, c.byref(request), c.byref(size := c.c_size_t()))
        out = _Output(size.value)
        call("decode", self.handle, index, c.byref(request), out.address, size)
        values = out.rows(shape[0] if padding else 1, padding)
        return values.tobytes() if name == "bytes" else values.view(dtype).reshape(shape)

    def values(self):
        return {array.name: self.decode(index) for index, array in enumerate(self.arrays())}

    def restore(self):
        """Returns the bytes, and whether they are the original's own."""
        pieces = []
        write = WRITE(lambda _, piece, count: pieces.append(c.string_at(piece, count)) or 0)
        call("restore", self.handle, write, None, c.byref(is_exact := c.c_int(7)))
        return b"".join(pieces), bool(is_exact.value)
