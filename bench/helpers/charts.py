"""Draws size against speed, for encoding and for decoding."""

from pathlib import Path
from typing import NamedTuple

from .common import WAYS

LabelPlace = tuple[tuple[int, int], str]  # its offset in points, and its alignment


class Point(NamedTuple):
    size: float
    encode: float  # megapixels per second
    decode: float
    is_ours: bool


def draw(
    path: Path, title: str, unit: str, points: dict[str, Point], places: dict[str, LabelPlace]
) -> None:
    from matplotlib.figure import Figure

    figure = Figure((9, 3.8), layout="constrained")
    for axes, way in zip(figure.subplots(1, 2, sharey=True), WAYS, strict=True):
        for name, point in points.items():
            colour = "tab:red" if point.is_ours else "0.35"
            place = getattr(point, way), point.size
            axes.plot(*place, "o", color=colour)
            offset, side = places.get(name, ((0, 6), "center"))
            style = {"color": colour, "size": 9, "ha": side, "textcoords": "offset points"}
            axes.annotate(name, place, offset, **style)
        axes.set(xscale="log", xlabel=f"{way}, megapixels per second (one thread)")
        axes.margins(0.2, 0.1)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(
            lambda x, _: f"{x:g}" if f"{x:g}".strip("0.") in "25" else ""
        )
        axes.grid(alpha=0.25)
    figure.axes[0].set_ylabel(unit)
    figure.suptitle(f"{title}. gpucodec is red.", size=12)
    figure.savefig(path, dpi=110)
