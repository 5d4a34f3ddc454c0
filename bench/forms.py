"""What float channels cost that hold less than their type could."""

import lzma
from functools import partial
from pathlib import Path

import imagecodecs
import numpy as np
from helpers import common, floats

import gpucodec


def layer_size(image: np.ndarray) -> int:
    data = floats.encode(image)
    if gpucodec.decode(data).tobytes() != image.tobytes():
        raise SystemExit("a picture did not come back")
    return gpucodec.info(data).hdr_layer_size


def of_halves(rgb: np.ndarray, rounds: int) -> list[float]:
    grey = np.ascontiguousarray(rgb[..., 1])
    rgba = np.dstack([rgb, np.ones_like(grey)])
    files = {"RGB": floats.encode(rgb), "RGBA": floats.encode(rgba)}
    tasks = {name: partial(gpucodec.decode, data, threads=1) for name, data in files.items()}
    seconds = common.paired_times(tasks, rounds)
    return [
        layer_size(rgb.astype(np.float32)) / layer_size(rgb),
        layer_size(np.dstack([grey] * 3)) / layer_size(grey),
        seconds["RGBA"] / seconds["RGB"],
    ]


def eight_bits_against_xz(path: Path) -> float:
    values = gpucodec.decode_sdr(gpucodec.compress(path.read_bytes(), quality=100)) / np.float32(
        255
    )
    return layer_size(values) / len(lzma.compress(values.tobytes()))


def millimetres_against_pcodec(path: Path) -> float:
    """The file's depth is scaled to a room's."""
    depth = floats.picture_of(path).astype(np.float64)
    depth = depth if depth.ndim == 2 else depth[..., 0]
    rounded = (np.round(depth * 3000 / np.median(depth[depth > 0])) / 1000).astype(np.float32)
    return layer_size(rounded) / len(imagecodecs.pcodec_encode(rounded.ravel()))


def bytes_on_zeros(rgb: np.ndarray) -> float:
    """The values get 8 bits of noise, which must cost a byte, and then 8 zeros."""
    high = rgb.astype(np.float32).view(np.uint32) & 0xFFFF0000
    noise = np.random.default_rng(0).integers(0, 256, rgb.shape, np.uint32)
    extra = layer_size((high | noise << 8).view(np.float32)) - layer_size(high.view(np.float32))
    return extra / rgb.size - 1


def main() -> None:
    parser = common.parser(__doc__, takes_folder=False)
    parser.add_argument("corpus", type=Path, help="holds exr/, floats/, photos/ and wild/")
    parser.add_argument("--rounds", type=int, default=7)
    arguments = parser.parse_args()
    corpus = arguments.corpus
    common.print_machine()
    halves = list(floats.rgb_halves([*corpus.glob("exr/*"), *corpus.glob("floats/*")]).values())
    widened, grey, alpha = common.geometric_means([of_halves(h, arguments.rounds) for h in halves])
    photos = list(map(eight_bits_against_xz, common.hdr_files(corpus / "photos")[::4]))
    depths = list(map(millimetres_against_pcodec, sorted(corpus.glob("wild/*_depth*.exr"))))
    common.print_targets(
        [
            ("halves as float32 against float16", widened, "<=", 1.05),
            ("grey in three channels against one", grey, "<=", 1.01),
            ("8-bit values against xz", common.geometric_means(photos), "<=", 0.8),
            ("millimetres against pcodec", common.geometric_means(depths), "<=", 1),
            ("bytes a value on 8 zero bits", max(map(bytes_on_zeros, halves)), "<=", 0.25),
            ("time to decode with a constant alpha", alpha, "<=", 1.15),
        ]
    )


if __name__ == "__main__":
    main()
