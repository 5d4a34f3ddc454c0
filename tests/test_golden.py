"""Released format versions are frozen. Never rewrite a golden file; only add new ones."""

import hashlib
import io
import json
from pathlib import Path

import episodes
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


def digests_of(values):
    """Returns each value's name, and a hash of its bytes."""
    contents = (
        v if isinstance(v, bytes) else pictures.on_host(v).tobytes() for v in values.values()
    )
    return list(zip(values, map(digest, contents), strict=True))


@pytest.mark.parametrize("name", ["v4_named.jpg", "v5_values.jpg"])
def test_named_values_come_back(any_kernels, name):
    values = gpucodec.load(GOLDEN / name, backend=any_kernels)
    assert digests_of(values) == list(HASHES[name]["arrays"].items())
    assert gpucodec.info(GOLDEN / name).metadata == {"time": 0.04, "note": "é"}


def test_an_episode_comes_back_and_can_be_resumed():
    file = io.BytesIO((GOLDEN / "v5_episode.mkv").read_bytes())
    with gpucodec.VideoWriter(file, append=True) as writer, gpucodec.VideoReader(file) as video:
        writer.write_raw(video.raw(2))
    with gpucodec.VideoReader(file) as video:
        assert video.times_ns.tolist() == [*episodes.TIMES[:3], episodes.TIMES[2]]
        assert video.metadata == episodes.METADATA
        assert digests_of(video.load(3)) == list(HASHES["v5_episode.mkv"]["arrays"].items())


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
    if "arrays" in HASHES[name]:
        assert digests_of(original[0]) == list(HASHES[name]["arrays"].items())
    elif name != "v2_exr.jpg":
        assert (original and digest(original)) == (HASHES[name]["file"] if "file" in name else None)


@pytest.mark.parametrize("kind", pictures.KINDS)
def test_the_format_page_describes_what_is_written_today(kind):
    for size in [(35, 60), (18, 3)]:
        assert np.array_equal(second_decoder.decode(gpucodec.encode(kind(*size)))[0], kind(*size))
