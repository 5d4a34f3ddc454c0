"""The preview's pixels, against libjpeg-turbo's."""

import io
import subprocess

import numpy as np
import pictures
import pytest
import samples
from by_the_format import camera_jpeg, file_of, value_chunks
from c_library import File, Refusal
from PIL import Image

import gpucodec
from gpucodec.container import jpeg


def by_libjpeg(data):
    return np.asarray(Image.open(io.BytesIO(data)).convert("RGB"))


def around(camera):
    return file_of(value_chunks({"rgb": camera}, tail=b""), camera)


def check(camera):
    assert np.array_equal(File(around(camera), threads=2).preview(7), by_libjpeg(camera))


def test_every_profile_and_scale():
    files = [path.read_bytes() for path in samples.GOLDEN]
    files.append(gpucodec.encode(pictures.photo(50, 90), profile="fast", preview_scale=4))
    for data in files:
        assert np.array_equal(File(data).preview(), gpucodec.decode_sdr(data))
    assert (File(data).info().preview_width, File(data).info().preview_height) == (23, 13)


@pytest.mark.parametrize("size", [(1, 1), (2, 4), (9, 5), (33, 141), (520, 530)])
def test_a_cameras_jpeg(size):
    for options in ({}, {"progressive": True}, {"restart_marker_rows": 1, "optimize": True}):
        check(camera_jpeg(*size, "L", **options))
        for subsampling in ("4:4:4", "4:2:2", "4:2:0"):
            check(camera_jpeg(*size, subsampling=subsampling, **options))


def test_unusual_sampling_and_colours(need):
    program = need(program="cjpeg")
    factors = ["1x2", "4x1", "1x4", "4x2", "3x1", "2x2,2x1,1x2", "1x1,2x2,2x2", "2x1,2x1,2x1"]
    ways = [f"-sample {each}" for each in factors]
    ways += ["-rgb", "-rgb -sample 2x2", "-grayscale -sample 2x2", "-quality 1"]
    for height, width in [(3, 4), (37, 45)]:
        pixels = (
            b"P6 %d %d 255\n" % (width, height) + by_libjpeg(camera_jpeg(height, width)).tobytes()
        )
        for flags in (f"{way} {more}" for way in ways for more in ("-restart 3B", "-progressive")):
            done = subprocess.run(
                [program, *flags.split()], input=pixels, capture_output=True, check=True
            )
            check(done.stdout)


def test_a_motion_jpeg_frame_has_no_huffman_tables():
    whole = frame = camera_jpeg(subsampling="4:2:2", quality=100)
    for marker, start, end in reversed(list(jpeg.segments(whole))):
        frame = frame[:start] + frame[end:] if marker == 0xC4 else frame
    assert len(frame) < len(whole) - 400
    assert np.array_equal(File(around(frame)).preview(), by_libjpeg(whole))


def test_what_is_refused(need):
    camera = camera_jpeg()
    arithmetic = samples.recoded(camera, "-arithmetic", need(program="jpegtran"))
    for file, cause in (
        (File(around(arithmetic)), "unsupported: .*arithmetic coding; give the file to a JPEG"),
        (File(around(camera_jpeg(mode="CMYK"))), "unsupported: .*neither grey nor"),
        (File(around(camera)[:-2]), "damaged: .*cut short"),
        (File(around(camera), max_pixels=24 * 40 - 1), "limit: "),
        (File(around(camera), max_memory=20_000), "limit: "),
    ):
        with pytest.raises(Refusal, match=cause):
            file.preview()
