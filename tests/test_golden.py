"""Format version 1 is frozen. Never rewrite a golden file; only add new ones."""

import hashlib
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


def digest(data):
    return hashlib.sha256(bytes(data)).hexdigest()


def test_none_is_missing():
    assert {*NAMES, "clip.mkv"} == set(HASHES)


@pytest.mark.parametrize("name", NAMES)
def test_every_backend_decodes(backend, name):
    data = (GOLDEN / name).read_bytes()
    assert (
        digest(pictures.on_host(gpucodec.decode(data, backend=backend))) == HASHES[name]["pixels"]
    )
    assert digest(gpucodec.decompress(data, backend=backend)) == HASHES[name]["file"]


def test_every_backend_decodes_the_video(backend):
    with gpucodec.VideoReader(GOLDEN / "clip.mkv", backend=backend) as video:
        frames = np.stack([pictures.on_host(frame) for frame in video])
    assert digest(frames) == HASHES["clip.mkv"]["pixels"]


@pytest.mark.parametrize("name", NAMES)
def test_the_format_page_is_enough(name):
    rgbe, original = second_decoder.decode((GOLDEN / name).read_bytes())
    assert digest(rgbe) == HASHES[name]["pixels"]
    assert (original and digest(original)) == (HASHES[name]["file"] if "file" in name else None)


@pytest.mark.parametrize("kind", pictures.KINDS)
def test_the_format_page_describes_what_is_written_today(kind):
    for size in [(35, 60), (18, 3)]:
        assert np.array_equal(second_decoder.decode(gpucodec.encode(kind(*size)))[0], kind(*size))
