"""Measures videos of colour, depth, a mask and a pose, beside FFV1, PNG and zstd.

With --baseline, it also measures the targets that are ratios to release 0.4.0.
"""

import contextlib
import io
import statistics
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import av
import cv2
import imagecodecs
import numpy as np
from helpers import common
from helpers.common import Targets
from helpers.other_process import OtherProcess, Timing

import gpucodec

Stacks = dict[str, np.ndarray]
Poses = list[dict[str, np.ndarray]]
# A writer returns its coded bytes, and a function that reads the stacks' frames back.
Written = tuple[int, Callable[[], Any]]

# For each width and height: the most time to write and to load, against the baseline.
SIZES = {(96, 96): (0.5, 0.5), (224, 224): (0.6, 0.8), (640, 480): (0.85, 0.85)}
_MASK_BAND = 400  # millimetres of depth for each label
_FFV1_FORMATS = {"rgb": ("rgb24", "bgr0"), "depth": ("gray16le",) * 2, "mask": ("gray",) * 2}


def episode(folder: Path, size: tuple[int, int], count: int) -> tuple[Stacks, Poses]:
    """Returns `count` frames, playing the recording forwards and backwards as needed."""
    paths = sorted(folder.glob("*.color.jpg"))
    if not paths:
        raise SystemExit(f"no NAME.color.jpg, NAME.depth.png and NAME.pose.txt in {folder}")
    stems = [str(path).removesuffix("color.jpg") for path in paths]
    stems = ((stems + stems[-2:0:-1]) * count)[:count]
    rgb = [imagecodecs.imread(f"{stem}color.jpg") for stem in stems]
    depth = [imagecodecs.imread(f"{stem}depth.png") for stem in stems]
    stacks = {
        "rgb": np.stack([cv2.resize(each, size, interpolation=cv2.INTER_AREA) for each in rgb]),
        "depth": np.stack([cv2.resize(d, size, interpolation=cv2.INTER_NEAREST) for d in depth]),
    }
    stacks["mask"] = (stacks["depth"] // _MASK_BAND).astype(np.uint8)
    return stacks, [{"pose": np.loadtxt(f"{stem}pose.txt")} for stem in stems]


def ours(stacks: Stacks, poses: Poses, threads: int = 1, effort: int = 2) -> Written:
    with gpucodec.VideoWriter(file := io.BytesIO(), threads=threads, effort=effort) as video:
        video.extend(stacks, poses)
    return file.tell(), lambda: gpucodec.VideoReader(file, threads=threads).load(slice(None))


def each_array(encode: Callable[..., Any], decode: Callable[..., Any], stacks: Stacks) -> Written:
    coded = {name: list(map(encode, stack)) for name, stack in stacks.items()}
    size = sum(len(data) for files in coded.values() for data in files)
    return size, lambda: {name: list(map(decode, files)) for name, files in coded.items()}


def ffv1(stacks: Stacks) -> Written:
    """Uses level 3, the range coder and large contexts, with every frame a key frame."""
    tracks = {}
    for name, stack in stacks.items():
        given, coded = _FFV1_FORMATS[name]
        encoder: Any = av.CodecContext.create("ffv1", "w")
        encoder.height, encoder.width = stack.shape[1:3]
        encoder.pix_fmt, encoder.thread_count, encoder.gop_size = coded, 1, 1
        encoder.options = {"level": "3", "coder": "1", "context": "1"}
        frames = [av.VideoFrame.from_ndarray(picture, given) for picture in stack]
        tracks[name] = encoder, [p for frame in [*frames, None] for p in encoder.encode(frame)]

    def read(name: str) -> list[np.ndarray]:
        encoder, packets = tracks[name]
        decoder: Any = av.CodecContext.create("ffv1", "r")
        decoder.height, decoder.width = encoder.height, encoder.width
        decoder.extradata, decoder.thread_count = encoder.extradata, 1
        frames = [frame for packet in packets for frame in decoder.decode(packet)]
        return [frame.to_ndarray(format=_FFV1_FORMATS[name][0]) for frame in frames]

    size = sum(packet.size for _, packets in tracks.values() for packet in packets)
    return size, lambda: {name: read(name) for name in tracks}


def against_peers(stacks: Stacks, poses: Poses, rounds: int) -> Targets:
    png = (lambda a: cv2.imencode(".png", a)[1], partial(cv2.imdecode, flags=cv2.IMREAD_UNCHANGED))
    zstd = partial(imagecodecs.zstd_encode, level=1), imagecodecs.zstd_decode
    writers = {
        "gpucodec": partial(ours, stacks, poses),
        "gpucodec, two threads": partial(ours, stacks, poses, threads=2),
        "gpucodec, effort=1": partial(ours, stacks, poses, effort=1),
        "FFV1": partial(ffv1, stacks),
        "PNG": partial(each_array, *png, stacks),
        "zstd -1": partial(each_array, *zstd, stacks),
    }
    written = {name: write() for name, write in writers.items()}
    for name, (_, read) in written.items():
        for key, frames in read().items():
            if b"".join(map(bytes, frames)) != stacks[key].tobytes():
                raise SystemExit(f"{name} did not give back the array {key}")
    ways = [writers, {name: read for name, (_, read) in written.items()}]
    turns = [common.take_turns(tasks, rounds) for tasks in ways]
    rows = [
        [name, size / written["PNG"][0], *(common.paired_ratio(t, "PNG", name) for t in turns)]
        for name, (size, _) in written.items()
    ]
    _, height, width = stacks["depth"].shape
    head = ["", "size", "writing speed", "reading speed"]
    common.print_table(f"{width} x {height}, as multiples of PNG's", head, rows)
    gains = (common.paired_ratio(each, "gpucodec", "gpucodec, two threads") for each in turns)
    return [
        (f"{width} x {height}: {way} on two threads against one", gain, ">=", 1.7)
        for way, gain in zip(("writing", "loading"), gains, strict=True)
        if width >= 224
    ]


def ratios(pair: list[OtherProcess], task: str, argument: Any, rounds: int) -> Timing:
    """Returns the medians of this release's figures over the baseline's, in alternating calls."""
    turns = [[each.ask(task, argument) for each in pair] for _ in range(rounds + 1)][1:]
    by_round = [np.divide(new, np.maximum(old, 1e-9)) for new, old in turns]
    return Timing(*map(statistics.median, zip(*by_round, strict=True)))


def against_baseline(pair: list[OtherProcess], corpus: Path, count: int, rounds: int) -> Targets:
    def keep(frames: list[tuple[Any, Any]]) -> None:
        for process in pair:
            process.ask("keep", frames)

    targets: Targets = []
    for size, (most_writing, most_loading) in SIZES.items():
        stacks, poses = episode(corpus / "episode", size, count)
        keep([({n: s[number] for n, s in stacks.items()}, p) for number, p in enumerate(poses)])
        writing = ratios(pair, "write", {"profile": "exact"}, rounds)
        together, singly = (ratios(pair, "load", each, rounds).seconds for each in (True, False))
        name = "{} x {}: ".format(*size)
        targets += [
            (name + "time to write", writing.seconds, "<=", most_writing),
            (name + "time that writing holds the GIL", writing.gil_seconds, "<=", 0.35),
            (name + "size", writing.size, "<=", 1.01),
            (name + "time to load all frames at once", together, "<=", most_loading),
            (name + "time to load them singly", singly, "<=", most_loading),
        ]
    photo = common.typical_file(corpus / "photos")
    keep([(frame, None) for frame in common.pan(photo, common.ULTRA_HD, 16)])
    writing = ratios(pair, "write", {"profile": "fast"}, max(rounds // 4, 1))
    targets.append(("4K fast: time that writing holds the GIL", writing.gil_seconds, "<=", 0.35))
    keep([(common.mirrored(photo, common.FULL_HD), None)])
    single = ratios(pair, "encode", {"profile": "fast"}, 3 * rounds)
    targets.append(("1080p fast: time to encode one picture", single.seconds, "<=", 0.85))
    return [*targets, ("1080p fast: size", single.size, "<=", 1.01)]


def main() -> None:
    parser = common.parser(__doc__, takes_folder=False)
    parser.add_argument("corpus", type=Path, help="with the folders episode and photos")
    parser.add_argument("--baseline", metavar="PYTHON", help="an interpreter with gpucodec 0.4.0")
    parser.add_argument("--frames", type=int, default=48)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--no-peers", action="store_true")
    arguments = parser.parse_args()
    common.print_machine()
    cv2.setNumThreads(1)
    targets: Targets = []
    for size in () if arguments.no_peers else SIZES:
        frames = episode(arguments.corpus / "episode", size, arguments.frames)
        targets += against_peers(*frames, arguments.rounds)
    if arguments.baseline:
        with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
            folders = [Path(tempfile.mkdtemp(dir=scratch)) for _ in range(2)]
            pair = list(map(OtherProcess, (sys.executable, arguments.baseline), folders))
            for process in pair:
                stack.callback(process.close)
            targets += against_baseline(pair, arguments.corpus, arguments.frames, arguments.rounds)
    common.print_targets(targets)


if __name__ == "__main__":
    main()
