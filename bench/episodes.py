"""Measures an RGB-D recording as a video, beside MCAP, HDF5 and a tar file of its files."""

import contextlib
import io
import json
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import h5py
import imagecodecs
import numpy as np
from helpers import common
from helpers.common import Targets
from mcap.reader import make_reader
from mcap.writer import Writer

import gpucodec

Frame = dict[str, Any]
_PERIOD_NS = 33_333_333
_START_NS = 1_700_000_000 * 10**9
_CUES_ID = b"\x1c\x53\xbb\x6b"
_SHORT, _LONG = 1_000, 100_000


class CountingFile(io.BytesIO):
    """A file in memory that counts the bytes that are read from it."""

    count = 0

    def read(self, size: int | None = -1) -> bytes:
        data = super().read(size)
        self.count += len(data)
        return data

    def readinto(self, buffer: Any) -> int:
        self.count += (count := super().readinto(buffer))
        return count


class Store(NamedTuple):
    """A way to store an episode. Each reader takes the file, and returns what it read."""

    write: Callable[[BinaryIO, list[Frame], list[int]], None]
    read_all: Callable[[BinaryIO], list[Frame]]
    read_poses: Callable[[BinaryIO], tuple[Any, Any]]


def write_video(file: BinaryIO, frames: list[Frame], times: list[int]) -> None:
    with gpucodec.VideoWriter(file, 30, threads=1) as video:
        video.extend(frames, times_ns=times)


def read_video(file: BinaryIO) -> list[Frame]:
    stacks = gpucodec.VideoReader(file, threads=1).load(slice(None))
    return [dict(zip(stacks, row, strict=True)) for row in zip(*stacks.values(), strict=True)]


def video_poses(file: BinaryIO) -> tuple[Any, Any]:
    video = gpucodec.VideoReader(file, threads=1)
    return video.load(slice(None), ["pose"])["pose"], video.times_ns


def write_mcap(file: BinaryIO, frames: list[Frame], times: list[int]) -> None:
    """Writes a topic for each value, with raw depth in zstd chunks, as ROS 2 records it."""
    writer = Writer(file)
    writer.start()
    channels = {
        name: writer.register_channel(name, "", 0, {"shape": json.dumps(np.shape(value))})
        for name, value in frames[0].items()
    }
    for frame, time in zip(frames, times, strict=True):
        for name, value in frame.items():
            writer.add_message(channels[name], time, bytes(value), time)
    writer.finish()


def mcap_values(file: BinaryIO, topics: list[str] | None) -> Iterator[tuple[str, int, Any]]:
    for _, channel, message in make_reader(file).iter_messages(topics):
        value: Any = message.data
        if dtype := {"depth": np.uint16, "pose": np.float64}.get(channel.topic):
            value = np.frombuffer(value, dtype).reshape(json.loads(channel.metadata["shape"]))
        yield channel.topic, message.log_time, value


def read_mcap(file: BinaryIO) -> list[Frame]:
    frames: dict[int, Frame] = {}
    for name, time, value in mcap_values(file, None):
        frames.setdefault(time, {})[name] = value
    return list(frames.values())


def mcap_poses(file: BinaryIO) -> tuple[Any, Any]:
    _, times, poses = zip(*mcap_values(file, ["pose"]), strict=True)
    return poses, times


def write_hdf5(file: BinaryIO, frames: list[Frame], times: list[int]) -> None:
    """Writes JPEG files as rows of bytes, and depth with shuffling and gzip, a frame a chunk."""
    with h5py.File(file, "w") as store:
        rgb = store.create_dataset("rgb", len(frames), h5py.vlen_dtype(np.uint8))
        for number, frame in enumerate(frames):
            rgb[number] = np.frombuffer(frame["rgb"], np.uint8)
        depth = np.stack([frame["depth"] for frame in frames])
        chunks = 1, *depth.shape[1:]
        store.create_dataset("depth", data=depth, chunks=chunks, compression="gzip", shuffle=True)
        store["pose"], store["time"] = [frame["pose"] for frame in frames], times


def read_hdf5(file: BinaryIO) -> list[Frame]:
    with h5py.File(file) as store:
        rows = zip(store["rgb"][:], store["depth"][:], store["pose"][:], strict=True)
        return [{"rgb": rgb.tobytes(), "depth": depth, "pose": pose} for rgb, depth, pose in rows]


def hdf5_poses(file: BinaryIO) -> tuple[Any, Any]:
    with h5py.File(file) as store:
        return store["pose"][:], store["time"][:]


_LOADERS: dict[str, tuple[str, Callable[[bytes], Any]]] = {
    ".color.jpg": ("rgb", bytes),
    ".depth.png": ("depth", imagecodecs.png_decode),
    ".pose.txt": ("pose", lambda data: np.loadtxt(io.BytesIO(data))),
}


def frames_in(files: Iterator[tuple[str, bytes]]) -> list[Frame]:
    frames: dict[str, Frame] = {}
    for name, data in files:
        for suffix, (key, load) in _LOADERS.items():
            if name.endswith(suffix):
                frames.setdefault(name.removesuffix(suffix), {})[key] = load(data)
    return list(frames.values())


def write_tar(paths: list[Path], file: BinaryIO, frames: list[Frame], times: list[int]) -> None:
    with tarfile.open(fileobj=file, mode="w", format=tarfile.USTAR_FORMAT) as archive:
        for path in paths:
            archive.add(path, path.name)


def read_tar(file: BinaryIO, suffix: str = "") -> list[Frame]:
    with tarfile.open(fileobj=file, mode="r:") as archive:
        members = (each for each in archive if each.name.endswith(suffix))
        return frames_in((each.name, archive.extractfile(each).read()) for each in members)


