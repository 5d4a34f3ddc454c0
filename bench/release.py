"""Speeds and sizes beside the last release's, in one run."""

from pathlib import Path
from typing import Any

import common
import numpy as np
import remote
from common import WAYS, Targets

import gpucodec

PROFILES = ("fast", "compact")
STREAM_FRAMES = 32


class Contest:
    def __init__(self, release: Path, rounds: int) -> None:
        self.old, self.new = remote.both(release)
        self.rounds = rounds

    def gain(self, workload: str, subject: Any, ours: Any = None, **options: Any) -> float:
        """How many times as quick this checkout is, with `ours` as further options."""
        tasks = {
            "old": self.old.task(workload, subject, **options),
            "new": self.new.task(workload, subject, **options, **ours or {}),
        }
        seconds = common.best_times(tasks, self.rounds)
        self.old.forget(), self.new.forget()
        return seconds["old"] / seconds["new"]

    def size(self, path: Path, profile: str) -> float:
        old, new = (
            side.task("compress", path.read_bytes(), profile=profile)()
            for side in (self.old, self.new)
        )
        return new / old


def streams(contest: Contest, path: Path) -> Targets:
    frames, both = (
        common.pan(path, common.FULL_HD, STREAM_FRAMES),
        {"profile": "fast", "threads": 2},
    )
    small = {"preview_scale": 4}
    return [
        ("Encoder.map, two threads", contest.gain("encode_stream", frames, **both), ">=", 1.3),
        ("with preview_scale=4", contest.gain("encode_stream", frames, small, **both), ">=", 1.8),
        ("Decoder.map, two threads", contest.gain("decode_stream", frames, **both), ">=", 1.2),
        *((f"{way} one picture, compact", contest.gain(way, frames[0]), ">=", 1.2) for way in WAYS),
    ]


def gil(contest: Contest, path: Path) -> Targets:
    frames, targets = common.pan(path, common.ULTRA_HD, 16), []
    for way in WAYS:
        sides = contest.old, contest.new
        tasks = {side: side.task(f"{way}_stream", frames, profile="fast") for side in sides}
        seconds = common.best_times(tasks, 3)
        old, new = (1000 * seconds[s] / len(frames) * s.gil_share(tasks[s]) for s in sides)
        what = f"{way} at 4K: GIL held, {new:.1f} ms against {old:.1f}"
        targets.append((what, new / old, "<=", 0.5))
    return targets


def pictures(contest: Contest, folder: Path, size_limit: float, least_gain: float) -> Targets:
    files, rows = common.hdr_files(folder), []
    for path in files:
        rgbe = gpucodec.read_hdr(path).rgbe
        rows.append([contest.size(path, profile) for profile in PROFILES])
        rows[-1] += [contest.gain(w, rgbe, profile=profile) for profile in PROFILES for w in WAYS]
    names = [f"{profile} size" for profile in PROFILES]
    names += [f"{profile} {way}" for profile in PROFILES for way in WAYS]
    table = [[path.stem, *row] for path, row in zip(files, rows, strict=True)]
    common.print_table(f"{folder.name}: size, and times as quick", ["", *names], table)
    limits = [("<=", size_limit)] * 2 + [(">=", least_gain)] * 4
    return [
        (f"{folder.name}: {name}", mean, *limit)
        for name, mean, limit in zip(names, common.geometric_means(rows), limits, strict=True)
    ]


def subject(contest: Contest, path: Path) -> Targets:
    """Discs that cover a tenth of a flat frame, and touch nearly every tile."""
    y, x = np.indices(common.FULL_HD) % 240 - 120
    shown = (x * x + y * y < 0.1 * 240**2 / np.pi)[..., None]
    frame = np.where(shown, common.mirrored(path, common.FULL_HD), np.uint8([90, 120, 160, 126]))
    gains = contest.gain("encode_layer", frame), contest.gain("decode", frame, profile="fast")
    return [
        (f"a subject on 10%: {way} its layer", gain, ">=", 2)
        for way, gain in zip(WAYS, gains, strict=True)
    ]


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--renders", type=Path, help="a second folder, of rendered .hdr files")
    parser.add_argument("--rounds", type=int, default=9)
    remote.add_release(parser)
    arguments = parser.parse_args()
    common.print_machine()
    contest, path = (
        Contest(arguments.release, arguments.rounds),
        common.typical_file(arguments.folder),
    )
    targets = streams(contest, path) + subject(contest, path) + gil(contest, path)
    targets += pictures(contest, arguments.folder, 1, 0.97)
    if arguments.renders:
        targets += pictures(contest, arguments.renders, 0.7, 1)
    common.print_targets(targets)


if __name__ == "__main__":
    main()
