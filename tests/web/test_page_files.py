"""Tests the viewer page with several files, and with videos."""

import io
import json
import time

import episodes
import inputs
import numpy as np
import pytest
import samples
from browser import wait_until
from on_screen import (
    box_of,
    canvas_of,
    colour_at_centre,
    has_colour,
    in_every_browser,
    is_visible,
    saved,
    setting,
    value_shown,
)
from PIL import Image

import gpucodec

pytestmark = pytest.mark.web


def passes(seed, shape=(40, 60)):
    random = np.random.default_rng(seed)
    return {
        "colour": random.random((*shape, 3), "f4") * 4**seed,
        "glow": random.random((*shape, 3), "f4") / 500,
        "depth": random.random(shape, "f4") + seed,
    }


def open_together(page, folder, files):
    for name, data in files.items():
        (folder / name).write_bytes(data)
    page.choose(*(folder / name for name in files))


def chosen(page, group):
    return page.evaluate(
        f"document.querySelector('#{group} :checked + span').firstChild.textContent"
    )


def test_settings_stay_across_frames_passes_and_files(page):
    def settings():
        return setting(page, "exposure"), setting(page, "curve"), page.text("zoom")

    page.show(inputs.video_of([passes(seed) for seed in range(3)]), "a.mkv")
    automatic = settings()
    page.press(".", ".")
    assert settings() == automatic  # or the video would flicker
    page.press("r", "e", "e", "e", "t", "t", "1", "+", "+")
    assert settings() == ("1.5", "none", "400%")
    for key, array in (("]", "glow"), (",", "glow"), ("[", "colour"), ("]", "glow")):
        page.press(key)
        assert (chosen(page, "arrays"), settings()) == (array, ("1.5", "none", "400%"))
    page.press("c", "c")
    page.show(samples.saved(passes(4, (90, 70))), "b.jpg")
    assert (chosen(page, "arrays"), settings()) == ("glow", ("1.5", "none", "400%"))
    page.show(gpucodec.encode(np.ones((5, 5), "f4"), profile="exact"), "c.jpg")
    assert (chosen(page, "arrays"), settings()) == ("image", ("1.5", "none", "400%"))
    page.press("x")
    assert [chosen(page, group) for group in ("files", "arrays", "channels")] == [
        "a.mkv",
        "glow",
        "G",
    ]
    assert setting(page, "frame") == "1"
    page.press("R")
    assert float(setting(page, "exposure")) > 5


@in_every_browser
def test_one_key_flips_and_another_shows_the_difference(page, tmp_path):
    first, second = passes(0), passes(0)
    second["colour"][10:30, 20:40] += 0.25
    first["depth"][0, 0] = second["depth"][0, 0] = np.nan
    open_together(page, tmp_path, {"a.jpg": samples.saved(first), "b.jpg": samples.saved(second)})
    page.press("ArrowUp")
    for name, arrays in (("a.jpg", first), ("b.jpg", second), ("a.jpg", first)):
        x, y, numbers = value_shown(page)
        assert (page.text("name"), numbers) == (name, arrays["colour"][y, x].tolist())
        page.press("x")
    page.press("d")
    assert page.text("caption") == "b.jpg − a.jpg"  # noqa: RUF001
    assert value_shown(page)[2] == (second["colour"] - first["colour"])[y, x].tolist()
    assert "400 of the pixels" in page.text("statistics")
    assert colour_at_centre(page) == (255, 255, 255) and has_colour(canvas_of(page), (0, 0, 0))
    page.press("[")
    assert "no pixel" in page.text("statistics")
    page.press("w")
    assert (page.text("name"), page.text("caption")) == ("a.jpg", "HDR layer")
    page.press("w")
    assert is_visible(page, "welcome") and not is_visible(page, "side")
    page.show(samples.saved(first), "c.jpg")
    assert is_visible(page, "controls")


def test_a_difference_lines_up_data_windows(page, need, tmp_path):
    for name, left in (("a.exr", 10), ("b.exr", 13)):
        header = {
            "dataWindow": (np.int32([left, 5]), np.int32([left + 19, 14])),
            "displayWindow": (np.int32([0, 0]), np.int32([39, 19])),
        }
        ramp = np.tile(np.arange(left, left + 20, dtype="f4"), (10, 1))
        need(module="OpenEXR").File(header, {"Y": ramp}).write(str(tmp_path / name))
        page.show(gpucodec.compress((tmp_path / name).read_bytes()), f"{name}.jpg")
    page.press("d")
    text = " ".join(page.text("statistics").split())
    assert "60 of the pixels Minimum -12 Maximum 32" in text and "10 at 10, 5" in text