def tar_poses(file: BinaryIO) -> tuple[Any, Any]:
    return [frame["pose"] for frame in read_tar(file, ".pose.txt")], None


def compare(folder: Path, rounds: int) -> Targets:
    paths = sorted(path for path in folder.iterdir() if path.name.endswith(tuple(_LOADERS)))
    frames = frames_in((path.name, path.read_bytes()) for path in paths)
    if not frames:
        raise SystemExit(f"no NAME.color.jpg, NAME.depth.png and NAME.pose.txt in {folder}")
    jitter = np.random.default_rng(0).integers(0, _PERIOD_NS // 2, len(frames)).tolist()
    times = [_START_NS + number * _PERIOD_NS + each for number, each in enumerate(jitter)]
    stores = {
        "gpucodec": Store(write_video, read_video, video_poses),
        "MCAP, zstd": Store(write_mcap, read_mcap, mcap_poses),
        "HDF5, gzip": Store(write_hdf5, read_hdf5, hdf5_poses),
        "tar": Store(partial(write_tar, paths), read_tar, tar_poses),
    }
    folder_bytes = sum(path.stat().st_size for path in paths)
    tasks: dict[Any, common.Task] = {}
    shares = {}
    for name, store in stores.items():
        store.write(file := io.BytesIO(), frames, times)
        data = file.getvalue()
        for given, read in zip(frames, store.read_all(io.BytesIO(data)), strict=True):
            assert given["rgb"] == read["rgb"], name
            assert all(np.array_equal(given[key], read[key]) for key in ("depth", "pose")), name
        poses, read_times = store.read_poses(counting := CountingFile(data))
        assert np.array_equal(poses, [frame["pose"] for frame in frames]), name
        assert read_times is None or list(read_times) == times, name
        shares[name] = len(data) / folder_bytes, counting.count / len(data)
        tasks[name, "write"] = lambda store=store: store.write(io.BytesIO(), frames, times)
        tasks[name, "read"] = lambda store=store, data=data: store.read_all(io.BytesIO(data))
        tasks[name, "poses"] = lambda store=store, data=data: store.read_poses(io.BytesIO(data))
    seconds = common.paired_times(tasks, rounds)
    rows = [
        [name, f"{size:.3f}", f"{read:.2%}"]
        + [1000 * seconds[name, task] / len(frames) for task in ("write", "read", "poses")]
        for name, (size, read) in shares.items()
    ]
    head = ["", "size over the folder's", "read for poses and times"]
    head += ["write, ms a frame", "read all", "read poses"]
    common.print_table(f"{len(frames)} frames, {folder_bytes} bytes as files", head, rows)
    return [
        ("the video over the folder", shares["gpucodec"][0], "<=", 0.72),
        ("read for poses and times, over the video", shares["gpucodec"][1], "<=", 0.06),
    ]


def scaling(rounds: int) -> Targets:
    """Compares the costs of a long video with those of a short one."""
    coded = gpucodec.encode({"depth": np.eye(32, dtype=np.uint16), "pose": np.eye(4)})
    tasks: dict[Any, common.Task] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as writers:
        for count in _SHORT, _LONG:
            path = Path(folder, f"{count}.mkv")
            with gpucodec.VideoWriter(path) as writer:
                for number in range(count):
                    writer.write_raw(coded, number * _PERIOD_NS + number % 7 * 10**6)
            video = gpucodec.VideoReader(path, threads=1)
            follower = gpucodec.VideoReader(path, threads=1)
            tasks[count, "open"] = partial(gpucodec.VideoReader, path)
            tasks[count, "read one frame"] = partial(video.load, count // 2)
            tasks[count, "refresh, nothing new"] = video.refresh
            gpucodec.VideoReader(file := CountingFile(path.read_bytes()))
            index_share = file.count / (len(file.getvalue()) - file.getvalue().rindex(_CUES_ID))
            writer = writers.enter_context(gpucodec.VideoWriter(path, append=True))
            tasks[count, "write a frame and refresh"] = partial(follow, writer, follower, coded)
        finished = common.paired_times(
            {k: t for k, t in tasks.items() if "write" not in k[1]}, rounds
        )
        growing = common.paired_times({k: t for k, t in tasks.items() if "write" in k[1]}, rounds)
    seconds = finished | growing
    names = list(dict.fromkeys(name for _, name in tasks))
    rows = [
        [name, *(f"{1000 * seconds[count, name]:.3f}" for count in (_SHORT, _LONG))]
        for name in names
    ]
    common.print_table("Milliseconds", ["", f"{_SHORT} frames", f"{_LONG} frames"], rows)
    limits = {"open": _LONG / _SHORT}  # the index has an entry for each frame
    return [
        (
            f"{name}: long over short",
            seconds[_LONG, name] / seconds[_SHORT, name],
            "<=",
            limits.get(name, 2),
        )
        for name in names
    ] + [("bytes read to open the long video, over its index", index_share, "<=", 1.01)]


def follow(writer: gpucodec.VideoWriter, reader: gpucodec.VideoReader, coded: bytes) -> None:
    writer.write_raw(coded, _START_NS)
    assert reader.refresh() == 1


def main() -> None:
    arguments = common.parser(__doc__, takes_folder=False)
    arguments.add_argument("folder", type=Path, help="NAME.color.jpg, .depth.png and .pose.txt")
    arguments.add_argument("--rounds", type=int, default=9)
    options = arguments.parse_args()
    common.print_machine()
    common.print_targets(compare(options.folder, options.rounds) + scaling(5 * options.rounds))


if __name__ == "__main__":
    main()
