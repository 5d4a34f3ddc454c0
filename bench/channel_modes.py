"""Measures the channel modes: float channels that use only part of their type's precision."""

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
        raise SystemExit("a picture did not round-trip")
    return gpucodec.info(data).hdr_layer_size


def against_peer(image: np.ndarray, peer_size: int) -> list[float]:
    """Returns the whole file's size at the default options, then the HDR layer's, as ratios."""
    return [len(gpucodec.encode(image, profile="exact")) / peer_size, layer_size(image) / peer_size]


def alpha_time_ratio(rgb: np.ndarray, rounds: int) -> float:
    rgba = np.dstack([rgb, np.ones_like(rgb[..., 0])])
    files = {"RGB": floats.encode(rgb), "RGBA": floats.encode(rgba)}
    tasks = {name: partial(gpucodec.decode, data, threads=1) for name, data in files.items()}
    seconds = common.paired_times(tasks, rounds)
    return seconds["RGBA"] / seconds["RGB"]


def redundancy_ratios(rgb: np.ndarray) -> list[float]:
    grey = np.ascontiguousarray(rgb[..., 1])
    return [
        layer_size(rgb.astype(np.float32)) / layer_size(rgb),
        layer_size(np.dstack([grey] * 3)) / layer_size(grey),
    ]


def eight_bits_against_xz(path: Path) -> list[float]:
    values = gpucodec.decode_sdr(gpucodec.compress(path.read_bytes(), quality=100)) / np.float32(
        255
    )
    return against_peer(values, len(lzma.compress(values.tobytes())))


def millimetres_against_pcodec(path: Path) -> list[float]:
    """Scales the file's depth to a median of 3 m, and rounds it to millimetres."""
    depth = floats.picture_of(path).astype(np.float64)
    depth = depth if depth.ndim == 2 else depth[..., 0]
    rounded = (np.round(depth * 3000 / np.median(depth[depth > 0])) / 1000).astype(np.float32)
    return against_peer(rounded, len(imagecodecs.pcodec_encode(rounded.ravel())))


def bytes_on_zeros(rgb: np.ndarray) -> float:
    """The values get 8 bits of noise, which must cost a byte, and then 8 zeros."""
    high = rgb.astype(np.float32).view(np.uint32) & 0xFFFF0000
    noise = np.random.default_rng(0).integers(0, 256, rgb.shape, np.uint32)
    extra = layer_size((high | noise << 8).view(np.float32)) - layer_size(high.view(np.float32))
    return extra / rgb.size - 1


def main() -> None:
    parser = common.parser(__doc__, takes_folder=False)
    parser.add_argument("corpus", type=Path, help="holds exr/, floats/, photos/ and wild/")
    common.add_timing_options(parser, rounds=7)
    arguments = parser.parse_args()
    corpus = arguments.corpus
    common.print_machine()
    halves = list(floats.rgb_halves([*corpus.glob("exr/*"), *corpus.glob("floats/*")]).values())
    widened, grey = common.geometric_means(list(map(redundancy_ratios, halves)))
    photos = list(map(eight_bits_against_xz, common.hdr_files(corpus / "photos")[::4]))
    depths = list(map(millimetres_against_pcodec, sorted(corpus.glob("wild/*_depth*.exr"))))
    xz, pcodec = common.geometric_means(photos), common.geometric_means(depths)
    rows = [["8-bit values against xz", *xz], ["millimetres against pcodec", *pcodec]]
    common.print_table("Sizes", ["", "whole file", "HDR layer"], rows)
    targets: common.Targets = [
        ("HDR layer: halves as float32 against float16", widened, "<=", 1.05),
        ("HDR layer: grey in three channels against one", grey, "<=", 1.01),
        ("HDR layer: 8-bit values against xz", xz[1], "<=", 0.8),
        ("HDR layer: millimetres against pcodec", pcodec[1], "<=", 1),
        ("bytes per value for 8 zero bits", max(map(bytes_on_zeros, halves)), "<=", 0.25),
    ]
    if not arguments.sizes_only:
        alpha = common.geometric_means([alpha_time_ratio(rgb, arguments.rounds) for rgb in halves])
        targets.append(("time to decode with a constant alpha", alpha, "<=", 1.15))
    common.print_targets(targets)


if __name__ == "__main__":
    main()
