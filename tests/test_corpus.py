"""Tests on real files, from the folder that GPUCODEC_CORPUS names."""

import csv
import hashlib
from pathlib import Path

import cv2
import numpy as np
import pytest
from pictures import PROFILES, chunks_of, on_host

import gpucodec
from gpucodec.backends.cuda import codecs


def files(corpus, *folders):
    found = [path for folder in folders for path in sorted((corpus / folder).iterdir())]
    assert found
    return found


def rates(paths, **options):
    found = []
    for path in paths:
        original = path.read_bytes()
        data = gpucodec.compress(original, **options)
        assert gpucodec.decompress(data) == original, path
        found.append(gpucodec.info(data).bits_per_pixel)
    return np.array(found)


def test_the_corpus_is_the_one_that_the_benchmarks_list(corpus):
    listing = (Path(__file__).parents[1] / "bench/corpus.tsv").read_text().splitlines()
    listed = {row["file"]: row["sha256"] for row in csv.DictReader(listing, delimiter="\t")}
    assert listed == {
        path.relative_to(corpus).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in corpus.glob("*/*")
    }


@pytest.mark.parametrize("profile", PROFILES)
def test_formats_and_frames_round_trip(corpus, profile):
    paths = files(corpus, "formats", "frames")
    assert len(rates(paths, profile=profile)) == len(paths)


def test_photos_round_trip_within_the_size_targets(corpus):
    photos = files(corpus, "photos")
    paper, compact, fast = (rates(photos, profile=profile) for profile in PROFILES)
    assert paper.mean() <= 15.9
    assert paper.mean() <= 0.95 * rates(photos, profile="paper", slrme=False).mean()
    assert compact.mean() <= 13.6 and fast.mean() <= 14.2
    assert np.all(compact <= paper)


@pytest.mark.parametrize("profile", ["compact", "fast"])
def test_renders_round_trip_and_none_over_4_kb_grows(corpus, profile):
    for path in files(corpus, "renders"):
        original = path.read_bytes()
        data = gpucodec.compress(original, profile=profile)
        assert gpucodec.decompress(data) == original and len(data) < max(len(original), 4000), path


def test_a_small_preview_is_the_smallest_setting(corpus):
    assert rates(files(corpus, "photos"), profile="fast", preview_scale=4).mean() <= 12.5


def test_the_eight_orientations_are_one_picture(corpus):
    images = [
        gpucodec.read_hdr(path).rgbe for path in (corpus / "formats").glob("libsixel_orient*")
    ]
    assert len(images) == 8 and all(np.array_equal(image, images[0]) for image in images)


def test_pixels_agree_with_opencv(corpus):
    compared = 0
    for path in files(corpus, "photos", "formats", "frames"):
        theirs = cv2.imread(str(path), cv2.IMREAD_UNCHANGED)
        if theirs is not None:
            rgbe = gpucodec.read_hdr(path).rgbe.astype(np.int32)
            ours = np.ldexp(rgbe[..., :3], rgbe[..., 3:] - 136) * (rgbe[..., 3:] > 0)
            assert np.array_equal(ours, theirs[..., ::-1]), path
            compared += 1
    assert compared > 35


@pytest.mark.parametrize("profile", PROFILES)
def test_backends_agree_on_crops_of_photos(corpus, fast_backend, profile):
    backend = fast_backend
    for path in files(corpus, "photos")[::7]:
        crop = gpucodec.read_hdr(path).rgbe[300:345, 200:267]
        ours, theirs = (
            gpucodec.encode(crop, profile=profile, backend=name) for name in (backend, "numpy")
        )
        assert np.array_equal(gpucodec.decode(ours, backend="numpy"), crop)
        assert np.array_equal(on_host(gpucodec.decode(theirs, backend=backend)), crop)
        if backend == "cuda":
            # nvJPEG may make another preview, which changes the HDR layer. A narrow strip's JPEG
            # and JPEG 2000 streams are coded on the host, so its chunks must be equal.
            strip = crop[: codecs.SMALLEST_SIDE - 1]
            ours, theirs = (
                chunks_of(gpucodec.encode(strip, profile=profile, backend=name))
                for name in (backend, "numpy")
            )
        assert ours == theirs


def test_small_crops_have_little_overhead(corpus):
    for path in files(corpus, "photos"):
        data = gpucodec.encode(gpucodec.read_hdr(path).rgbe[300:332, 200:232])
        assert gpucodec.info(data).hdr_layer_size - len(chunks_of(data)[b"TILE"]) + 136 < 600
