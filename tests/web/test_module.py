"""Tests gpucodec.mjs under Node, against the golden files and the native library."""

import functools
import gzip
import hashlib
import json
import re
import shutil
import subprocess
from pathlib import Path

import episodes
import inputs
import numpy as np
import pictures
import pytest
import samples
from c_library import KINDS, File, Refusal
from generators import damaged_payloads, pictures_of_many_tiles

import gpucodec
from gpucodec.container import hdr_layer

pytestmark = pytest.mark.web
ERRORS = {
    "no HDR layer": "NoHdrLayerError",
    "damaged": "DamagedError",
    "newer version": "NewerVersionError",
    "limit": "LimitError",
    "unsupported": "BackendUnavailableError",
}
TYPED_ARRAYS = {
    "rgbe": "Uint8",
    "bool": "Uint8",
    "float16": "Uint16",
    "bfloat16": "Uint16",
    "int64": "BigInt64",
    "uint64": "BigUint64",
    "bytes": "Uint8",
}


@pytest.fixture
def read(report_on):
    return functools.partial(report_on, "read.mjs")


def digest(data):
    return hashlib.sha256(bytes(data)).hexdigest()


def outcome(call, *arguments):
    try:
        return call(*arguments)
    except Refusal as refusal:
        return ERRORS[refusal.status]


def size_of(raw):
    return raw.height, raw.width, raw.channels


def picture_of(file, index, region=None, as_float32=False):
    array = file.decode(index, region, as_float32)
    array = np.frombuffer(array, "u1") if isinstance(array, bytes) else array
    raw = file.raw_array(index)
    array = np.atleast_3d(array) if region or not raw.kind else array.reshape(size_of(raw))
    name = "float32" if as_float32 else file.array(index).type
    values = (array.view("u4") >> 16).astype("u2") if name == "bfloat16" else array
    size = dict(zip(("height", "width", "channels"), array.shape, strict=True))
    array_class = f"{TYPED_ARRAYS.get(name, name.title())}Array"
    return size | {"type": name, "digest": digest(values.tobytes()), "arrayClass": array_class}


def geometry_of(file, index):
    raw = file.geometry(index)
    window = raw.display_x, raw.display_y, raw.display_width, raw.display_height
    return {
        "origin": {"x": raw.origin_x, "y": raw.origin_y},
        "displayWindow": dict(zip(("x", "y", "width", "height"), window, strict=True)),
        "tileWidth": raw.tile_width,
        "tileHeight": raw.tile_height,
        "part": raw.part,
    }


