"""The Zarr 3 codec "gpucodec", which Zarr finds by its entry point. A chunk is one JPEG file."""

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
_WORTH_A_THREAD = 100_000  # values; fewer decode in about the time of the hop there and back
# Zarr codes chunks side by side, and nobody looks at their previews.
_OPTIONS: dict[str, Any] = {"profile": "exact", "preview_scale": 8, "quality": 1, "threads": 1}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Codec(ArrayBytesCodec):
    """A chunk ends in the axes H x W, or with `channels_last` in H x W x C."""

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
        """Checks the array's type.

        Unlike `validate`, Zarr calls this for the codecs inside a shard too.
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
        picture = decode() if count < _WORTH_A_THREAD else await asyncio.to_thread(decode)
        if (dtype.name, picture.dtype.name, picture.size) == ("int64", "int32", 2 * count):
            picture = picture.reshape(-1).view(np.int64)
        if (picture.size, picture.dtype.name) != (count, dtype.name):
            raise damaged(f"it holds {picture.dtype} of shape {picture.shape}, and not this chunk")
        values = picture if dtype.isnative else picture.byteswap().view(dtype)
        return chunk_spec.prototype.nd_buffer.from_numpy_array(np.reshape(values, chunk_spec.shape))

    def _picture_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Returns the shape of the picture that holds a chunk.

        Leading axes are stacked as rows. Too many channels lie side by side in a row.
        """
        *_, width, channels = (1, 1, *shape) if self.channels_last else (1, *shape, 1)
        if channels > MAX_CHANNELS:
            width = width * channels
            channels = 1
        return math.prod(shape) // (width * channels), width, channels


def _check_type(dtype: np.dtype[Any], origin: str) -> None:
    if dtype.name not in ("float16", "float32", *(sample.name for sample in INTEGERS)):
        raise ValueError(
            f"the codec gpucodec takes float16, float32, bool and integers but uint64, and "
            f"{origin} {dtype.name}; leave out `serializer` for this array"
        )


def _as_declared(values: Any, chunk_spec: ArraySpec) -> Any:
    """Returns a chunk's bits as its declared type, which is how Zarr's own serializer reads them.

    A filter may hand over another type than it declares: BitRound gives floats as integers.
    """
    declared = chunk_spec.dtype.to_native_dtype()
    _check_type(declared, "its filters make")
    if values.dtype.itemsize != declared.itemsize:
        raise ValueError(
            f"a filter gave {values.dtype.name} where it declares {declared.name}, so the values "
            "could not be read back; leave out that filter's `astype`"
        )
    return values.view(declared.newbyteorder(values.dtype.byteorder))