def test_pictures_that_do_not_match_have_no_difference(page):
    page.show(samples.saved(passes(0)))
    for number, (data, cause) in enumerate(
        [
            (samples.saved(passes(0, (40, 61))), "61 × 40"),  # noqa: RUF001
            (samples.saved({"ids": np.eye(40, dtype="u1")}), "no picture named"),
        ]
    ):
        page.show(data, f"{number}.jpg")
        page.press("d")
        assert "cannot be compared" in page.text("problem") and cause in page.text("problem")
        assert not is_visible(page, "caption") and not is_visible(page, "controls")
        page.press("d", "w")


def test_a_difference_takes_no_other_pass_and_blames_the_right_file(page, tmp_path):
    glow = passes(0)["glow"]
    files = {"all.jpg": samples.saved(passes(0)), "glow.jpg": samples.saved({"glow": glow})}
    open_together(page, tmp_path, files)
    page.press("d")
    assert "“glow.jpg” has no picture named “colour”" in page.text("problem")
    page.press("]")
    assert "no pixel" in page.text("statistics") and not is_visible(page, "problem")
    page.press("x")
    page.show(gpucodec.encode(glow, profile="exact"), "one.jpg")
    assert page.text("caption") == "one.jpg: image − glow.jpg: glow"  # noqa: RUF001
    paper = gpucodec.encode(glow, profile="paper")
    open_together(page, tmp_path, {"sound.jpg": files["glow.jpg"], "paper.jpg": paper})
    assert "“paper.jpg” cannot be decoded" in page.text("problem")
    assert not is_visible(page, "caption")


@pytest.mark.parametrize("display", [(0, 0, 79, 59), (30, 25, 49, 34), (70, 0, 99, 19)])
def test_the_preview_lies_where_the_picture_does(page, need, tmp_path, display):
    header = {
        "dataWindow": (np.int32([20, 20]), np.int32([59, 39])),
        "displayWindow": (np.int32(display[:2]), np.int32(display[2:])),
    }
    grey = np.zeros((20, 40), "f4")
    grey[7:13, 14:26] = 1
    need(module="OpenEXR").File(header, {"Y": grey}).write(str(tmp_path / "a.exr"))
    page.show(gpucodec.compress((tmp_path / "a.exr").read_bytes()))
    page.press("p")
    boxes = []
    for name in ("picture", "preview"):
        is_bright = canvas_of(page, name)[60:].min(2) > 70  # below the caption
        rows, columns = (np.flatnonzero(is_bright.sum(axis) > 10) for axis in (1, 0))
        boxes.append([rows[0], rows[-1], columns[0], columns[-1]])
    assert boxes[1] == pytest.approx(boxes[0], abs=8)


def test_a_fourth_channel_is_alpha_only_if_its_values_suit_that(page):
    for number, (dtype, fourth, is_alpha) in enumerate(
        [("f4", 0.5, True), ("f4", 100, False), ("f4", -0.5, False), ("u2", 4095, False)]
    ):
        page.show(
            samples.saved({"a": np.full((9, 9, 4), [1, 2, 3, fourth], dtype)}), f"{number}.jpg"
        )
        assert "".join(page.text("channels").split()) == ("AllRGBA" if is_alpha else "All0123")
        assert (str(fourth) in page.text("statistics").split()) != is_alpha


def test_the_extremes_of_64_bit_integers_are_exact(page):
    page.show(samples.saved({"a": np.uint64(2**64 - 1) - np.arange(81, dtype="u8").reshape(9, 9)}))
    assert page.text("statistics").split()[1:4:2] == [str(2**64 - 81), str(2**64 - 1)]


def counting_video(count, **options):
    """Returns a video whose frames hold their own numbers."""
    with gpucodec.VideoWriter(file := io.BytesIO(), profile="exact", **options) as video:
        for number in range(count):
            video.write({"n": np.full((20, 30), number, "u2")}, metadata={"step": number})
    return file.getvalue()


@in_every_browser
def test_a_video_is_stepped_played_and_saved(page):
    data = counting_video(15, fps=10)
    page.show(data, "clip.mkv", page.drop)
    page.press("ArrowUp")
    for key, number in ((".", 1), (">", 11), (",", 10), ("End", 14), (".", 14), ("Home", 0)):
        page.press(key)
        assert value_shown(page)[2] == [number] and f'"step": {number}' in page.text("metadata")
        assert (setting(page, "frame"), page.text("clock")) == (
            f"{number}",
            f"0:{number / 10:06.3f}",
        )
    box = box_of(page, "timeline-slider")
    middle = round(box["left"] + box["width"] / 2), round(box["top"] + box["height"] / 2)
    page.drag(middle, middle)
    assert '"step": 7' in page.text("metadata")
    started = time.monotonic()
    page.press(" ")
    wait_until(lambda: page.text("play") == "Play")
    assert time.monotonic() - started >= 0.7 and '"step": 14' in page.text("metadata")
    frame = gpucodec.VideoReader(io.BytesIO(data)).raw(14)
    assert saved(page, "clip-000014.npz") == gpucodec.decompress(frame)


