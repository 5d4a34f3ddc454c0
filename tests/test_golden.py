"""Format versions 1 to 4 are frozen. Never rewrite a golden file; only add new ones."""

import hashlib
import io
import json
from pathlib import Path

import numpy as np
import pictures
import pytest
import second_decoder

import gpucodec

GOLDEN = Path(__file__).with_name("golden")
HASHES = json.loads((GOLDEN / "hashes.json").read_text())
NAMES = sorted(path.name for path in GOLDEN.glob("*.jpg"))
# The second decoder has no OpenEXR library and no PIZ.
DESCRIBED = [name for name in NAMES if not name.endswith(("_piz.jpg", "_kept.jpg"))]
VIDEOS = sorted(path.name for path in GOLDEN.glob("*.mkv"))


def digest(data):
    return hashlib.sha256(bytes(data)).hexdigest()


def test_none_is_missing():
    assert {*NAMES, *VIDEOS} == set(HASHES)


@pytest.mark.parametrize("name", NAMES)
def test_every_backend_decodes(any_kernels, name, need):
    if name.endswith("_kept.jpg"):
        need(module="OpenEXR")
    data = (GOLDEN / name).read_bytes()
    assert (
        digest(pictures.on_host(gpucodec.decode(data, backend=any_kernels)))
        == HASHES[name]["pixels"]
    )
    if "file" in HASHES[name]:
        assert digest(gpucodec.decompress(data, backend=any_kernels)) == HASHES[name]["file"]


def test_named_arrays_come_back(any_kernels):
    arrays = gpucodec.load(GOLDEN / "v4_named.jpg", backend=any_kernels)
    digests = {name: digest(pictures.on_host(array).tobytes()) for name, array in arrays.items()}
    assert list(digests.items()) == list(HASHES["v4_named.jpg"]["arrays"].items())
    assert gpucodec.info((GOLDEN / "v4_named.jpg").read_bytes()).metadata == {
        "time": 0.04,
        "note": "é",
    }


def digest_of_parts(parts):
    return digest(repr([sorted(part.items()) for part in parts]).encode())


def test_openexr_comes_back(need):
    exr, data = need(module="OpenEXR"), (GOLDEN / "v2_exr.jpg").read_bytes()
    parts = exr.File(io.BytesIO(gpucodec.decompress(data)), separate_channels=True).parts
    channels = [{name: c.pixels.tobytes() for name, c in part.channels.items()} for part in parts]
    assert digest_of_parts(channels) == HASHES["v2_exr.jpg"]["parts"]
    assert digest_of_parts(second_decoder.decode(data)[1]) == HASHES["v2_exr.jpg"]["parts"]
    assert parts[1].header["owner"] == "gpucodec"


@pytest.mark.parametrize("name", VIDEOS)
def test_every_backend_decodes_the_video(any_kernels, name):
    with gpucodec.VideoReader(GOLDEN / name, backend=any_kernels) as video:
        frames = np.stack([pictures.on_host(frame) for frame in video])
    assert digest(frames) == HASHES[name]["pixels"]


@pytest.mark.parametrize("name", DESCRIBED)
def test_the_format_page_is_enough(name):
    pixels, original = second_decoder.decode((GOLDEN / name).read_bytes())
    assert digest(pixels) == HASHES[name]["pixels"]
    if name not in ("v2_exr.jpg", "v4_named.jpg"):
        assert (original and digest(original)) == (HASHES[name]["file"] if "file" in name else None)


@pytest.mark.parametrize("kind", pictures.KINDS)
def test_the_format_page_describes_what_is_written_today(kind):
    for size in [(35, 60), (18, 3)]:
        assert np.array_equal(second_decoder.decode(gpucodec.encode(kind(*size)))[0], kind(*size))
