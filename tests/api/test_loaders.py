"""What a data loader does: crops, thousands of readers, forks, and other libraries' arrays."""

import gzip
import io
import os
import zipfile

import numpy as np
import pictures
import pytest

import gpucodec
from gpucodec.codec.batch_decoder import OpenBatch

FRAMES = np.stack([pictures.frame(300, 280, 3, seed=seed) for seed in range(3)])


def recorded(target, frames):
    with gpucodec.VideoWriter(target, profile="float") as video:
        video.extend(frames)
    return target


@pytest.fixture(scope="module")
def clip():
    return recorded(io.BytesIO(), FRAMES).getvalue()


def test_an_index_means_what_it_does_in_numpy(clip, product_backend):
    at = np.s_
    indices = [at[1, 10:50, 200:270], at[[2, 0], -9:, :5], at[1:, 290:999], at[0, 7], at[:0, 3:5]]
    indices += [at[0, 50:9:-7, ::90, 1], at[2, ..., 0], at[0, 5:5], at[-1, -1, 3, 2], at[1,]]
    with gpucodec.VideoReader(io.BytesIO(clip), backend=product_backend) as video:
        for index in indices[: None if product_backend == "cpu" else 2]:
            found = np.asarray(video[index] if product_backend == "cpu" else video[index].get())
            assert pictures.same_bits(found.copy(), np.asarray(FRAMES[index]).copy()), index
        for index, error in [
            (at[0, 300], IndexError),
            (at[0, 0, 0, 0, 0], IndexError),
            (at[0, [1]], TypeError),
        ]:
            with pytest.raises(error):
                video[index]


def test_a_crop_asks_for_only_its_region(clip, monkeypatch):
    regions, decode = [], OpenBatch.decode

    def record(batch, backend, jobs, targets):
        regions.extend((job.x, job.y, job.width, job.height) for job in jobs)
        return decode(batch, backend, jobs, targets)

    monkeypatch.setattr(OpenBatch, "decode", record)
    gpucodec.VideoReader(io.BytesIO(clip), backend="cpu")[[0, 2], 10:50, 200:270]
    assert regions == [(200, 10, 70, 40)] * 2


def test_thousands_of_readers_and_a_file_that_changes(python, need):
    need(module="resource")
    python("""
import os, resource, numpy as np, gpucodec
for name, value in (("a", 1), ("b", 2), ("c", 3)):
    with gpucodec.VideoWriter(f"{name}.mkv", profile="exact") as video:
        video.write(np.full((4, value), value, "u2"))
resource.setrlimit(resource.RLIMIT_NOFILE, (100, 100))
changed = gpucodec.VideoReader("b.mkv")
readers = [gpucodec.VideoReader("a.mkv", threads=1) for _ in range(2000)]
assert all(reader[0].sum() == 4 for reader in readers)
os.replace("c.mkv", "b.mkv")
try:
    changed[0]
except OSError as error:
    assert "has changed" in str(error)
else:
    raise SystemExit("it read another file")
os.remove("a.mkv")
assert readers[-1][0].sum() == 4
del readers
assert len(os.listdir("/dev/fd")) < 10
""")


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("kind", ["zip", "gzip"])
def test_after_a_fork_a_frame_is_correct_or_the_error_mentions_the_fork(kind, tmp_path, need):
    need(fact=(hasattr(os, "fork"), "this system has no fork"))
    frames = np.random.default_rng(0).random((60, 40, 40), "f4")
    data, path = recorded(io.BytesIO(), frames).getvalue(), tmp_path / "packed"
    if kind == "zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("a.mkv", data)
    else:
        path.write_bytes(gzip.compress(data))

    def is_sound(number):
        try:
            return np.array_equal(video[number], frames[number])
        except OSError as error:
            return "fork" in str(error) and "damaged" not in str(error)

    with zipfile.ZipFile(path).open("a.mkv") if kind == "zip" else gzip.open(path) as file:
        video, children = gpucodec.VideoReader(file, threads=1), []
        for seed in range(3):
            if not (child := os.fork()):
                try:
                    os._exit(not all(map(is_sound, np.random.default_rng(seed).permutation(60))))
                finally:
                    os._exit(2)
            children.append(child)
        assert [os.waitpid(child, 0)[1] for child in children] == [0] * 3
        assert all(map(is_sound, range(60)))


class Lazy:
    def __init__(self, values):
        self.values, self.reads = values, 0

    def __array__(self, dtype=None, copy=None):
        self.reads += 1
        return self.values.copy()


def test_any_object_with_the_array_protocol_is_an_image(need):
    image = FRAMES[0, :20, :30]
    dask, zarr = need(module="dask.array"), need(module="zarr")
    for given in (lazy := Lazy(image), dask.from_array(image, 8), zarr.array(image)):
        gpucodec.imwrite(file := io.BytesIO(), given)
        assert pictures.same_bits(gpucodec.decode(file.getvalue()), image)
    assert lazy.reads == 1
    with pytest.raises(ValueError, match="out is a Lazy"):
        gpucodec.decode(file.getvalue(), out=lazy)
    with pytest.raises(ValueError, match="masked"):
        gpucodec.encode(Lazy(np.ma.masked_less(np.eye(3, dtype="f4"), 1)), profile="float")


def test_a_video_goes_into_an_open_file(clip, tmp_path):
    assert recorded(tmp_path / "a.mkv", FRAMES).read_bytes() == clip
    with (tmp_path / "b.mkv").open("wb") as file:
        with gpucodec.VideoWriter(file, profile="float") as video:
            video.write(FRAMES[0])
            assert len(gpucodec.VideoReader(tmp_path / "b.mkv")) == 1
            video.extend(FRAMES[1:])
        assert file.tell() == len(clip) and (tmp_path / "b.mkv").read_bytes() == clip
    with pytest.raises(ValueError, match="not empty"):
        gpucodec.VideoWriter(io.BytesIO(b"mine"))
    for opener, mode in ((open, "ab"), (open, "rb"), (open, "w"), (gzip.open, "wb")):
        with opener(tmp_path / "c.mkv", mode) as file, pytest.raises(TypeError):
            gpucodec.VideoWriter(file)
