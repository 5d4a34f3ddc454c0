"""The Zarr 3 codec "gpucodec", registered as an entry point. Each chunk is stored as one JPEG."""

import asyncio
import dataclasses
import functools
import math
from typing import Any, Self

import numpy as np
from zarr.abc.codec import ArrayBytesCodec
from zarr.core.array_spec import ArraySpec
from zarr.core.buffer import Buffer, NDBuffer

from . import api
from .errors import damaged
from .options import EncodeOptions, check_choice
from .pixel_types import INTEGERS, MAX_CHANNELS

_NAME = "gpucodec"
_MIN_VALUES_FOR_THREAD = 100_000  # smaller chunks decode in about the time of a thread hand-off
# Zarr already codes chunks in parallel, and the previews of chunks are never displayed.
_OPTIONS: dict[str, Any] = {"profile": "exact", "preview_scale": 8, "quality": 1, "threads": 1}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Codec(ArrayBytesCodec):
    """A Zarr codec that stores each chunk losslessly as a JPEG with an HDR layer.

    A chunk's last axes are H x W, or H x W x C with `channels_last`.
    """

    is_fixed_size = False
    channels_last: bool = False
    effort: int = EncodeOptions.effort

    def __post_init__(self) -> None:
        check_choice("channels_last", self.channels_last, (False, True))
        EncodeOptions(profile="exact", effort=self.effort)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        configuration = data.get("configuration") or {}
        for name in configuration:
            check_choice("a setting of gpucodec's codec", name, ("channels_last", "effort"))
        return cls(**configuration)

    def to_dict(self) -> dict[str, Any]:
        return {"name": _NAME, "configuration": dataclasses.asdict(self)}

    def evolve_from_array_spec(self, array_spec: ArraySpec) -> Self:
        """Raises ValueError if the codec does not support the array's data type.

        The check is here because Zarr does not call `validate` for the codecs inside a shard.
        """
        _check_type(array_spec.dtype.to_native_dtype(), "this array has")
        return self

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        raise NotImplementedError("a chunk's size depends on its values")

    async def _encode_single(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        values: Any = chunk_data.as_ndarray_like()
        picture = _as_declared(values, chunk_spec).reshape(self._picture_shape(chunk_spec.shape))
        if picture.dtype.name == "int64" and (picture.astype(np.int32) != picture).any():
            # Even small labels may come with a large fill value, in a partly written chunk.
            picture = picture.astype("<i8", order="C").view("<i4").reshape(len(picture), -1, 2)
        data = await asyncio.to_thread(api.encode, picture, effort=self.effort, **_OPTIONS)
        return chunk_spec.prototype.buffer.from_bytes(data)

    async def _decode_single(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        count = math.prod(chunk_spec.shape)
        dtype = chunk_spec.dtype.to_native_dtype()
        data = chunk_data.to_bytes()
        decode = functools.partial(api.decode, data, threads=1, max_pixels=count)
        picture = decode() if count < _MIN_VALUES_FOR_THREAD else await asyncio.to_thread(decode)
        if (dtype.name, picture.dtype.name, picture.size) == ("int64", "int32", 2 * count):
            picture = picture.reshape(-1).view(np.int64)
        if (picture.size, picture.dtype.name) != (count, dtype.name):
            raise damaged(f"it holds {picture.dtype} of shape {picture.shape}, unlike this chunk")
        values = picture if dtype.isnative else picture.byteswap().view(dtype)
        return chunk_spec.prototype.nd_buffer.from_numpy_array(np.reshape(values, chunk_spec.shape))

    def _picture_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Returns the shape of the picture in which a chunk is stored.

        Leading axes are stacked as rows. If there are too many channels, they are merged into the
        width.
        """
        *_, width, channels = (1, 1, *shape) if self.channels_last else (1, *shape, 1)
        if channels > MAX_CHANNELS:
            width = width * channels
            channels = 1
        return math.prod(shape) // (width * channels), width, channels


def _check_type(dtype: np.dtype[Any], origin: str) -> None:
    if dtype.name not in (
        "float16",
        "float32",
        *(each.name for each in INTEGERS if not each.is_wide),
    ):
        raise ValueError(
            f"the codec gpucodec takes float16, float32, bool and integers but uint64, and "
            f"{origin} {dtype.name}; leave out `serializer` for this array"
        )


def _as_declared(values: Any, chunk_spec: ArraySpec) -> Any:
    """Reinterprets a chunk's bits as the declared data type, as Zarr's own serializer does.

    A filter may return a type other than the declared one: BitRound returns floats as integers.
    """
    declared = chunk_spec.dtype.to_native_dtype()
    _check_type(declared, "its filters make")
    if values.dtype.itemsize != declared.itemsize:
        raise ValueError(
            f"a filter gave {values.dtype.name} where it declares {declared.name}, so the values "
            "could not be read back; leave out that filter's `astype`"
        )
    return values.view(declared.newbyteorder(values.dtype.byteorder))
