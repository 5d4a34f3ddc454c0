"""Measures whole PNG files: their sizes, their recipes, and their times against writing them."""

import csv
import subprocess
import sys
import time
import zlib
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from helpers import common

import gpucodec
from gpucodec.formats.png import file, recipes, rows, storing
from gpucodec.formats.png.recipes import Recipe
from gpucodec.options import MAX_PIXELS

TASKS = ("write the PNG", "encode its pixels", "store", "read pixels", "restore")
COMMAND = Path(sys.executable).with_name("gpucodec-decode")
HINTED_LEVELS = (1, 4, 6, 9)  # what a zlib header says of a stream that has no recipe


class Sample(NamedTuple):
    path: Path
    is_data: bool  # from a data set
    has_listed_recipe: bool


class Measured(NamedTuple):
    size: int
    stored_size: int
    layer_size: int
    has_recipe: bool
    is_exact: bool  # from Python and from C
    reads_without_deflating: bool


def samples_in(corpus: Path) -> list[Sample]:
    if not (corpus / "png.tsv").exists():
        return [Sample(path, True, False) for path in sorted(corpus.rglob("*.png"))]
    with (corpus / "png.tsv").open() as table:
        listed = [
            Sample(
                corpus / "png" / row["file"],
                row["kind"] == "data set",
                not row["what_makes_its_stream"].startswith("none"),
            )
            for row in csv.DictReader(table, delimiter="\t")
        ]
    return listed + [Sample(path, True, True) for path in sorted(corpus.glob("episode/*.png"))]


def measure(original: bytes) -> Measured:
    data = gpucodec.compress(original)
    from_c = subprocess.run([COMMAND, "-", "-o", "-"], input=data, capture_output=True).stdout
    with mock.patch.object(recipes, "attempt") as deflater:
        gpucodec.decode(data), gpucodec.imread(original)
    return Measured(
        len(original),
        len(data),
        gpucodec.info(data).hdr_layer_size,
        bool(storing.find_recipe(*storing.read(original, MAX_PIXELS))),
        gpucodec.decompress(data) == from_c == original,
        not deflater.called,
    )


def writer_of(original: bytes) -> common.Task:
    """Returns a task that writes the file with the installed zlib, given the rows' filters."""
    png, inflated, samples = storing.read(original, MAX_PIXELS)
    found = storing.find_recipe(png, inflated, samples)
    recipe = found.recipe if found else Recipe(0, HINTED_LEVELS[png.stream[1] >> 6])

    def write() -> bytes:
        filtered = rows.filter_rows(png.header, samples, inflated.filters)[: -rows.PADDING]
        settings = recipe.level, zlib.DEFLATED, recipe.window_bits, recipe.memory, recipe.strategy
        deflater = zlib.compressobj(*settings)
        stream = deflater.compress(filtered) + deflater.flush()
        return file.assemble(png.head, [(len(stream), 1)], stream, png.tail)

    return write


def cpu_clock(task: common.Task) -> float:
    start = time.process_time()
    task()
    return time.process_time() - start


def times_of(original: bytes, rounds: int) -> list[float]:
    data = gpucodec.compress(original)
    calls = [
        writer_of(original),
        partial(gpucodec.encode, gpucodec.decode(data), profile="exact", threads=1),
        partial(gpucodec.compress, original, threads=1),
        partial(gpucodec.decode, data, threads=1),
        partial(gpucodec.decompress, data, threads=1),
    ]
    return list(
        common.paired_times(dict(zip(TASKS, calls, strict=True)), rounds, cpu_clock).values()
    )


def size_targets(samples: list[Sample]) -> common.Targets:
    files = [measure(sample.path.read_bytes()) for sample in samples]
    table = [
        [sample.path.stem, *each[:3], each.stored_size / each.size, "yes" * each.has_recipe]
        for sample, each in zip(samples, files, strict=True)
    ]
    common.print_table("Bytes", ["", "PNG", "whole file", "HDR layer", "ratio", "recipe"], table)
    sizes, stored, _, has_recipe, are_exact, never_deflate = map(np.array, zip(*files, strict=True))
    _, is_data, is_listed = map(np.array, zip(*samples, strict=True))
    is_episode = np.array([sample.path.parent.name == "episode" for sample in samples])
    groups = {
        "data sets": is_data & ~is_episode,
        "depth frames": is_episode,
        "others, with a recipe": ~is_data & has_recipe,
        "others, with none": ~is_data & ~has_recipe,
    }
    totals = [
        [name, some.sum(), sizes[some].sum(), stored[some].sum() / sizes[some].sum()]
        for name, some in groups.items()
        if some.any()
    ]
    common.print_table("Totals", ["", "files", "bytes", "ratio"], totals)
    growth = (stored - sizes) / np.maximum(sizes // 100, 1000)
    return [
        ("files restored, from Python and from C", are_exact.mean(), ">=", 1),
        (
            "listed recipes that are found",
            1 - (is_listed & ~has_recipe).sum() / max(is_listed.sum(), 1),
            ">=",
            1,
        ),
        ("size of the data sets' files", stored[is_data].sum() / sizes[is_data].sum(), "<=", 0.75),
        ("the largest growth, against 1% or 1 kB", growth.max(), "<=", 1),
        ("files whose pixels are read without deflating", never_deflate.mean(), ">=", 1),
    ]


def time_targets(samples: list[Sample], rounds: int) -> common.Targets:
    seconds = np.array([times_of(sample.path.read_bytes(), rounds) for sample in samples])
    writing, encoding, storing_time, reading, restoring = seconds.T
    allowed = 3 * writing + encoding
    table = [
        [sample.path.stem, *(1000 * row).tolist(), *ratios]
        for sample, row, *ratios in zip(
            samples, seconds, storing_time / allowed, restoring / reading, strict=True
        )
    ]
    ratios = storing_time.sum() / allowed.sum(), restoring.sum() / reading.sum()
    table.append(["total", *(1000 * seconds.sum(0)).tolist(), *ratios])
    head = ["", *TASKS, "storing, against its limit", "restoring, against reading"]
    common.print_table("Milliseconds on one thread", head, table)
    return [
        ("time to store all, against three writings and our encoding", ratios[0], "<=", 1),
        ("the same, for the worst file", max(storing_time / allowed), "<=", 1),
    ]


def main() -> None:
    parser = common.parser(__doc__, takes_folder=False)
    parser.add_argument("corpus", type=Path, help="the corpus, or any folder of PNG files")
    common.add_timing_options(parser, rounds=5)
    arguments = parser.parse_args()
    common.print_machine()
    print(f"zlib {zlib.ZLIB_RUNTIME_VERSION}")
    samples = samples_in(arguments.corpus)
    if not samples:
        raise SystemExit(f"no .png files in {arguments.corpus}")
    targets = size_targets(samples)
    if not arguments.sizes_only:
        targets += time_targets(samples, arguments.rounds)
    common.print_targets(targets)


if __name__ == "__main__":
    main()
