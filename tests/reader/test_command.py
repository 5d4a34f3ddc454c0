"""gpucodec-decode. With GPUCODEC_DECODE set, these tests run that command line in its place."""

import hashlib
import io
import json
import os
import shlex
import subprocess
import sysconfig
from pathlib import Path

import by_the_format
import integers
import numpy as np
import pictures
import pytest
import samples

import gpucodec

INSTALLED = Path(sysconfig.get_path("scripts"), "gpucodec-decode")
PYTHON_COMMAND = INSTALLED.with_name("gpucodec")
COMMAND = shlex.split(os.environ.get("GPUCODEC_DECODE", "")) or [INSTALLED]
GOLDEN = samples.GOLDEN[0].parent
ORIGINAL = pictures.packed_file(pictures.photo(48, 64))


@pytest.fixture
def decode(tmp_path, monkeypatch):
    """Runs the command beside a.jpg, and returns its output and its messages."""
    monkeypatch.chdir(tmp_path)
    Path("a.jpg").write_bytes(gpucodec.compress(ORIGINAL))

    def invoke(*arguments, status=0, **options):
        before = sorted(os.listdir())
        done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, **options)
        assert done.returncode == status, done.stderr
        assert not status or (sorted(os.listdir()) == before and not done.stdout)
        assert not [name for name in os.listdir() if name.startswith(".")]
        return done.stdout, done.stderr.decode()

    return invoke


def test_the_golden_files(decode):
    hashes = json.loads((GOLDEN / "hashes.json").read_text())
    for path in samples.GOLDEN:
        wanted = hashes[path.name]
        if path.name.startswith("paper"):
            assert "Python package reads it" in decode(path, "-o", "b", status=1)[1]
            continue
        if "file" in wanted:
            assert hashlib.sha256(decode(path, "-o", "-")[0]).hexdigest() == wanted["file"]
        if not path.stem.endswith("_kept"):
            array = np.load(io.BytesIO(decode(path, "--npy", "-o", "-")[0]))
            if "axes" not in path.name:
                assert hashlib.sha256(array.tobytes()).hexdigest() == wanted["pixels"], path


def test_a_picture_of_many_tiles_and_intervals(decode):
    original = pictures.packed_file(pictures.photo(530, 771))
    assert decode("-", "-o", "-", input=gpucodec.compress(original))[0] == original


def test_it_restores_and_replaces_only_if_forced(decode):
    assert decode("a.jpg", "-o", "a.hdr") == (b"", "")
    assert Path("a.hdr").read_bytes() == ORIGINAL
    Path("mine").write_text("mine")
    Path("mine").chmod(0o600)
    Path("link").symlink_to("mine")
    Path("broken").symlink_to("nowhere")
    for name in ("mine", "link", "broken"):
        assert f"cannot write {name}" in decode("a.jpg", "-o", name, status=1)[1]
    Path("cut.jpg").write_bytes(Path("a.jpg").read_bytes()[:-99])
    assert "cut short" in decode("cut.jpg", "-f", "-o", "mine", status=1)[1]
    assert Path("mine").read_text() == "mine"
    decode("a.jpg", "--force", "--output=link")
    assert Path("link").is_symlink() and Path("mine").read_bytes() == ORIGINAL
    assert Path("mine").stat().st_mode & 0o777 == 0o600


def test_what_is_never_written_to(decode):
    os.link("a.jpg", "twin")
    os.mkfifo("pipe")
    for name, cause in {
        "a.jpg": "it is the input",
        "twin": "it is the input",
        "pipe": "not a regular file",
        ".": "not a regular file",
        "no/folder": "No such file",
    }.items():
        assert cause in decode("a.jpg", "-f", "-o", name, status=1)[1]
    with open("a.jpg", "rb") as file:
        assert "it is the input" in decode("-", "-f", "-o", "a.jpg", status=1, stdin=file)[1]