def contents_of(data):
    file = File(data, max_pixels=2**22)
    info = file.info()
    arrays = []
    for index, (name, type_name, shape, names) in enumerate(file.arrays()):
        raw = file.raw_array(index)
        height, width, channels = size_of(raw)
        region = np.s_[height // 2 : height, width // 3 : width // 3 + (width + 1) // 2]
        requests = [[]] if raw.kind else [[], [region], [None, True]]
        actual = [outcome(picture_of, file, index, *how) for how in requests]
        size = {"width": width, "height": height, "channels": channels}
        arrays.append(
            {
                "name": name,
                "type": type_name,
                **size,
                "channelNames": list(names) or None,
                "kind": KINDS[raw.kind],
                "shape": list(shape),
                "geometry": outcome(geometry_of, file, index),
                "pictures": actual,
            }
        )
    restored = outcome(file.restore)
    restored = restored if isinstance(restored, str) else [digest(restored[0]), restored[1]]
    return {
        "arrays": arrays,
        "restored": restored,
        "metadata": json.loads(file.metadata() or "{}"),
        "header": outcome(lambda: digest(file.header())),
        "isXyz": bool(info.is_xyz),
        "timeNs": str(info.time_ns) if info.has_time else "null",
    }


def test_golden_files_decode_and_restore(read):
    hashes = json.loads((samples.GOLDEN[0].parent / "hashes.json").read_text())
    paths = [path for path in samples.GOLDEN if not path.name.startswith("paper")]
    for path, actual in zip(paths, read([path.read_bytes() for path in paths]), strict=True):
        expected = hashes[path.name]
        assert "file" not in expected or actual["restored"] == [expected["file"], True]
        if not path.stem.endswith(("_kept", "_axes")):
            as_python_gives = actual["arrays"][0]["pictures"][2 * ("bfloat16" in path.name)]
            assert as_python_gives["digest"] == expected["pixels"], path


def test_results_match_the_native_library(read, corpus):
    files = [*samples.by_name().values(), b"", b"text", samples.GOLDEN[0].read_bytes()[:-9]]
    files += [gpucodec.encode(image, **options) for image, options in pictures_of_many_tiles()]
    for folder in ("photos", "exr", "wild"):
        paths = sorted((corpus / folder).iterdir())[::6]
        files += [gpucodec.compress(path.read_bytes(), profile="exact") for path in paths]
    files.append(gpucodec.compress((corpus / "formats/libsixel_midtones_xyze.hdr").read_bytes()))
    files.append(pictures.resealed(files[0], {b"NEXT": b""}))
    for data, actual in zip(files, read(files), strict=True):
        assert actual == outcome(contents_of, data)


def test_damaged_files_give_the_same_errors_as_the_native_library(read):
    random = np.random.default_rng(0)
    files = [
        hdr_layer.embed(hdr_layer.read(data).preview(), [payload])
        for data in samples.by_name().values()
        if b"NAME" not in hdr_layer.read(data).chunks and b"EXRF" not in hdr_layer.read(data).chunks
        for _, payload in damaged_payloads(samples.loosened(data), random, 8)
    ]
    assert read(files) == [outcome(contents_of, data) for data in files]


def test_arguments_and_errors(node):
    script = """
        const padded = new Uint8Array(bytes.length + 3);
        padded.set(bytes, 3);
        const file = await open(new DataView(padded.buffer, 3));
        padded.fill(0);
        const other = await open(Uint8Array.from(bytes).buffer);
        assert.deepEqual(file.decode().data, other.decode().data);
        assert.equal(file.metadataText, '{"ns":1700000000000000001}');
        assert.deepEqual([file.suffix, file.originalSize, file.profile], [".npz", null, "exact"]);
        for (const options of [{ layer: "a" }, "a", null])
          assert.throws(() => file.decode(options), TypeError);
        const whole = { x: 0, y: 0, width: 3, height: 3 };
        for (const change of [{ x: -1 }, { x: 1 }, { width: 0 }, { y: 0.5 }, { height: undefined }])
          assert.throws(() => file.decode({ region: { ...whole, ...change } }), RangeError);
        assert.throws(() => file.decode({ name: "b" }), RangeError);
        await assert.rejects(open("a.jpg"), TypeError);
        await assert.rejects(open(bytes, { maxPixels: 0 }), RangeError);
        await assert.rejects(open(bytes.subarray(9)), gpucodec.NoHdrLayerError);
        await assert.rejects(open(bytes.subarray(0, 99)), gpucodec.GpucodecError);
        assert.throws((await open(bytes, { maxPixels: 8 })).decode, /LimitError: .* maxPixels/);
    """
    node(script, samples.saved({"a": np.eye(3, dtype="f4")}, {"ns": 1700000000000000001}))


def test_names_that_are_not_utf8_stay_distinct(node):
    latin1 = [b"caf\xe8", b"caf\xe9"]
    valid = [b"caf" + text.encode() for text in ("é", "\ufffd", "\U0001f480")]
    overlong_surrogate_and_cut = [b"\xc0\xaf", b"\xed\xb3\xa9", b"\xe2\x82a", b"\xf0\x9f\x92"]
    mixed = [b"\xff\x80" + name for name in valid]
    names = sorted([*latin1, *valid, *overlong_surrogate_and_cut, *mixed])
    script = f"""
        const file = await open(bytes);
        const layers = {json.dumps([name.decode(errors="surrogateescape") for name in names])};
        assert.equal(file.arrays.length, layers.length);
        for (const {{ name, channelNames: [channel] }} of file.arrays)
          assert.equal(file.decode({{ name }}).data[0], layers.indexOf(channel.slice(0, -2)));
    """
    node(script, inputs.exr_with_layers(names))


def test_the_error_for_a_video_does_not_deny_its_hdr_layer(node):
    script = """
        const error = await open(bytes).catch((thrown) => thrown);
        assert.ok(error instanceof gpucodec.NoHdrLayerError);
        assert.match(error.message, /video.*openVideo/);
        assert.doesNotMatch(error.message, /no HDR layer/);
    """
    node(script, inputs.video_of([np.eye(8, dtype="f4")]))


def test_raising_maxpixels_as_advised_works(node):
    script = """
        const decode = async (maxPixels) => (await open(bytes, { maxPixels })).decode();
        await assert.rejects(decode(1e4), /LimitError: .* pixels.*; raise maxPixels if/);
        await assert.rejects(decode(600 * 600), /LimitError: .*; raise maxPixels if/);
        assert.equal((await decode(1e7)).channels, 64);
    """
    node(script, gpucodec.encode(np.ones((600, 600, 64), "f4"), profile="float"))


def test_an_array_too_large_for_webassembly_is_a_limit_error(node):
    data = gpucodec.encode(np.ones((2, 2, 64), "f4"), profile="float")
    huge = pictures.resealed(data, {b"PICT": np.uint32([4000, 4000, 0, 0]).tobytes()})
    node("assert.throws((await open(bytes)).decode, /LimitError: .*too large/);", huge)


def test_memory_is_garbage_collected(node):
    script = """
        async function residentMegabytes() {
          for (let turn = 0; turn < 3; turn++)
            await new Promise((done) => setTimeout(done, 20)).then(gc);
          return process.memoryUsage().rss / 1e6;
        }
        const file = await open(bytes);
        const before = await residentMegabytes();
        for (let turn = 0; turn < 8; turn++) (await open(bytes)).restore();
        for (let turn = 0; turn < 2000; turn++) await open(bytes.subarray(0, 999)).catch(() => {});
        assert.equal(file.decode().data.length, 4000 * 4000 * 2);
        assert.ok(await residentMegabytes() < before + 60);
    """
    node(script, gpucodec.encode(np.ones((4000, 4000, 2), "f4"), profile="float", preview_scale=8))


def test_the_module_is_at_most_115_kb_gzipped(built):
    names = "gpucodec.mjs", "gpucodec.wasm"
    assert sum(len(gzip.compress((built / name).read_bytes(), 6)) for name in names) <= 115_000


def test_the_examples_in_the_manual_run(built, need, tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "web.md").read_text()
    shutil.copytree(built, tmp_path, dirs_exist_ok=True)
    gpucodec.imwrite(tmp_path / "frame.jpg", image := pictures.frame(30, 40, 3))
    episodes.record(tmp_path / "episode.mkv")
    command = [need(program="node"), "--input-type=module", "-e"]
    picture, video = (
        subprocess.check_output([*command, example], cwd=tmp_path, text=True).split()
        for example in re.findall(r"```js\n(.*?)```", manual, re.S)
    )
    assert picture[-4:] == ["float16", "true", "768", str(len(samples.npy(image)))]
    assert video[-3:] == [f"{episodes.TIMES[-1]}n", "16", str(len(episodes.camera_jpeg(6)))]
