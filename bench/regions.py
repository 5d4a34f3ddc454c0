"""Times decoding 512 x 512 pixels of a 4K picture, against decoding the whole picture."""

from functools import partial

import numpy as np
from helpers import common

import gpucodec

SIDE, PLACES = 512, 8
TARGETS = {"fast": 8, "exact": 8, "compact": 3}


def main() -> None:
    path = common.typical_file(common.parser(__doc__).parse_args().folder)
    common.print_machine()
    rgbe, targets = common.mirrored(path, common.ULTRA_HD), []
    corners = np.random.default_rng(0).integers(
        np.subtract(common.ULTRA_HD, SIDE), size=(PLACES, 2)
    )
    for profile, least in TARGETS.items():
        image = gpucodec.from_rgbe(rgbe, dtype="float16") if profile == "exact" else rgbe
        data = gpucodec.encode(image, profile=profile)
        for threads in (1, 2):
            whole = partial(gpucodec.decode, data, threads=threads)
            parts = [partial(whole, region=np.s_[y : y + SIDE, x : x + SIDE]) for y, x in corners]
            seconds, *others = common.paired_times(dict(enumerate([whole, *parts])), 7).values()
            targets.append(
                (f"{profile}, {threads} threads", seconds / np.mean(others), ">=", least)
            )
    common.print_targets(targets)


if __name__ == "__main__":
    main()
