"""Where a message recommends a step, that step works."""

import io
import warnings

import exr_files
import integers
import numpy as np
import pictures
import pytest

import gpucodec
from gpucodec import compress, decode, encode, imread

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RGB = pictures.scene(20, 30)
RGBE = gpucodec.to_rgbe(RGB)
DEPTH = integers.depth(20, 30)
WIDE = RGB.astype(np.float64)
BATCH = np.stack([RGB, RGB])
TALL = np.zeros((3, 70, 80), np.float32)
MASKED = np.ma.masked_less(DEPTH, DEPTH.mean())
EXR = exr_files.written(exr_files.colours())
DATA = encode(RGBE)


def writer():
    return gpucodec.VideoWriter(io.BytesIO(), profile="exact")


with gpucodec.VideoWriter(VIDEO := io.BytesIO()) as _video:
    _video.write(DEPTH)

# The mistake, what its message must say, and the step that it recommends.
CASES = [
    (lambda: encode(RGB), 'profile="exact"', lambda: encode(RGB, profile="exact")),
    (lambda: encode(WIDE), '"exact" to keep', lambda: encode(WIDE, profile="exact")),
    (lambda: encode(DEPTH, profile="fast"), '"exact"', lambda: encode(DEPTH, profile="exact")),
    (lambda: encode(-RGB, profile="fast"), '"exact"', lambda: encode(-RGB, profile="exact")),
    (
        lambda: encode(-WIDE, profile="fast"),
        'invalid="clamp"',
        lambda: encode(-WIDE, profile="fast", invalid="clamp"),
    ),
    (lambda: encode(RGBE, effort=1), "'fast'", lambda: encode(RGBE, profile="fast")),
    (lambda: encode(TALL), "permute(1, 2, 0)", lambda: encode(TALL.transpose(1, 2, 0), effort=1)),
    (lambda: encode(MASKED), "filled(0)", lambda: encode(MASKED.filled(0))),
    (lambda: encode(RGB[0, 0]), "metadata", lambda: encode(RGB, metadata={"a": RGB[0, 0]})),
    (lambda: encode(EXR), "compress(data)", lambda: compress(EXR)),
    (lambda: writer().write(DATA), "call imread", lambda: writer().write(imread(DATA))),
    (lambda: writer().write(DATA), "write_raw", lambda: writer().write_raw(DATA)),
    (lambda: writer().write(BATCH), "VideoWriter.extend", lambda: writer().extend(BATCH)),
    (
        lambda: writer().extend(TALL[None, ..., :9]),
        "list(frames)",
        lambda: writer().extend(list(TALL[None, ..., :9])),
    ),
    (lambda: compress(EXR, profile="fast"), '"exact"', lambda: compress(EXR, profile="exact")),
    (lambda: decode(EXR), "imread to read it, or compress", lambda: (imread(EXR), compress(EXR))),
    (lambda: decode(VIDEO.getvalue()), "call VideoReader", lambda: gpucodec.VideoReader(VIDEO)),
    (lambda: gpucodec.VideoReader(io.BytesIO(DATA)), "call imread", lambda: imread(DATA)),
    (
        lambda: imread(DATA, out=RGBE.copy()),
        "dtype='uint8'",
        lambda: imread(DATA, out=RGBE.copy(), dtype="uint8"),
    ),
    (lambda: decode(DATA, dtype="int16"), "'float16'", lambda: decode(DATA, dtype="float16")),
    (lambda: decode(DATA, layer="rgb"), "'image'", lambda: decode(DATA, layer="image")),
    (
        lambda: gpucodec.VideoReader(VIDEO).info([0]),
        "use a frame's number",
        lambda: gpucodec.VideoReader(VIDEO).info(0),
    ),
]


@pytest.mark.parametrize(("mistake", "advice", "step"), CASES, ids=[case[1] for case in CASES])
def test_the_advice_in_error_messages_works(mistake, advice, step):
    with warnings.catch_warnings(action="error"):
        with pytest.raises((gpucodec.Error, ValueError, TypeError, UserWarning)) as caught:
            mistake()
        assert advice in str(caught.value)
        step()


def test_errors_do_not_suggest_compress_for_an_encoded_file():
    with pytest.raises(ValueError) as caught:
        writer().write(DATA)
    assert "compress" not in str(caught.value)
