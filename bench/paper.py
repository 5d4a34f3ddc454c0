"""Repeats the paper's table and figures on a folder of .hdr files."""

import time
from pathlib import Path
from unittest import mock

import numpy as np
from helpers import common
from matplotlib.figure import Figure

import gpucodec
from gpucodec import backends
from gpucodec.backends.numpy.slrme import estimate
from gpucodec.codec import slrme

VARIANTS = {"without SLRME": False, "with SLRME": True}


def rate(rgbe: np.ndarray, **options: object) -> float:
    return 32 * len(gpucodec.encode(rgbe, profile="paper", **options)) / rgbe.size


def print_table(pictures: dict[str, np.ndarray]) -> None:
    columns, seconds = [], []
    for uses_slrme in VARIANTS.values():
        start = time.perf_counter()
        columns.append([rate(rgbe, slrme=uses_slrme) for rgbe in pictures.values()])
        seconds.append((time.perf_counter() - start) / len(pictures))
    without, with_slrme = np.mean(columns, 1).tolist()
    rows = [list(row) for row in zip(pictures, *columns, strict=True)]
    rows += [["mean", without, with_slrme], ["mean seconds to encode", *seconds]]
    common.print_table("Bits per pixel at quality 85", ["picture", *VARIANTS], rows)
    print(f"\nSLRME saves {100 * (1 - with_slrme / without):.2f}%; the paper reports 5.02%.")


def print_gaussians(pictures: dict[str, np.ndarray]) -> None:
    rows = []
    for blur in range(5):
        with mock.patch.object(slrme, "BLUR", blur):
            mean = np.mean([rate(rgbe) for rgbe in pictures.values()])
        rows.append([f"({blur}, {16 - 2 * blur}, {blur}) / 16", f"{mean:.3f}"])
    common.print_table("The Gaussian, which the paper leaves open", ["taps", "mean"], rows)


def draw_quality(rgbe: np.ndarray, name: str, path: Path) -> None:
    figure = Figure((6, 4), layout="constrained")
    axes = figure.subplots()
    qualities = [10, 25, 40, 55, 70, 80, 85, 90, 95, 100]
    for label, uses_slrme in VARIANTS.items():
        rates = [rate(rgbe, quality=quality, slrme=uses_slrme) for quality in qualities]
        axes.plot(qualities, rates, "o-", label=label)
    axes.set(xlabel="JPEG quality", ylabel="bits per pixel", title=name)
    axes.legend()
    figure.savefig(path)


def draw_residuals(rgbe: np.ndarray, name: str, path: Path) -> None:
    """Draws the estimator's inputs and residuals. A residual of zero is mid-grey."""
    sdr = gpucodec.decode_sdr(gpucodec.encode(rgbe, profile="paper"))
    lines = slrme.fit_lines(backends.choose("cpu", 1), rgbe, sdr, slrme.BLUR)
    mantissas = rgbe[..., :3].astype(int)
    estimates = estimate(rgbe[..., 3], sdr, slrme.BLUR, lines)
    panels = {
        "S: the decoded preview": sdr,
        "E: the exponents, in false colour": np.ma.masked_equal(rgbe[..., 3], 0),
        "M: the mantissas": mantissas,
        "M*: their estimate": estimates,
        "M - S: the residual without SLRME": np.clip(mantissas - sdr + 128, 0, 255),
        "M - M*: the residual with SLRME": np.clip(mantissas - estimates + 128, 0, 255),
    }
    figure = Figure((9, 1.2 + 13.2 * rgbe.shape[0] / rgbe.shape[1]), layout="constrained")
    for axes, (title, panel) in zip(figure.subplots(3, 2).flat, panels.items(), strict=True):
        axes.imshow(panel, cmap="turbo")
        axes.set_title(title, size=11)
        axes.set_axis_off()
    figure.suptitle(name)
    figure.savefig(path, dpi=100, pil_kwargs={"quality": 80, "optimize": True})


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("build/paper"))
    parser.add_argument("--picture", help="the stem of the file to draw; by default a typical one")
    arguments = parser.parse_args()
    pictures = {p.stem: gpucodec.read_hdr(p).rgbe for p in common.hdr_files(arguments.folder)}
    name = arguments.picture or common.typical_file(arguments.folder).stem
    print_table(pictures)
    print_gaussians(pictures)
    arguments.output.mkdir(parents=True, exist_ok=True)
    draw_quality(pictures[name], name, arguments.output / "quality.png")
    draw_residuals(pictures[name], name, arguments.output / "residuals.jpg")
    print(f"\nThe figures are in {arguments.output}.")


if __name__ == "__main__":
    main()