def test_a_full_disk_leaves_nothing(decode, need):
    resource = need(module="resource")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    for flags in ([], ["--npy"]):
        assert "too large" in decode("a.jpg", *flags, "-o", "b", status=1, preexec_fn=limit)[1]


def test_arrays_regions_and_descriptions(decode):
    arrays = integers.step()
    Path("step.jpg").write_bytes(
        samples.saved(arrays | {"\x1b[2J": np.eye(2, dtype="f4")}, {"n": 1})
    )
    for name, array in arrays.items():
        assert decode("step.jpg", "--array", name, "-o", "-")[0] == samples.npy(array)
    part = decode("step.jpg", "--region", "1,2,30,4", "--float32", "-o", "-")[0]
    assert part == samples.npy(arrays["rgb"][2:6, 1:31].astype("f4"))
    assert "does not lie inside" in decode("step.jpg", "--region=0,0,99,1", "-o", "b", status=1)[1]
    assert "no array 'x'" in decode("step.jpg", "--array", "x", "-o", "b", status=1)[1]
    text = decode("step.jpg", "--info")[0].decode()
    assert "array depth: 29 x 20, 1 x uint16\n" in text and 'metadata: {"n":1}\n' in text
    assert "\x1b" not in text and "new .npz file" in text
    assert f".hdr file of {len(ORIGINAL)} bytes" in decode("a.jpg", "--info")[0].decode()


def test_verify_and_messages(decode):
    assert decode("a.jpg", "--verify") == (b"a.jpg: intact\n", "")
    data = Path("a.jpg").read_bytes()
    for content, cause in {
        data[:-40] + bytes(38) + data[-2:]: "damaged",
        data + data: "several JPEG files",
        (GOLDEN / "clip.mkv").read_bytes(): "ffmpeg -i FILE -c copy",
        ORIGINAL: "not a JPEG",
        b"": "empty",
    }.items():
        assert cause in decode("-", "--verify", status=1, input=content)[1]
    assert "--max-pixels" in decode("a.jpg", "--verify", "--max-pixels", 99, status=1)[1]
    assert "No such file" in decode("missing", "--verify", status=1)[1]
    assert "b.exr is a .hdr file" in decode("a.jpg", "-o", "b.exr")[1]
    assert "and not its bytes" in decode(GOLDEN / "v2_exr.jpg", "-o", "c.exr")[1]


def test_pythons_layer_names(decode, need):
    need(module="OpenEXR")
    import exr_files

    channels = exr_files.colours() | {f"data.{n}": exr_files.RGB[..., 0] * n for n in range(1, 7)}
    planes = {name: plane.astype("f2") for name, plane in channels.items()}
    data = gpucodec.compress(exr_files.written(planes, "NO"), profile="exact")
    Path("b.jpg").write_bytes(data)
    for option, name in [("--array", "G"), ("--array", "DATA"), ("--layer", "data")]:
        wanted = samples.npy(gpucodec.decode(data, layer=name))
        assert decode("b.jpg", option, name, "-o", "-")[0] == wanted
    assert "array data: 70 x 40, 4 x" in decode("b.jpg", "--info")[0].decode()
    assert np.load(io.BytesIO(decode("b.jpg", "--array", "data", "-o", "-")[0])).shape[2] == 4


def test_the_advised_python_commands_work(decode, need):
    need(module="OpenEXR")
    files = samples.by_name()
    for name in ("deep", "chroma", "lossy"):
        Path("FILE").write_bytes(files[name])
        message = decode("FILE", "--npy", "-o", "b", status=1)[1]
        assert "(gpucodec decode FILE -o OUTPUT.npy, with --layer NAME for a pass)" in message
        layer = "Z" if name == "deep" else None
        flags = ["--layer", layer] if layer else []
        subprocess.run([PYTHON_COMMAND, "decode", "FILE", "-o", "OUTPUT.npy", *flags], check=True)
        assert np.array_equal(np.load("OUTPUT.npy"), gpucodec.decode(files[name], layer=layer))
        os.remove("OUTPUT.npy")
    arithmetic = samples.recoded(
        Path("a.jpg").read_bytes(), "-arithmetic", need(program="jpegtran")
    )
    for name, data in {
        "paper.jpg": files["paper"],
        "arithmetic.jpg": arithmetic,
        "clip.mkv": (GOLDEN / "clip.mkv").read_bytes(),
    }.items():
        Path(name).write_bytes(data)
        assert "(gpucodec decode FILE)" in decode(name, "-o", "b", status=1)[1]
        subprocess.run([PYTHON_COMMAND, "decode", name], check=True)


