"""Measures the CUDA path without a GPU: the host's time, and the kernels' occupancy."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from helpers import common
from helpers.common import WAYS, Targets

import gpucodec
from gpucodec.backends.cuda import tiles

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "tests"))
from emulation import occupancy  # noqa: E402
from helpers import free_device  # noqa: E402


def host_times(path: Path, rounds: int) -> Targets:
    """Compares with one host copy of the frame's pixels, which encoding on the GPU avoids."""
    rgbe, rows, targets = common.mirrored(path, common.ULTRA_HD), [], []
    rgb = gpucodec.from_rgbe(rgbe)
    grain = 1 + np.random.default_rng(0).random(rgb.shape, np.float32) / 256
    for name, image, profile in (
        ("RGBE", rgbe, "fast"),
        ("float16 RGB", (rgb * grain).clip(max=6e4).astype(np.float16), "exact"),
        ("float32 RGBA", np.dstack([rgb * grain, np.ones_like(rgb[..., 0])]), "exact"),
    ):
        rows.append([name])
        for way in WAYS:
            stream = getattr(free_device, f"{way}_stream")(image, profile=profile, preview_scale=4)
            seconds = common.paired_times({"ours": stream, "copy": image.copy}, rounds)
            rows[-1].append(1000 * seconds["ours"] / free_device.FRAMES)
            ratio = seconds["ours"] / free_device.FRAMES / seconds["copy"]
            targets.append((f"{name}: {way}, against a copy of its pixels", ratio, "<=", 1))
    common.print_table("Milliseconds of the host for a 4K frame", ["", *WAYS], rows)
    return targets


def batch_times(path: Path, rounds: int) -> Targets:
    """Compares one batch of small files with decoding them one at a time."""
    rgb = gpucodec.from_rgbe(common.mirrored(path, (256, 256)))
    data = gpucodec.encode((255 * (rgb / (1 + rgb)) ** (1 / 2.2)).astype(np.uint8))
    batch, singles = free_device.batch_and_singles([data] * 256)
    seconds = common.paired_times({"one at a time": singles, "in one batch": batch}, rounds)
    rows = [[name, 1000 * each] for name, each in seconds.items()]
    common.print_table("Milliseconds of the host for 256 files of 256 x 256", ["", "ms"], rows)
    ratio = seconds["in one batch"] / seconds["one at a time"]
    return [("256 small files: a batch against single calls", ratio, "<=", 0.1)]


def warps() -> Targets:
    places = os.pathsep.join([os.environ["PATH"], *(f"{p}/nvidia/cu13/bin" for p in sys.path)])
    nvcc = shutil.which("nvcc", path=places)
    if not nvcc:
        raise SystemExit('nvcc is missing; run: pip install "cuda-toolkit[nvcc,cccl]==13.*"')
    with tempfile.TemporaryDirectory() as scratch:
        command = [nvcc, "-std=c++17", "-arch=sm_89", "-cubin", "-Xptxas", "-v"]
        command += [ROOT / "kernels/cuda/tiles.cu", "-o", f"{scratch}/tiles.cubin"]
        report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    usage = occupancy.usage(report)
    resident_warps = occupancy.warps_that_fit(report, 32 * tiles.WARPS)
    kernels = [f"{way}_tiles" for way in WAYS]
    rows = [[name, *usage[name]] for name in kernels]
    common.print_table("On sm_89", ["", "registers", "shared bytes per block"], rows)
    return [(f"{name}: warps that fit an SM", resident_warps[name], ">=", 8) for name in kernels]


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--rounds", type=int, default=15)
    arguments = parser.parse_args()
    common.print_machine()
    path = common.typical_file(arguments.folder)
    common.print_targets(
        warps() + host_times(path, arguments.rounds) + batch_times(path, arguments.rounds)
    )


if __name__ == "__main__":
    main()
