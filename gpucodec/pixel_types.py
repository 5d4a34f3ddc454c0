"""What a picture's pixels are made of. This module must not load NumPy."""

from typing import NamedTuple

MAX_CHANNELS = 64


class SampleType(NamedTuple):
    """The type of one channel's values."""

    name: str
    size: int  # in bytes
    array_type: str  # of the arrays that a caller gets
    form_code: int | None  # in the FORM chunk
    first_version: int | None  # of the format; None if no file stores it


RGBE_BYTE = SampleType("rgbe", 1, "uint8", None, 1)
FLOAT16 = SampleType("float16", 2, "float16", 0, 2)
BFLOAT16 = SampleType("bfloat16", 2, "float32", 1, 2)  # which NumPy lacks
FLOAT32 = SampleType("float32", 4, "float32", 2, 2)
# These two come only from originals: OpenEXR's IDs, and .npy files.
UINT32 = SampleType("uint32", 4, "uint32", None, None)
FLOAT64 = SampleType("float64", 8, "float64", None, None)

SAMPLE_TYPES = (RGBE_BYTE, FLOAT16, BFLOAT16, FLOAT32, UINT32, FLOAT64)
BY_NAME = {sample.name: sample for sample in SAMPLE_TYPES}
BY_FORM_CODE = {sample.form_code: sample for sample in SAMPLE_TYPES if sample.form_code is not None}


class PixelType(NamedTuple):
    """The type of a picture's pixels."""

    sample: SampleType
    channels: int
    has_channel_axis: bool = True  # else its arrays are H x W

    @classmethod
    def of(cls, sample_name: str, shape: tuple[int, ...]) -> "PixelType":
        """Returns the type of an H x W or H x W x C array. It is never RGBE."""
        return cls(BY_NAME[sample_name], int(shape[2]) if shape[2:] else 1, len(shape) > 2)

    @property
    def is_rgbe(self) -> bool:
        return self.sample == RGBE_BYTE

    @property
    def pixel_bytes(self) -> int:
        return self.channels * self.sample.size

    def shape_at(self, size: tuple[int, ...]) -> tuple[int, ...]:
        """Returns the shape of an array of that height and width."""
        return (*size, self.channels) if self.has_channel_axis else tuple(size)


RGBE = PixelType(RGBE_BYTE, 4)
