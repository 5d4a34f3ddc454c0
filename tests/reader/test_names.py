"""The C library and Python's reader agree on names, channel order and conversions."""

import io

import numpy as np
import pytest
import samples
from c_library import File, Refusal
from pictures import same_bits

import gpucodec
from gpucodec.backends.cpu import CpuBackend

OpenEXR = pytest.importorskip("OpenEXR")

LAYERS = ["", "", "diffuse", "Diffuse", "view.diffuse", "diffuse.Direct", "N", "AOVDepth", "RGB"]
LAYERS += ["beautyID", "left", "finalColor", "Éclat", "ΟΔΟΣ", "R", "crypto00"]
LETTERS = ["R G B", "R G B A", "R G B A Z", "red green blue alpha", "X Y Z", "X Y Z W", "X Y"]
LETTERS += ["Y", "Y A", "Y RY BY A", "Z", "R", "r R g b", "u v", "a b c d e f"]
PARTS = ["left", "right", "diffuse", "RGB", "depth", "Beauty"]


@pytest.fixture(autouse=True)
def python_reads_alone(monkeypatch):
    monkeypatch.setattr(CpuBackend, "has_native_reader", False)


def stored(parts, is_kept):
    """`parts` has each part's channels and their types. Repeated noise makes ZIP the smaller."""
    random = np.random.default_rng(0)

    def plane(dtype):
        if is_kept:
            return np.tile(random.random((1, 16)) * 999, (16, 3)).astype(dtype)
        return np.full((16, 48), random.integers(999), dtype)

    method = OpenEXR.ZIP_COMPRESSION if is_kept else OpenEXR.NO_COMPRESSION
    written = [
        OpenEXR.Part({"compression": method}, {n: plane(t) for n, t in channels.items()}, name)
        for name, channels in parts.items()
    ]
    OpenEXR.File(written).write(file := io.BytesIO())
    return gpucodec.compress(file.getvalue(), profile="exact")


def random_parts(random):
    def channels():
        return {
            f"{layer}.{letter}".lstrip("."): random.choice(["f2", "f4", "u4"], p=[0.9, 0.06, 0.04])
            for layer in random.choice(LAYERS, random.integers(1, 5))
            for letter in random.choice(LETTERS).split()
        }

    names = random.choice(PARTS, random.integers(1, 4), False) if random.random() < 0.5 else [""]
    return {str(name): channels() for name in names}


def spellings(info):
    names = {*info.layers, *PARTS, "RGB", "RGBA", "nothing"}
    for part in info.parts:
        names |= {part["name"] or "RGB", *part["channels"]}
        names |= {f"{part['name']}.{channel}" for channel in part["channels"]}
    names |= {piece for name in names for piece in (name.split(".", 1)[-1], name.split(".")[-1])}
    return sorted({change(name) for name in names for change in (str, str.upper, str.lower)})


def check_names(data):
    file, info = File(data), gpucodec.info(data)
    own = {array.name for array in file.arrays()}
    for name, channels in info.layers.items():
        assert file.array(file.find_layer(name)).channel_names == tuple(channels), name
    for name in spellings(info):
        try:
            wanted = gpucodec.decode(data, layer=name)
        except ValueError:
            if file.find_array(name) < 0:
                with pytest.raises(Refusal, match=r"bad argument: .*(ambiguous|no array)"):
                    file.find_layer(name)
            continue
        index = file.find_layer(name)
        if wanted.dtype == np.float64:
            with pytest.raises(Refusal, match="mixes integer and float"):
                file.decode(index)
        else:
            assert same_bits(file.decode(index), wanted), name
        if name not in own and index < len(own):
            assert file.find_array(name) == index or file.find_array(name) >= len(own), name


@pytest.mark.parametrize("is_kept", [False, True], ids=["coded", "kept"])
def test_every_name_that_python_takes_gives_the_same_array(is_kept):
    random = np.random.default_rng(int(is_kept))
    for _ in range(12):
        check_names(stored(random_parts(random), is_kept))


@pytest.mark.parametrize("is_kept", [False, True], ids=["coded", "kept"])
def test_listed_passes_have_pythons_channel_order(is_kept):
    passes = {"": "RGBA", "diffuse": "RGBA", "diffuse.Direct": "RGB", "mask": "YA", "P": "XYZW"}
    wanted = {
        layer or letters: tuple(f"{layer}.{letter}".lstrip(".") for letter in letters)
        for layer, letters in passes.items()
    } | {"Z": ("Z",)}
    data = stored({"": {name: "f2" for names in wanted.values() for name in names}}, is_kept)
    file = File(data)
    assert {array.name: array.channel_names for array in file.arrays()} == wanted
    for name in wanted:
        assert same_bits(file.decode(file.find_array(name)), gpucodec.decode(data, layer=name))


def test_a_name_that_spells_out_channels_gives_that_order():
    data = stored({"": dict.fromkeys("RGBAZ", "f2")}, is_kept=True)
    file = File(data)
    wanted = np.dstack([gpucodec.decode(data, layer=name) for name in "ABGRZ"])
    assert same_bits(file.decode(file.find_array("ABGRZ")), wanted)


def test_an_ambiguous_name_is_answered_with_names_that_work():
    file = File(stored({"": dict.fromkeys(["near.Z", "far.Z"], "f4")}, is_kept=False))
    with pytest.raises(Refusal, match="ambiguous") as refusal:
        file.find_layer("z")
    offered = str(refusal.value).split("'")[3::2]
    assert len({file.find_layer(name) for name in offered}) == 2


@pytest.mark.parametrize("dtype", ["?", "u1", "i1", "u2", "i2", "u4", "i4", "i8", "f2"])
def test_conversions_to_float32(dtype):
    values = np.random.default_rng(0).integers(0, 256, (9, 64), np.uint8)
    values[0] = 0
    array = values.view("i4").astype(dtype) if dtype == "i8" else values.view(dtype)
    data = samples.saved({"a": array})
    wanted = gpucodec.decode(data, dtype="float32")
    assert np.array_equal(File(data).decode(as_float32=True), wanted, equal_nan=True)
    assert np.array_equal(wanted, array.astype("f4"), equal_nan=True)


def test_real_files(corpus):
    for path in sorted((corpus / "wild").glob("*.exr"), key=lambda each: each.stat().st_size)[:20]:
        data = gpucodec.compress(path.read_bytes(), profile="exact", effort=1)
        file = File(data)
        for name, channels in gpucodec.info(data).layers.items():
            assert file.array(file.find_layer(name)).channel_names == tuple(channels), path


@pytest.mark.filterwarnings("ignore:the array .* is called")
@pytest.mark.parametrize("metadata", [None, {"focal": 1}])
def test_npz_names_that_would_collide_are_escaped_alike(metadata):
    names = ["depth", "depth.npy", "depth.npy.npy", "depth%2Enpy", ".npy", "metadata.json"]
    data = gpucodec.encode(dict.fromkeys(names, np.eye(2, dtype="u1")), metadata=metadata)
    assert File(data).restore()[0] == gpucodec.decompress(data)
