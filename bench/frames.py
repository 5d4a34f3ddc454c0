"""Frames a second through Encoder and Decoder, and memory over a long stream."""

import collections
import itertools
from functools import partial
from typing import Any

import common

import gpucodec

SIZES = {"1080p": (common.FULL_HD, 24), "4K": (common.ULTRA_HD, 12)}


def drain(kind: type, item: Any, count: int, **options: Any) -> None:
    with kind(**options) as coder:
        collections.deque(coder.map(itertools.repeat(item, count)), 0)


def memory_growth(rgbe: Any, backend: str) -> float:
    peaks = {}
    with (
        gpucodec.Encoder(profile="fast", backend=backend) as encoder,
        gpucodec.Decoder(backend=backend) as decoder,
    ):
        for count, _ in enumerate(decoder.map(encoder.map(itertools.repeat(rgbe, 1000))), 1):
            peaks[count] = common.peak_memory() / 1e6
    print(f"\nPeak memory: {peaks[100]:.0f} MB after 100 frames, {peaks[1000]:.0f} MB after 1000.")
    return peaks[1000] / peaks[100]


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--backend", default="cpu", choices=["cpu", "cuda"])
    parser.add_argument("--rounds", type=int, default=7)
    arguments = parser.parse_args()
    backend, path = arguments.backend, common.typical_file(arguments.folder)
    common.print_machine()
    growth = memory_growth(
        common.on_backend(common.mirrored(path, common.FULL_HD), backend), backend
    )

    rows = []
    for (label, (size, count)), profile in itertools.product(SIZES.items(), ("fast", "compact")):
        rgbe = common.on_backend(common.mirrored(path, size), backend)
        rgb, data = gpucodec.from_rgbe(rgbe), gpucodec.encode(rgbe, profile=profile)
        ways = {
            "from RGBE": partial(drain, gpucodec.Encoder, rgbe, profile=profile),
            "from float32": partial(drain, gpucodec.Encoder, rgb, profile=profile),
            "to RGBE": partial(drain, gpucodec.Decoder, data),
        }
        for way, run in ways.items():
            tasks = {n: partial(run, count, backend=backend, threads=n) for n in (1, 2)}
            one, two = common.best_times(
                tasks, arguments.rounds, common.clock_for(backend)
            ).values()
            rows.append([f"{label} {profile} {way}", count / one, count / two, one / two])
    common.print_table("Frames a second", ["", "1 thread", "2 threads", "ratio"], rows)
    slowest = min(row[-1] for row in rows)
    common.print_targets(
        [
            ("two threads against one, at worst", slowest, ">=", 1.7),
            ("memory, 1000 frames against 100", growth, "<=", 1.1),
        ]
    )


if __name__ == "__main__":
    main()
