"""Every entry point previews depth maps and masks with the same colour map."""

import io
from pathlib import Path

import numpy as np
import pictures
import pytest

import gpucodec

SUBJECT = np.s_[12:36, 20:60]


def depth(near=3, far=3.5, behind=None, dtype="f4"):
    y, x = np.mgrid[:48, :80]
    values = near + (far - near) * (x / 160 + y / 96)
    if behind is not None:
        values[:10] = values[:, :14] = behind
    return values.astype(dtype)


DATA = {
    "even": depth(),
    "far background": depth(behind=1e10),
    "infinite background": depth(1, 9, np.inf, "f2"),
    "holes": depth(behind=np.nan),
    "negative": depth(-9, -2),
    "mask": np.float32(100 + (depth() > 3.25)),
    "three equal channels": np.dstack([depth(behind=1e10)] * 3),
}


def preview_of(data):
    return gpucodec.decode_sdr(data)[..., 1].astype(int)


def previews_of(frames, **options):
    return [preview_of(data) for data in gpucodec.Encoder(profile="float", **options).map(frames)]


@pytest.mark.parametrize("name", DATA)
def test_every_entry_point_gives_the_same_preview(name, need):
    need(module="OpenEXR")
    from exr_files import written

    image = DATA[name]
    shown = preview_of(gpucodec.encode(image, profile="float"))
    assert np.ptp(shown[SUBJECT]) > 100
    gpucodec.imwrite(file := io.BytesIO(), image)
    gpucodec.save(named := io.BytesIO(), {"z": image})
    np.save(npy := io.BytesIO(), image)
    exr = written({"Y": image} if image.ndim == 2 else dict.fromkeys("RGB", image[..., 0]))
    stored = [gpucodec.compress(each, profile="float") for each in (npy.getvalue(), exr)]
    for data in (file.getvalue(), named.getvalue(), *stored):
        assert np.array_equal(preview_of(data), shown)
    assert np.array_equal(previews_of([image])[0], shown)


def test_every_backend_applies_colour_maps_identically(backend):
    for image in (DATA["negative"], DATA["three equal channels"], DATA["infinite background"]):
        shown, wanted = (
            preview_of(gpucodec.encode(image, profile="float", backend=name))
            for name in (backend, "numpy")
        )
        assert abs(shown - wanted).mean() <= (backend == "cuda") * 2


def test_grey_photographs_are_tone_mapped():
    grey = pictures.scene(48, 80)[..., 1].astype("f4")
    tone_mapped = preview_of(gpucodec.encode(grey, profile="fast"))
    title = np.float32(grey > np.median(grey))
    assert np.array_equal(preview_of(gpucodec.encode(grey, profile="float")), tone_mapped)
    assert np.array_equal(previews_of([title, title, grey])[2], tone_mapped)
    assert abs(previews_of([grey, *[title] * 10, *[grey] * 40])[-1] - tone_mapped).max() < 9


@pytest.mark.parametrize("order", [1, -1])
def test_borderline_data_frames_do_not_flicker(order):
    frames = [depth(3, far) for far in (6.5, 8)[::order]] * 6
    alone = [preview_of(gpucodec.encode(frame, profile="float")).std() for frame in frames[:2]]
    assert max(alone) > 3 * min(alone)
    contrasts = [preview.std() for preview in previews_of(frames)]
    assert max(contrasts) < 1.6 * min(contrasts)


def test_colour_mapped_previews_can_be_regenerated(run, need):
    need(module="OpenEXR")
    from exr_files import written

    with gpucodec.VideoWriter("clip.mkv", profile="float") as video:
        video.extend([depth(), depth(3.1, 9), depth(2, 2), DATA["mask"]])
    gpucodec.imwrite("a.jpg", DATA["three equal channels"])
    gpucodec.imwrite("b.jpg", depth(), gain_map=True)
    Path("c.exr").write_bytes(written({"Z": depth(1, 99)}))
    run("encode", "c.exr", "--rm")
    run("decode", ".", "--rm")
    assert not [*Path().glob("*.jpg"), *Path().glob("*.mkv")]