def test_the_advised_ffmpeg_command_gives_readable_frames(decode, need):
    advice = decode(GOLDEN / "clip.mkv", "--verify", status=1)[1].split("`")[1].split()
    words = [GOLDEN / "clip.mkv" if word == "FILE" else word for word in advice[1:]]
    subprocess.run([need(program=advice[0]), *words], check=True, capture_output=True)
    decode("1.jpg", "--verify")


def test_the_advised_options_lift_their_limits(decode):
    for option in ("--max-pixels", "--max-memory"):
        assert f"({option})" in decode("a.jpg", "--verify", option, 99, status=1)[1]
        decode("a.jpg", "--verify", option, 1 << 24)


def test_wrong_command_lines(decode):
    for line in (
        "",
        "a.jpg",
        "a.jpg b",
        "a.jpg -o",
        "a.jpg --info --verify",
        "a.jpg --info --npy",
        "a.jpg --info=1",
        "a.jpg --rm",
        "a.jpg --verify --simd sse9",
        "a.jpg -o b --array x --layer x",
        "a.jpg --verify --threads 0",
        "a.jpg -o b --region 1,2,3",
    ):
        assert "--help" in decode(*line.split(), status=2)[1]
    assert b"Usage" in decode("--help")[0]
    assert gpucodec.__version__.encode() in decode("--version")[0]


def test_small_arrays_bytes_and_times(decode):
    values = {"text": b"words", "pose": np.eye(4), "steps": np.arange(3), "done": np.array(True)}
    layer = by_the_format.value_chunks(values) | {b"TIME": (7).to_bytes(8, "little")}
    Path("b.jpg").write_bytes(by_the_format.file_of(layer))
    for name, value in values.items():
        wanted = value if name == "text" else samples.npy(value)
        assert decode("b.jpg", "--array", name, "-o", "-")[0] == wanted
    part = decode("b.jpg", "--array", "pose", "--region", "1,0,2,3", "--float32", "-o", "-")[0]
    assert part == samples.npy(np.eye(4, dtype="f4")[:3, 1:3])
    assert "is bytes" in decode("b.jpg", "--array", "text", "--float32", "-o", "c", status=1)[1]
    assert decode("b.jpg", "--info")[0].decode().splitlines()[-5:] == [
        "time: 7 ns",
        "bytes text: 5",
        "small array pose: shape (4, 4), float64",
        "small array steps: shape (3,), int64",
        "small array done: shape (), bool",
    ]


def test_info_places_the_arrays(decode, need):
    need(module="OpenEXR")
    import exr_files as exr

    placed = {"dataWindow": exr.window(-3, 5, 66, 44), "displayWindow": exr.window(1, 2, 100, 51)}
    data = gpucodec.compress(exr.written(exr.colours(), "DWAA", **placed))
    text = decode("-", "--info", input=data)[0].decode()
    assert "\n  origin: -3, 5\n  display window: 100 x 50 at 1, 2\n  tiles: 70 x 32\n" in text
    header = b"#?RADIANCE\nEXPOSURE=2\x1b[2J\nFORMAT=32-bit_rle_xyze\n"
    data = gpucodec.compress(pictures.packed_file(pictures.photo(4, 9), text=header))
    text = decode("-", "--info", input=data)[0].decode()
    assert "\npreview: 9 x 4\ncolours: XYZ\n" in text and "\n  EXPOSURE=2\\u001b[2J\n" in text
