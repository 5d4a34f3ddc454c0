"""Compares the Zarr codec with others, through Zarr itself, on RGB half floats in memory."""

import dataclasses
from functools import partial
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import zarr
from helpers import common, floats
from zarr.abc.codec import ArrayBytesCodec
from zarr.codecs import ZstdCodec

CHUNK = 512


@dataclasses.dataclass(frozen=True)
class Peer(ArrayBytesCodec):
    """One of imagecodecs' coders, which Zarr itself does not offer."""

    name: str

    def to_dict(self) -> dict[str, Any]:
        return {"name": self.name}

    def compute_encoded_size(self, *_: object) -> int:
        raise NotImplementedError

    async def _encode_single(self, chunk: Any, spec: Any) -> Any:
        values = np.ascontiguousarray(chunk.as_numpy_array()).reshape(-1)
        if self.name == "pcodec":
            return spec.prototype.buffer.from_bytes(imagecodecs.pcodec_encode(values))
        data = imagecodecs.blosc2_encode(values, 5, compressor="zstd", numthreads=1)
        return spec.prototype.buffer.from_bytes(data)

    async def _decode_single(self, chunk: Any, spec: Any) -> Any:
        dtype, data = spec.dtype.to_native_dtype(), chunk.to_bytes()
        if self.name == "pcodec":
            values = imagecodecs.pcodec_decode(data, shape=(np.prod(spec.shape),), dtype=dtype)
        else:
            values = np.frombuffer(imagecodecs.blosc2_decode(data, numthreads=1), dtype)
        return spec.prototype.nd_buffer.from_numpy_array(values.reshape(spec.shape))


def ours(effort: int) -> dict[str, Any]:
    settings = {"channels_last": True, "effort": effort}
    return {"serializer": {"name": "gpucodec", "configuration": settings}, "compressors": None}


CODECS = {
    "gpucodec": ours(2),
    "gpucodec, effort 1": ours(1),
    "zstd -3": {"compressors": ZstdCodec(level=3)},
    "blosc2, zstd with shuffle": {"serializer": Peer("blosc2"), "compressors": None},
    "pcodec": {"serializer": Peer("pcodec"), "compressors": None},
}


def measure(rgb: np.ndarray, rounds: int) -> list[list[float]]:
    """Returns each codec's bits per pixel, and nanoseconds a pixel to write and to read."""
    chunks = *(-(-side // -(-side // CHUNK)) for side in rgb.shape[:2]), 3
    tasks, sizes = {}, {}
    for name, options in CODECS.items():
        store: dict[str, Any] = {}
        array = zarr.create_array(store, shape=rgb.shape, dtype=rgb.dtype, chunks=chunks, **options)
        array[...] = rgb
        if array[...].tobytes() != rgb.tobytes():
            raise SystemExit(f"a picture did not round-trip from {name}")
        sizes[name] = sum(len(data) for key, data in store.items() if key != "zarr.json")
        tasks[name, "write"] = partial(array.__setitem__, ..., rgb)
        tasks[name, "read"] = partial(array.__getitem__, ...)
    seconds, pixels = common.paired_times(tasks, rounds), rgb.size / 3
    return [
        [
            8 * sizes[name] / pixels,
            *(1e9 * seconds[name, way] / pixels for way in ("write", "read")),
        ]
        for name in CODECS
    ]


def main() -> None:
    parser = common.parser(__doc__, takes_folder=False)
    parser.add_argument("files", type=Path, nargs="+", help=".exr files")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    common.print_machine()
    zarr.config.set({"async.concurrency": 1})
    pictures = floats.rgb_halves(arguments.files).values()
    means = common.geometric_means([measure(rgb, arguments.rounds) for rgb in pictures])
    rows = [[name, *figures] for name, figures in zip(CODECS, means, strict=True)]
    common.print_table(
        "Bits and ns per pixel, one chunk at a time", ["", "bits", "write", "read"], rows
    )


if __name__ == "__main__":
    main()