def test_a_damaged_frame_shows_an_error_and_only_a_preview_that_is_its_own(page):
    data = counting_video(4)
    frame = gpucodec.VideoReader(io.BytesIO(data)).raw(2)
    page.show(data.replace(frame, frame.replace(b"PICT", b"PICS")), "a.mkv")
    page.press("ArrowUp", " ")
    assert setting(page, "frame") == "2" and "damaged" in page.text("problem")
    assert not page.text("value") and "preview only" in page.text("caption")
    page.press(".")
    assert value_shown(page)[2] == [3] and not is_visible(page, "problem")
    # Frame 1 is gone, so the damaged block could be frame 1 or frame 2.
    cluster = bytes.fromhex("1f43b675")
    parts = data.replace(frame, frame.replace(b"PICT", b"PICS")).split(cluster)
    page.show(cluster.join(parts[:2] + parts[3:]), "b.mkv")
    for key in ",,":
        page.press(key)
        assert "damaged" in page.text("problem") and not is_visible(page, "caption")


def test_a_damaged_camera_picture_stops_playback_and_stays_chosen(page):
    data = bytearray(episodes.record(io.BytesIO(), timed=False).getvalue())
    data[data.index(episodes.frame(3)["rgb"][-150:]) + 50] ^= 4
    page.show(bytes(data), "a.mkv")
    page.press("]", " ")
    wait_until(lambda: page.text("play") == "Play")
    assert (setting(page, "frame"), chosen(page, "arrays")) == ("3", "rgb")
    assert "damaged" in page.text("problem") and is_visible(page, "problem")


def test_a_joined_video_s_frames_do_not_get_the_first_one_s_metadata(page):
    page.show(b"".join(counting_video(2, metadata={"task": task}) for task in "ab"), "a.mkv")
    page.press(".")
    assert json.loads(page.text("video-metadata")) == {"task": "a"}
    page.press(".")
    assert page.text("video-metadata").startswith("Not shown")


def test_two_videos_are_compared_at_the_same_frame(page, tmp_path):
    open_together(page, tmp_path, {"a.mkv": counting_video(6), "b.mkv": counting_video(4)})
    page.press("ArrowUp", ".", ".", "d")
    assert value_shown(page)[2] == [0]
    page.press(".")
    assert page.text("caption").split()[1::3] == ["[3]", "[3]"]
    page.press(".")
    assert "“b.mkv” has no frame 4" in page.text("problem") and not is_visible(page, "caption")


@in_every_browser
def test_an_episode_shows_its_time_values_metadata_and_camera_picture(page):
    page.show(episodes.record(io.BytesIO()).getvalue(), "episode.mkv")
    page.press("ArrowUp", ".", ".", ".")
    frame = episodes.frame(3)
    x, y, numbers = value_shown(page)
    assert numbers == [frame["depth"][y, x]] and page.text("clock") == "0:01.500"
    assert str(episodes.TIMES[3]) in page.text("times") and "04:26:41.623" in page.text("times")
    pose = page.evaluate("document.querySelector('#small-values pre').textContent")
    assert np.array_equal(np.array(pose.split(), float), frame["pose"].ravel())
    assert page.evaluate(
        "[...document.querySelectorAll('#small-values pre')]"
        ".every((each) => each.scrollWidth <= each.clientWidth)"
    )
    assert page.text("small-values").split()[-3:] == ["reward", "float32", "3"]
    assert json.loads(page.text("video-metadata")) == episodes.METADATA
    page.press("]")
    x, y, numbers = value_shown(page)
    assert "Camera" in page.text("caption") and "HDR" not in page.text("caption")
    assert numbers == pytest.approx(np.asarray(Image.open(io.BytesIO(frame["rgb"])))[y, x], abs=4)


def test_a_recording_with_no_frame_says_so(page):
    with gpucodec.VideoWriter(file := io.BytesIO(), metadata={"task": "pour"}):
        page.show(file.getvalue(), "a.mkv")
    assert "no frame yet" in page.text("problem") and "pour" in page.text("video-metadata")
