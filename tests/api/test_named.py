"""Named arrays and metadata: in a file, and in each frame of a video."""

import io
import json
import zipfile
from pathlib import Path

import exr_files
import integers
import numpy as np
import pictures
import pytest
import second_decoder
from integers import same_arrays
from pictures import chunks_of, resealed, same_bits

import gpucodec
from gpucodec.container import named

STEP = integers.step()
METADATA = {"time": 0.04, "pose": [[1, 0], [0, 1.5]], "note": "é\x1b[2J<b>", "none": None}
ONE = {"a": np.zeros((1, 1), np.uint8)}


def saved(arrays=STEP, metadata=METADATA, **options):
    gpucodec.save(file := io.BytesIO(), arrays, metadata, **options)
    return file.getvalue()


DATA = saved()


def test_every_backend_saves_and_loads(backend):
    data = saved(backend=backend)
    assert chunks_of(data) == chunks_of(DATA)
    assert same_arrays(gpucodec.load(io.BytesIO(data), backend=backend), STEP)


def test_info_and_one_array():
    info = gpucodec.info(DATA)
    assert info.metadata == METADATA and (info.format_version, info.profile) == (4, "exact")
    assert info.arrays == {name: (array.dtype.name, array.shape) for name, array in STEP.items()}
    assert same_bits(gpucodec.decode(DATA), STEP["rgb"])
    assert same_bits(gpucodec.imread(io.BytesIO(DATA), layer="rgba"), STEP["rgba"])
    region = np.s_[3:9, 5:]
    part = gpucodec.load(io.BytesIO(DATA), ["ids", "depth"], region=region)
    assert same_arrays(part, {name: STEP[name][region] for name in ("depth", "ids")})
    for call in (
        lambda: gpucodec.load(io.BytesIO(DATA), ["Depth"]),
        lambda: gpucodec.decode(DATA, layer="Depth"),
    ):
        with pytest.raises(ValueError, match="no array 'Depth'; it has 'rgb', 'depth'"):
            call()


def test_one_array_is_read_without_the_others():
    tiles = chunks_of(DATA)[b"TILE"]
    spoilt = resealed(DATA, {b"TILE": tiles[:-40] + bytes(40)})
    assert same_bits(gpucodec.load(io.BytesIO(spoilt), "depth")["depth"], STEP["depth"])
    with pytest.raises(gpucodec.DamagedError):
        gpucodec.load(io.BytesIO(spoilt))


def test_the_second_decoder_reads_the_file():
    arrays, metadata = second_decoder.decode(DATA)[1]
    assert same_arrays(arrays, STEP) and metadata == METADATA


def test_load_gives_passes_and_lone_pictures(need):
    need(module="OpenEXR")
    original = exr_files.written(exr_files.colours() | {"depth.Z": exr_files.RGB[..., 0]})
    data = gpucodec.compress(original, profile="exact")
    wanted = {name: gpucodec.decode(data, layer=name) for name in gpucodec.info(data).layers}
    assert len(wanted) == 2 and list(gpucodec.info(data).arrays) == list(wanted)
    assert all(same_arrays(gpucodec.load(io.BytesIO(each)), wanted) for each in (data, original))
    rgbe = pictures.photo(5, 6)
    assert same_arrays(
        gpucodec.load(io.BytesIO(gpucodec.encode(rgbe))), {"image": gpucodec.from_rgbe(rgbe)}
    )


def test_numpy_values_become_numbers_and_lists():
    given = {
        "a": np.float32(0.5),
        "b": np.eye(2, dtype=int),
        "c": (np.bool_(True), np.str_("x")),
        "d": 2**70,
    }
    assert gpucodec.info(saved(ONE, given)).metadata == {
        "a": 0.5,
        "b": [[1, 0], [0, 1]],
        "c": [True, "x"],
        "d": 2**70,
    }


def nested(depth, copies=1):
    value = [0]
    for _ in range(depth - 2):
        value = [value] * copies
    return {"a": value}


