"""Integer pictures against PNG, JPEG XL and FFV1, on one thread.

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
_COLUMNS = ["effort 2", "effort 1", "whole file", "JPEG XL 7", "FFV1", "encode", "decode"]

encode = partial(gpucodec.encode, profile="exact", threads=1)


def ffv1_size(picture: np.ndarray) -> int:
    """Level 3, with the range coder and the large context model."""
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


def measure(picture: np.ndarray, rounds: int) -> list[float]:
    """Returns sizes as shares of PNG's, and speeds as multiples of OpenCV's PNG."""
    # The peers have no signed types.
    unsigned = (
        (picture - picture.min()).view(f"u{picture.itemsize}")
        if picture.dtype.kind == "i"
        else picture
    )
    data = encode(picture)
    assert gpucodec.decode(data).tobytes() == picture.tobytes()
    sizes = [
        gpucodec.info(data).hdr_layer_size,
        gpucodec.info(encode(picture, effort=1)).hdr_layer_size,
        len(data),
        len(imagecodecs.jpegxl_encode(unsigned, lossless=True, effort=7)),
        ffv1_size(unsigned),
    ]
    png = cv2.imencode(".png", unsigned)[1]
    return [
        *(size / len(imagecodecs.png_encode(unsigned)) for size in sizes),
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
    parser.add_argument("--rounds", type=int, default=9)
    arguments = parser.parse_args()
    cv2.setNumThreads(1)
    common.print_machine()
    classes = classes_in(arguments.folder)
    by_class: dict[str, list[list[float]]] = {}
    for path in sorted(arguments.folder.iterdir()):
        figures = measure(imagecodecs.imread(path), arguments.rounds)
        by_class.setdefault(classes.get(path.name, path.name), []).append(figures)
    by_class["all"] = [figures for group in by_class.values() for figures in group]
    means = {name: common.geometric_means(group) for name, group in by_class.items()}
    common.print_table(
        "Sizes over PNG's, and speeds over OpenCV's PNG",
        ["class", *_COLUMNS],
        [[f"{name} ({len(by_class[name])})", *figures] for name, figures in means.items()],
    )
    layer, quick_layer, whole, jpeg_xl, _, encoding, decoding = means["all"]
    common.print_targets(
        [
            ("layer / PNG", layer, "<=", 0.58),
            ("layer / JPEG XL 7", layer / jpeg_xl, "<=", 1.0),
            ("layer at effort 1 / PNG", quick_layer, "<=", 0.73),
            ("whole file / PNG", whole, "<=", 0.70),
            ("encoding speed / OpenCV's PNG", encoding, ">=", 0.65),
            ("decoding speed / OpenCV's PNG", decoding, ">=", 1.5),
        ]
    )


if __name__ == "__main__":
    main()
