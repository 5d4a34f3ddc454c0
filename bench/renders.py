"""Compares the sizes of Radiance renders with xz and JPEG XL, which store no preview."""

import lzma
from pathlib import Path

import imagecodecs
from helpers import common

import gpucodec

PROFILES = ("compact", "fast")


def sizes_of(path: Path) -> list[int]:
    data, rgbe = path.read_bytes(), gpucodec.read_hdr(path).rgbe
    jxl = min(len(imagecodecs.jpegxl_encode(rgbe, lossless=True, effort=e)) for e in (3, 7))
    sizes = [len(data), len(lzma.compress(data, preset=6)), jxl]
    for profile in PROFILES:
        coded = gpucodec.compress(data, profile=profile)
        if gpucodec.decompress(coded) != data:
            raise SystemExit(f"{path} did not round-trip")
        sizes += [len(coded), gpucodec.info(coded).hdr_layer_size]
    return sizes


def main() -> None:
    files = common.hdr_files(common.parser(__doc__).parse_args().folder)
    common.print_machine()
    rows = list(map(sizes_of, files))
    names = [f"{profile} {what}" for profile in PROFILES for what in ("whole file", "HDR layer")]
    table = [[path.stem, *row] for path, row in zip(files, rows, strict=True)]
    common.print_table("Bytes", ["", ".hdr", "xz", "JPEG XL", *names], table)
    best = common.geometric_means([[size / min(row[1:3]) for size in row[3:]] for row in rows])
    xz = common.geometric_means([[size / row[1] for size in row[3:]] for row in rows])
    losses = [sum(row[3 + n] > row[1] for row in rows) for n in range(len(names))]
    head = ["", "against the best peer", "against xz", f"larger than xz, of {len(rows)}"]
    common.print_table("Sizes", head, list(zip(names, best, xz, losses, strict=True)))
    grown = sum(4000 < row[0] < max(row[3:]) for row in rows)
    targets = [(f"{names[n]} against the best peer", best[n], "<=", 0.85) for n in (1, 3)]
    common.print_targets([*targets, ("files over 4 kB that grow", grown, "<=", 0)])


if __name__ == "__main__":
    main()
