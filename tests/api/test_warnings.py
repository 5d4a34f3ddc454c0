"""Surprising behaviour causes a warning or an error, and ordinary use causes neither."""

import io
import warnings
from pathlib import Path

import exr_files
import numpy as np
import pictures
import pytest

import gpucodec

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RGB = pictures.scene(20, 30)


def record(image, **options):
    with gpucodec.VideoWriter("a.mkv", overwrite=True, **options) as video:
        video.write(image)
        video.write(image)


ENTRY_POINTS = {
    "encode": gpucodec.encode,
    "Encoder": lambda image, **options: list(gpucodec.Encoder(**options).map([image] * 2)),
    "VideoWriter": record,
    "imwrite": lambda image, **options: gpucodec.imwrite("a.jpg", image, **options),
}


def warnings_of(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments, **options)
    return caught


@pytest.mark.parametrize("entry_point", ["encode", "Encoder", "VideoWriter"])
def test_implicit_rounding_to_rgbe_warns(run, entry_point):
    (warning,) = warnings_of(ENTRY_POINTS[entry_point], RGB)
    assert 'profile="exact"' in str(warning.message) and warning.filename == __file__
    ENTRY_POINTS[entry_point](RGB, profile="compact")


def rgba(alpha, brightest=255):
    colours = (pictures.noise(60, 80)[..., :3] / 255 * brightest).astype(np.uint8)
    return np.dstack([colours, np.broadcast_to(np.uint8(alpha), (60, 80))])


RGBA = {
    "opaque": rgba(255),
    "dark and nearly clear": rgba(60, 120),
    "nearly opaque": rgba(220),
    "a small subject": rgba(255 * (np.hypot(*np.ogrid[-30:30, -40:40]) < 6)),
    "white": np.full((9, 9, 4), 255, np.uint8),
}


@pytest.mark.parametrize("entry_point", ENTRY_POINTS)
@pytest.mark.parametrize("kind", RGBA)
def test_rgba_treated_as_rgbe_warns(run, entry_point, kind):
    (warning,) = warnings_of(ENTRY_POINTS[entry_point], RGBA[kind])
    assert "RGBA" in str(warning.message)
    ENTRY_POINTS[entry_point](RGBA[kind], profile="fast")


def test_rgba_at_the_other_entry_points(run):
    np.save("a.npy", RGBA["opaque"])
    assert "RGBA" in run("encode", "a.npy").stdout
    for call in (lambda: gpucodec.imread("a.npy"), lambda: gpucodec.write_hdr("a", RGBA["opaque"])):
        with pytest.warns(UserWarning, match="RGBA"):
            call()


def test_real_rgbe_gets_no_warning(product_backend):
    far = np.where(RGB > 2, np.float32(np.inf), RGB)[..., [0, 0, 0]]
    kinds = pictures.photo, pictures.black, pictures.subject, pictures.bright_pixel
    for rgbe in [gpucodec.to_rgbe(far, invalid="clamp"), *(kind(20, 30) for kind in kinds)]:
        gpucodec.encode(rgbe, backend=product_backend)


def test_no_real_file_is_taken_for_rgba(corpus):
    from gpucodec.codec import views

    paths = [*corpus.glob("photos/*"), *corpus.glob("renders/*"), *corpus.glob("frames/*")]
    images = {path.name: views.view(gpucodec.read_hdr(path).rgbe, "image") for path in paths}
    assert images and not [name for name in images if views.looks_like_rgba(images[name])]


def test_confusing_a_frame_with_a_stack_warns(run):
    with gpucodec.VideoWriter("a.mkv", profile="float") as video:
        with pytest.warns(UserWarning, match="20 frames.*call write"):
            video.extend(RGB)
        video.extend(list(RGB))
    with pytest.warns(UserWarning, match="one frame.*call extend"):
        record(RGB.transpose(2, 0, 1), profile="float")
    with pytest.warns(UserWarning, match="call encode"):
        gpucodec.Encoder(profile="float").map(RGB)
    np.save("stack.npy", np.stack([RGB] * 6))
    assert "6 pictures are one frame" in run("encode", "stack.npy", "-o", "c.mkv").stdout


def test_a_video_with_a_misleading_suffix_warns(run):
    with pytest.warns(UserWarning, match=r"end the name in \.mkv"):
        video = gpucodec.VideoWriter("clip.mp4", profile="float")
    with video:
        video.write(RGB)
    run("verify", "clip.mp4")
    run("decode", "clip.mp4")
    assert np.array_equal(np.load("clip/frame000000.npy"), RGB)


def test_a_lazily_negated_tensor(need):
    torch = need(module="torch")
    negated = torch.complex(torch.ones(4, 5), torch.full((4, 5), 2.0)).conj().imag
    data = gpucodec.encode(negated, profile="float")
    assert (gpucodec.decode(data) == -2).all()
    with pytest.raises(ValueError, match="negated"):
        gpucodec.decode(data, out=negated)


def test_a_mask_is_not_dropped():
    data = gpucodec.encode(np.ma.masked_less(RGB, 0), profile="float")
    assert np.array_equal(gpucodec.decode(data), RGB)
    masked = np.ma.masked_less(RGB, 1)
    for call in (
        lambda: gpucodec.encode(masked, profile="float"),
        lambda: gpucodec.to_rgbe(masked),
        lambda: gpucodec.decode(data, out=masked),
    ):
        with pytest.raises(ValueError, match="masked"):
            call()


def as_npy(image):
    np.save(file := io.BytesIO(), image)
    return file.getvalue()


@pytest.mark.parametrize(
    "as_file",
    [
        lambda image: gpucodec.encode(image, profile="float"),
        lambda image: gpucodec.encode(image, profile="float", gain_map=True),
        lambda image: exr_files.written(exr_files.colours(image, dtype="f4")),
        as_npy,
    ],
)
def test_several_pictures_in_one_file(run, as_file):
    file = io.BytesIO(data := as_file(RGB) + as_file(2 * RGB))
    assert np.array_equal([gpucodec.imread(file), gpucodec.imread(file)], [RGB, 2 * RGB])
    Path("both").write_bytes(data)
    with pytest.warns(UserWarning, match="more pictures follow"):
        assert np.array_equal(gpucodec.imread("both"), RGB)
