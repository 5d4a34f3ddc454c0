"""The supported sample types and pixel types. This module must not import NumPy."""

from typing import NamedTuple

MAX_CHANNELS = 64
MAX_ARRAYS = 1024  # the most named values that one file may contain


class SampleType(NamedTuple):
    """The data type of one channel's values, such as float16, with its code in the file format."""

    name: str
    size: int  # in bytes
    array_type: str  # the NumPy dtype of decoded arrays
    type_code: int | None  # identifies the type in the FORM, ITEM and WIDE chunks
    first_version: int | None  # the first format version whose FORM chunk may have this type
    is_integer: bool = False

    @property
    def is_wide(self) -> bool:
        """Whether a picture of this type is stored as two pictures of 32-bit halves."""
        return self.size == 8 and self.first_version is None

    @property
    def coded(self) -> "SampleType":
        """The 16-bit or 32-bit type that the entropy coder uses for values of this type."""
        return _CODED_BY_SIZE.get(self.size, self) if self.is_integer else self


def _integer(name: str, size: int, type_code: int) -> SampleType:
    return SampleType(name, size, name, type_code, first_version=4, is_integer=True)


RGBE_BYTE = SampleType("rgbe", 1, "uint8", None, 1)
FLOAT16 = SampleType("float16", 2, "float16", 0, 2)
BFLOAT16 = SampleType("bfloat16", 2, "float32", 1, 2)  # NumPy has no bfloat16
FLOAT32 = SampleType("float32", 4, "float32", 2, 2)
UINT8 = _integer("uint8", 1, 3)
INT8 = _integer("int8", 1, 4)
UINT16 = _integer("uint16", 2, 5)
INT16 = _integer("int16", 2, 6)
UINT32 = _integer("uint32", 4, 7)
INT32 = _integer("int32", 4, 8)
BOOL = _integer("bool", 1, 9)
INT64 = _integer("int64", 8, 10)  # only with values that fit int32
WIDE_INT64 = SampleType("int64", 8, "int64", 10, None, is_integer=True)
UINT64 = SampleType("uint64", 8, "uint64", 11, None, is_integer=True)
FLOAT64 = SampleType("float64", 8, "float64", 12, None)
BYTES = SampleType("bytes", 1, "uint8", None, None)  # a named value that is no array

_CODED_BY_SIZE = {1: INT16, 8: INT32}
INTEGERS = (UINT8, INT8, UINT16, INT16, UINT32, INT32, BOOL, INT64, UINT64)
SAMPLE_TYPES = (RGBE_BYTE, FLOAT16, BFLOAT16, FLOAT32, *INTEGERS, FLOAT64)
BY_NAME = {sample.name: sample for sample in SAMPLE_TYPES}
BY_TYPE_CODE = {sample.type_code: sample for sample in SAMPLE_TYPES if sample.type_code is not None}
# The types of the two pictures that hold a 64-bit picture.
HALVES = {WIDE_INT64: (INT32, INT32), UINT64: (UINT32, UINT32), FLOAT64: (FLOAT32, UINT32)}
WIDE_BY_TYPE_CODE = {sample.type_code: sample for sample in HALVES}


def has_picture_shape(shape: tuple[int, ...]) -> bool:
    """Returns whether the shape is H x W or H x W x C, within the limits of a picture."""
    return len(shape) in (2, 3) and 0 not in shape and (len(shape) < 3 or shape[2] <= MAX_CHANNELS)


class PixelType(NamedTuple):
    """The layout of a picture's pixels: the sample type and the number of channels."""

    sample: SampleType
    channels: int
    has_channel_axis: bool = True  # false if arrays have the shape H x W

    @classmethod
    def of(cls, sample_name: str, shape: tuple[int, ...]) -> "PixelType":
        """Returns the pixel type of an H x W or H x W x C array. The result is never RGBE."""
        return cls(BY_NAME[sample_name], int(shape[2]) if shape[2:] else 1, len(shape) > 2)

    @property
    def is_rgbe(self) -> bool:
        return self.sample == RGBE_BYTE

    @property
    def is_integer(self) -> bool:
        return self.sample.is_integer

    @property
    def coded(self) -> "PixelType":
        coded = self.sample.coded
        return (
            self if coded is self.sample else PixelType(coded, self.channels, self.has_channel_axis)
        )

    @property
    def pixel_bytes(self) -> int:
        return self.channels * self.sample.size

    def shape_at(self, size: tuple[int, ...]) -> tuple[int, ...]:
        """Returns the array shape of a picture of this pixel type, given its (height, width)."""
        return (*size, self.channels) if self.has_channel_axis else tuple(size)


RGBE = PixelType(RGBE_BYTE, 4)
