"""Measures a gain map's size, and how accurately libultrahdr reconstructs the original."""

from pathlib import Path

import imagecodecs
import numpy as np
from helpers import common

import gpucodec
from gpucodec.container import hdr_layer

LUMINANCE = np.float32([0.2126, 0.7152, 0.0722])
# Multiples of white. Below this range is the preview's noise, and above it the gain map clips.
DARKEST, BRIGHTEST = 1 / 64, 49


def measure(path: Path) -> list[float]:
    rgbe = gpucodec.read_hdr(path).rgbe
    data, plain = gpucodec.encode(rgbe, gain_map=True), gpucodec.encode(rgbe)
    shown = imagecodecs.ultrahdr_decode(data)[..., :3].astype(np.float32) @ LUMINANCE
    wanted = gpucodec.from_rgbe(rgbe) @ LUMINANCE
    lit = (shown > DARKEST) & (wanted > 0)
    wanted *= np.median(shown[lit] / wanted[lit])  # the overall exposure is arbitrary
    judged = (wanted > DARKEST) & (wanted < BRIGHTEST)
    stops = abs(np.log2(np.maximum(shown[judged], 1e-6) / wanted[judged]))
    bare = hdr_layer.without_layer(data)
    return [*np.percentile(stops, [50, 99]).tolist(), len(data) / len(plain), len(bare) / len(data)]


def main() -> None:
    files = common.hdr_files(common.parser(__doc__).parse_args().folder)
    median, worst, size, bare = np.mean([measure(path) for path in files], 0).tolist()
    print(f"Without its HDR layer, a file is {bare:.2f} of its size.")
    common.print_targets(
        [
            ("median error, in stops", median, "<=", 0.07),
            ("99th percentile", worst, "<=", 0.6),
            ("size against no map", size, "<=", 1.035),
        ]
    )


if __name__ == "__main__":
    main()