@pytest.mark.parametrize(
    ("arrays", "metadata", "error", "words"),
    [
        ({}, None, ValueError, "no arrays"),
        ({"": ONE["a"]}, None, ValueError, "not empty"),
        ({"a\0": ONE["a"]}, None, ValueError, "zero byte"),
        ({"\ud800": ONE["a"]}, None, ValueError, "use text"),
        ({3: ONE["a"]}, None, TypeError, "use a string"),
        ({"é" * 513: ONE["a"]}, None, gpucodec.LimitError, "1024 bytes"),
        (dict.fromkeys(map(str, range(1025))), None, gpucodec.LimitError, "limit of 1024"),
        (ONE | {"pose": np.zeros(7, complex)}, None, ValueError, "'pose' is complex128"),
        (ONE["a"], None, TypeError, "pass a dict"),
        (ONE, [1], TypeError, "use a dict"),
        (ONE, {"a": [1, np.nan]}, ValueError, r"\['a'\]\[1\] is nan"),
        (ONE, {"a": {1: 2}}, TypeError, "keys are strings"),
        (ONE, {"a": b"x"}, TypeError, "is a bytes"),
        (ONE, {"a": np.datetime64(1, "ns")}, TypeError, "is a datetime64"),
        (ONE, {"a": "\ud800"}, ValueError, "what JSON cannot"),
        (ONE, nested(65), gpucodec.LimitError, "64 levels"),
        (ONE, nested(40, 2), gpucodec.LimitError, "16 MiB"),
        (ONE, {"a": np.broadcast_to(0, 1 << 40)}, gpucodec.LimitError, "16 MiB"),
        (ONE, {"a": "é" * (1 << 23)}, gpucodec.LimitError, "16 MiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_rejected_input_leaves_the_file_unchanged(tmp_path, arrays, metadata, error, words):
    (path := tmp_path / "a.jpg").write_bytes(b"earlier")
    with pytest.raises(error, match=words):
        gpucodec.save(path, arrays, metadata)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"earlier"]


def test_inputs_at_the_limits_are_accepted():
    many = dict.fromkeys(map(str, range(1024)), ONE["a"])
    data = saved(many, nested(64))
    assert same_arrays(gpucodec.load(io.BytesIO(data)), many)
    assert gpucodec.info(data).metadata == nested(64)


@pytest.mark.parametrize(
    "changes",
    [
        {b"NAME": names}
        for names in (b"a\0", b"a\0" * 6, b"a\0b\0c\0d\0e\0\xff\0", b"a\0b\0c\0d\0e\0f", b"")
    ]
    + [{b"META": text} for text in (b"[]", b"{", b'{"a":NaN}', b"\xff", b'{"a":' + b"[" * 9999)]
    + [{b"META": json.dumps(nested(65)).encode()}, {b"CELL": b""}],
    ids=lambda changes: str(changes)[:30],
)
def test_forged_chunks_are_reported_as_damage(changes):
    with pytest.raises(gpucodec.DamagedError):
        gpucodec.info(forged := resealed(DATA, changes))
        gpucodec.decode(forged)


def test_decode_rm_deletes_the_jpeg_only_for_npz_output(run):
    Path("a.jpg").write_bytes(DATA)
    for output in ("a.npy", "a.png"):
        assert ".npz" in run("decode", "a.jpg", "-o", output, "--rm", status=1).output
    assert "only the first array" in run("decode", "a.jpg", "-o", "first.npy").output
    run("decode", "a.jpg", "--layer", "depth")
    assert same_bits(np.load("a.depth.npy"), STEP["depth"])
    assert "\x1b" not in run("info", "a.jpg").output
    record = json.loads(run("info", "a.jpg", "--json").stdout)
    assert record["metadata"] == METADATA and record["arrays"]["ids"] == {
        "dtype": "int64",
        "shape": [40, 56],
    }
    run("verify", "a.jpg")
    run("decode", "a.jpg", "--rm")
    assert Path("a.npz").read_bytes() == gpucodec.decompress(DATA) and not Path("a.jpg").exists()
    with np.load("a.npz") as archive:
        assert json.loads(archive["metadata.json"]) == METADATA
        assert same_arrays({name: archive[name] for name in archive.files[:-1]}, STEP)


def test_an_array_name_cannot_escape_the_output_folder(run):
    names = ["../up", "/root", "a/../../b", "..\\up", "C:x", "%2E./up", "cam/left", "\x1b[2J"]
    Path("in").mkdir()
    gpucodec.save("in/a.jpg", dict.fromkeys(names, ONE["a"]))
    assert "\x1b" not in run("info", "in").output + run("decode", "in").output
    members = zipfile.ZipFile("in/a.npz").namelist()
    assert len(set(members)) == len(names) and "cam/left.npy" in members
    assert not any(m[0] == "/" or ".." in m or "\\" in m or ":" in m for m in members)
    run("decode", "in", "--layer", "../up")
    assert [path.name for path in Path().iterdir()] == ["in"]


def test_frames_of_named_arrays(run):
    steps = [integers.step(seed=seed) for seed in (0, 0, 1)]
    steps[1]["valid"][:] = True
    with gpucodec.VideoWriter("a.mkv", profile="exact") as video:
        for number, step in enumerate(steps):
            video.write(step, metadata={"time": number / 25})
        video.extend([steps[2], steps[0]["rgb"]])
        video.write(steps[0]["rgb"], {"last": True})
    with gpucodec.VideoReader("a.mkv") as reader:
        assert all(same_arrays(reader.load(number), step) for number, step in enumerate(steps))
        assert [reader.info(n).metadata for n in (1, 3, -1)] == [{"time": 0.04}, {}, {"last": True}]
        assert same_bits(reader[2], steps[2]["rgb"]) and list(reader.load(-1)) == [named.UNNAMED]
    with gpucodec.VideoReader("a.mkv", layer="depth") as reader:
        assert same_bits(reader[:3], np.stack([step["depth"] for step in steps]))
    run("decode", "a.mkv", "--rm")
    assert sorted(path.suffix for path in Path("a").iterdir()) == [".npy"] + [".npz"] * 5
    with (
        gpucodec.VideoWriter("b.mkv", profile="fast") as video,
        pytest.raises(ValueError, match='profile="exact"'),
    ):
        video.write(STEP)


def test_each_array_keeps_its_model(monkeypatch):
    from gpucodec.codec.entropy import models

    frames = gpucodec.Encoder(profile="exact", threads=1).map([STEP, STEP])
    first = next(frames)
    monkeypatch.delattr(models, "fit")
    assert next(frames) == first
