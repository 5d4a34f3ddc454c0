"""Compares integer pictures with PNG, JPEG XL and FFV1, on one thread.

The folder is the corpus's `integers`. `integers.tsv` beside it may give each file's class.
"""

import csv
import io
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import av
import cv2
import imagecodecs
import numpy as np
from helpers import common

import gpucodec

_FFV1_FORMATS = {
    (1, 1): "gray",
    (2, 1): "gray16le",
    (1, 3): "bgr0",
    (2, 3): "gbrp16le",
    (1, 4): "bgra",
    (2, 4): "gbrap16le",
}
_GIVEN_AS = {"bgr0": "rgb24", "gbrp16le": "rgb48le", "bgra": "rgba", "gbrap16le": "rgba64le"}
_SIZES = [
    "whole file",
    "whole file, effort=1",
    "HDR layer",
    "HDR layer, effort=1",
    "JPEG XL 7",
    "FFV1",
]

encode = partial(gpucodec.encode, profile="exact", threads=1)


def ffv1_size(picture: np.ndarray) -> int:
    """Returns FFV1's size at level 3, with the range coder and the large context model."""
    channels = np.atleast_3d(picture).shape[2]
    pixel_format = _FFV1_FORMATS[picture.itemsize, channels]
    given = _GIVEN_AS.get(pixel_format, pixel_format)
    with av.open(io.BytesIO(), "w", "matroska") as container:
        stream: Any = container.add_stream(
            "ffv1", options={"level": "3", "coder": "1", "context": "1"}
        )
        stream.height, stream.width = picture.shape[:2]
        stream.pix_fmt = pixel_format
        frame = av.VideoFrame.from_ndarray(picture, given)
        return sum(packet.size for packet in [*stream.encode(frame), *stream.encode()])


def speed_over(peer: Callable[[], Any], ours: Callable[[], Any], rounds: int) -> float:
    return common.paired_ratio(
        common.take_turns({"peer": peer, "ours": ours}, rounds), "peer", "ours"
    )


def as_unsigned(picture: np.ndarray) -> np.ndarray:
    """Returns the picture without negative values, because the peers have no signed types."""
    if picture.dtype.kind != "i":
        return picture
    return (picture - picture.min()).view(f"u{picture.itemsize}")


def sizes_of(picture: np.ndarray) -> list[float]:
    """Returns each of _SIZES as a fraction of the PNG's size."""
    unsigned = as_unsigned(picture)
    files = [encode(picture), encode(picture, effort=1)]
    if any(gpucodec.decode(data).tobytes() != picture.tobytes() for data in files):
        raise SystemExit("a picture did not round-trip")
    sizes = [
        *map(len, files),
        *(gpucodec.info(data).hdr_layer_size for data in files),
        len(imagecodecs.jpegxl_encode(unsigned, lossless=True, effort=7)),
        ffv1_size(unsigned),
    ]
    png_size = len(imagecodecs.png_encode(unsigned))
    return [size / png_size for size in sizes]


def speeds_of(picture: np.ndarray, rounds: int) -> list[float]:
    """Returns the speeds of encoding and decoding, as multiples of OpenCV's PNG speeds."""
    unsigned = as_unsigned(picture)
    data, png = encode(picture), cv2.imencode(".png", unsigned)[1]
    return [
        speed_over(lambda: cv2.imencode(".png", unsigned), lambda: encode(picture), rounds),
        speed_over(
            lambda: cv2.imdecode(png, cv2.IMREAD_UNCHANGED),
            lambda: gpucodec.decode(data, threads=1),
            rounds,
        ),
    ]


def classes_in(folder: Path) -> dict[str, str]:
    table = folder.with_suffix(".tsv")
    rows = csv.DictReader(table.read_text().splitlines(), delimiter="\t") if table.exists() else []
    return {row["file"]: row["class"] for row in rows}


def main() -> None:
    parser = common.parser(__doc__, takes_folder=False)
    parser.add_argument("folder", type=Path, help="a folder of .png and .tif files")
    common.add_timing_options(parser, rounds=9)
    arguments = parser.parse_args()
    cv2.setNumThreads(1)
    common.print_machine()
    classes = classes_in(arguments.folder)
    by_class: dict[str, list[list[float]]] = {}
    for path in sorted(arguments.folder.iterdir()):
        picture = imagecodecs.imread(path)
        figures = sizes_of(picture)
        if not arguments.sizes_only:
            figures += speeds_of(picture, arguments.rounds)
        by_class.setdefault(classes.get(path.name, path.name), []).append(figures)
    by_class["all"] = [figures for group in by_class.values() for figures in group]
    means = {name: common.geometric_means(group) for name, group in by_class.items()}
    common.print_table(
        "Sizes against PNG, and speeds against OpenCV's PNG",
        ["class", *_SIZES, *(() if arguments.sizes_only else common.WAYS)],
        [[f"{name} ({len(by_class[name])})", *figures] for name, figures in means.items()],
    )
    whole, _, layer, quick_layer, jpeg_xl, _, *speeds = means["all"]
    targets: common.Targets = [
        ("whole file / PNG", whole, "<=", 0.70),
        ("HDR layer / PNG", layer, "<=", 0.58),
        ("HDR layer / JPEG XL 7", layer / jpeg_xl, "<=", 1.0),
        ("HDR layer at effort=1 / PNG", quick_layer, "<=", 0.73),
    ]
    if speeds:
        targets.append(("encoding speed / OpenCV's PNG", speeds[0], ">=", 0.65))
        targets.append(("decoding speed / OpenCV's PNG", speeds[1], ">=", 1.5))
    common.print_targets(targets)


if __name__ == "__main__":
    main()
