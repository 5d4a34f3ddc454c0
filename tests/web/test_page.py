"""Tests the viewer page, loaded from a disk.

A test runs in Chromium alone, unless its subject depends on the browser.
"""

import functools
import http.server
import io
import json
import shutil
import struct
import threading
import zipfile

import inputs
import integers
import numpy as np
import pictures
import pytest
import samples
from browser import HEIGHT, WIDTH, wait_until
from on_screen import (
    box_of,
    canvas_of,
    colour_at_centre,
    has_colour,
    in_every_browser,
    is_visible,
    saved,
    value_shown,
)
from PIL import Image

import gpucodec

pytestmark = pytest.mark.web
MAGENTA, CYAN = (255, 0, 255), (0, 255, 255)


@in_every_browser
@pytest.mark.parametrize("name", ["photos/ph_venice_sunset.hdr", "wild/cycles_19_passes.exr"])
def test_a_real_file_shows_its_values_and_saves_its_original(page, corpus, name):
    path = corpus / name
    page.show(gpucodec.compress(path.read_bytes(), profile="exact"), f"{path.name}.jpg", page.drop)
    expected = gpucodec.imread(path)
    for place in ((400, 380), (610, 410)):
        page.move_to(*place)
        x, y, numbers = value_shown(page, "f2" if "cycles" in name else "f4")
        assert numbers == expected[y, x].tolist()
    assert saved(page, path.name) == path.read_bytes()


@in_every_browser
def test_the_keyboard_reaches_every_array(page):
    arrays = integers.step() | {"half": pictures.frame(9, 9, 3)[::-1].clip(-9, 9)}
    data = samples.saved(arrays, {"ns": 1700000000000000001, "pose": [[1, 2], {"a": "[,"}]})
    page.show(data)
    assert '"ns": 1700000000000000001' in page.text("metadata") and '"a": "[,"' in page.text(
        "metadata"
    )
    for name, array in arrays.items():
        page.press("ArrowRight", "ArrowUp")
        x, y, numbers = value_shown(page, array.dtype)
        assert np.array_equal(numbers, np.ravel(array[y, x]), equal_nan=True), name
        page.press("]")
    assert saved(page, "a.npz") == gpucodec.decompress(data)


@in_every_browser
def test_exposure_curves_channels_and_non_finite_values(page):
    image = np.full((20, 30, 3), [0.2, 0.05, 0.8], "f4")
    image[3, 4, 1], image[15, 20, 2] = np.nan, np.inf
    page.show(gpucodec.encode(image, profile="float"))
    assert all(has_colour(canvas_of(page), colour) for colour in [(124, 63, 231), MAGENTA, CYAN])
    assert page.text("non-finite").split()[:4] == ["1", "NaN", "1", "infinite"]
    assert page.text("statistics").split()[1:6:2] == ["0.05", "0.8", "0.3499"]
    page.press("e", "e")
    assert has_colour(canvas_of(page), (170, 89, 255))
    page.press("t", "t", "r")
    assert has_colour(canvas_of(page), (51, 13, 204))
    page.press("c")
    assert has_colour(canvas_of(page), (51, 51, 51)) and not has_colour(canvas_of(page), MAGENTA)
    page.press("C", "n")
    assert value_shown(page)[:2] == (4, 3)
    page.press("n")
    assert value_shown(page) == (20, 15, image[15, 20].tolist())


def test_depth_gets_a_colour_map_and_ids_get_label_colours(page):
    depth = np.tile(np.linspace(2, 9, 64, dtype="f4"), (40, 1))
    depth[:10] = 1e10
    page.show(samples.saved({"z": depth, "ids": np.arange(64 * 40).reshape(40, 64) // 640}))
    for mode, min_colours in (("colourmap", 50), ("labels", 4)):
        assert page.evaluate("document.getElementById('mode').value") == mode
        colours = np.unique(canvas_of(page).reshape(-1, 3), axis=0)
        assert np.count_nonzero(np.ptp(colours, axis=1) > 30) >= min_colours - 1
        page.press("]")


@in_every_browser
def test_zoom_pan_and_the_preview(page):
    preview = np.full((300, 400, 3), [0, 200, 0], np.uint8)
    page.show(gpucodec.encode(pictures.photo(300, 400), preview=preview))
    page.press("1")
    page.move_to(500, 400)
    x, y, _ = value_shown(page)
    page.scroll(500, 400, -600)
    wait_until(lambda: page.text("zoom") == "400%")
    page.drag((500, 400), (420, 400))
    page.move_to(500, 400)
    assert value_shown(page)[:2] == (x + 20, y)
    page.press("p")
    wait_until(lambda: canvas_of(page, "preview")[300, 200, 1] > 190)
    assert not (canvas_of(page)[..., 0] < 5).all()


@in_every_browser
def test_bad_files_get_a_clear_message_and_at_most_a_marked_preview(page):
    good = gpucodec.encode(pictures.photo(40, 50))
    Image.new("RGB", (50, 50), MAGENTA).save(foreign := io.BytesIO(), "JPEG")
    for number, (data, words) in enumerate(
        [
            (foreign.getvalue(), "no HDR layer"),
            (b"#?RADIANCE", "not a JPEG"),
            (b"", "empty"),
            (good[:-200], "damaged"),
            (pictures.resealed(good, {b"NEXT": b""}), "newer viewer"),
            (pictures.resealed(good, {b"PICT": struct.pack("<IIQ", 9000, 9000, 0)}), "too large"),
            (samples.by_name()["paper"], "Python package"),
        ]
    ):
        page.show(good)
        assert not page.evaluate("document.getElementById('problem').offsetHeight")
        page.show(data, f"{number}.jpg")
        assert words in page.text("problem")
        assert ("no HDR layer" in page.text("problem")) == (number == 0)
        has_picture = len(np.unique(canvas_of(page)[60:200, 9:-9].reshape(-1, 3), axis=0)) > 1
        assert has_picture == (number not in (1, 2)) or number == 3  # browsers differ on that
        assert is_visible(page, "caption") == has_picture
        assert not has_picture or "preview only, not the HDR layer" in page.text("caption")
        page.move_to(400, 200)
        assert not page.text("value") and not is_visible(page, "controls")


def advised_command(page, path):
    """Returns the command that the error message recommends, as arguments."""
    words = page.evaluate("document.querySelector('#problem code').textContent").split()
    return [str(path) if word == "FILE" else word for word in words]


def test_the_advice_for_a_picture_that_is_too_large_works(page, run, tmp_path):
    page.show(gpucodec.encode(np.zeros((8193, 8192), "u1"), profile="exact", preview_scale=8))
    assert "too large" in page.text("problem") and "maxPixels" not in page.text("problem")
    program, *arguments = advised_command(page, "a.jpg")
    assert program == "gpucodec"
    run(*arguments)
    assert np.load(tmp_path / "a.npy", mmap_mode="r").shape == (8193, 8192)


def test_metadata_too_long_to_display_is_in_the_saved_file(page):
    metadata = {"log": "x" * 300_000}
    page.show(samples.saved({"a": np.eye(3, dtype="u1")}, metadata))
    assert page.text("metadata").endswith("as metadata.json.")
    assert (
        json.loads(zipfile.ZipFile(io.BytesIO(saved(page, "a.npz"))).read("metadata.json"))
        == metadata
    )


def test_names_and_metadata_are_text(page):
    markup = "<img src=x onerror=alert(1)>"
    page.show(samples.saved({markup: np.eye(3, dtype="u1")}, {markup: markup}), f"{markup}.jpg")
    assert all(markup in page.text(place) for place in ("name", "arrays", "metadata"))
    assert page.evaluate("document.images.length") == 0


@in_every_browser
def test_names_that_are_not_utf8_stay_distinct(page):
    page.show(inputs.exr_with_layers([b"caf\xe8", b"caf\xe9", "\U0001f480".encode()]))
    names = [name.removesuffix(".Z") for name in page.text("arrays").split()[::2]]
    assert names == [r"caf\xe8", r"caf\xe9", "\U0001f480"]
    page.press("]", "ArrowUp")
    assert value_shown(page)[2] == [1]


def test_the_page_keeps_drawing_while_a_4k_picture_decodes(page):
    page.evaluate("""
        window.framesWhileBusy = 0;
        (function count() {
          if (document.querySelector("[aria-busy=true]")) framesWhileBusy++;
          requestAnimationFrame(count);
        })();
    """)
    image = np.tile(pictures.photo(270, 480), (8, 8, 1))
    page.show(gpucodec.encode(image))
    assert page.evaluate("framesWhileBusy") > 3
    page.move_to(900, 600)
    x, y, numbers = value_shown(page)
    assert x > 2048 and numbers == gpucodec.from_rgbe(image)[y, x].tolist()


@in_every_browser
def test_the_module_in_a_browser(browser, built, tmp_path):
    shutil.copytree(built, tmp_path, dirs_exist_ok=True)
    (tmp_path / "empty.html").write_text("<!doctype html>")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    data = gpucodec.encode(np.float32([[1.5, -2]]), profile="float")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            browser.navigate(f"http://127.0.0.1:{server.server_port}/empty.html")
            wait_until(lambda: browser.evaluate("location.protocol") == "http:")
            actual = browser.evaluate(f"""import("./gpucodec.mjs")
                .then((module) => module.open(new Uint8Array({list(data)})))
                .then((file) => [...file.decode().data])""")
        finally:
            server.shutdown()
    assert actual == [1.5, -2]


@in_every_browser
def test_alpha_gets_a_checkerboard_and_stays_out_of_the_statistics(page):
    image = np.full((40, 60, 4), [0.2, 0.05, 0.8, 1], "f4")
    image[:, 20:, 3] = 0
    page.show(gpucodec.encode(image, profile="exact"))
    squares = [(64, 64, 64), (104, 104, 104)]
    assert all(has_colour(canvas_of(page), colour) for colour in [(124, 63, 231), *squares])
    assert colour_at_centre(page) in squares
    assert page.text("statistics").split()[1:6:2] == ["0.05", "0.8", "0.35"]
    page.press("b")
    assert colour_at_centre(page) == (124, 63, 231)
    page.press("C")
    assert page.text("statistics").split()[1:4:2] == ["0", "1"]


@in_every_browser
def test_at_high_zoom_each_pixel_shows_its_value(page):
    page.evaluate("""void (() => {
        const fillText = CanvasRenderingContext2D.prototype.fillText;
        window.written = new Map();
        CanvasRenderingContext2D.prototype.fillText = function (text, x, y) {
          written.set(text, [x, y]);
          fillText.call(this, text, x, y);
        };
    })()""")
    image = (np.arange(200 * 300).reshape(200, 300) / 10).astype("f4")
    page.show(gpucodec.encode(image, profile="exact"))
    assert not page.evaluate("written.size")
    page.press("1", *"+" * 6)
    page.evaluate("written.clear()")
    page.move_to(300, 200)
    x, y, _ = value_shown(page)
    written = page.evaluate("Object.fromEntries(written)")
    box = box_of(page, "picture")
    left, top = written[f"{image[y, x]:g}"]
    assert abs(box["left"] + box["width"] / 2 + left - 300) <= 33
    assert abs(box["top"] + box["height"] / 2 + top - 200) <= 33
    assert written[f"{image[y + 1, x + 2]:g}"] == pytest.approx([left + 128, top + 64])


def test_openexr_attributes_and_windows_are_shown(page, need, tmp_path):
    exr = need(module="OpenEXR")
    image = np.random.default_rng(0).random((20, 30), "f4")
    header = {
        "dataWindow": (np.int32([-5, 40]), np.int32([24, 59])),
        "displayWindow": (np.int32([0, 0]), np.int32([99, 79])),
        "owner": "<b>me</b>",
        "focus": 0.1,
        "chromaticities": (0.64, 0.33, 0.3, 0.6, 0.15, 0.06, 0.3127, 0.329),
        "views": ["left", "right"],
    }
    exr.File(header, {"Y": image}).write(str(tmp_path / "a.exr"))
    page.show(gpucodec.compress((tmp_path / "a.exr").read_bytes()))
    attributes = " ".join(page.text("header").split())
    for text in ("owner <b>me</b>", "focus 0.1 ", "white 0.3127, 0.329", "views left right"):
        assert text in attributes
    assert "dataWindow (-5, 40) to (24, 59)" in attributes and "Y: float32" in attributes
    assert not is_visible(page, "metadata")
    page.move_to(800, 200)  # inside the display window, and outside the data window
    assert not page.text("value")
    page.move_to(200, 500)
    x, y, numbers = value_shown(page)
    assert 40 < y < 60 and numbers == [image[y - 40, x + 5]]


def test_a_radiance_header_is_shown_and_xyz_is_converted(page):
    white = gpucodec.to_rgbe(np.full((8, 8, 3), [0.9505, 1, 1.089], "f4") / 4)
    head = b"#?RADIANCE\nEXPOSURE=2\nFORMAT=32-bit_rle_xyze\n\n-Y 8 +X 8\n"
    page.show(gpucodec.compress(head + white.tobytes()))
    assert head.decode().split() == page.text("header").split()[2:]
    assert page.text("channels").split() == ["All", "X", "Y", "Z"]
    assert np.ptp(colour_at_centre(page)) <= 2


def test_a_narrow_screen_shows_every_part(page):
    page.show(inputs.video_of([np.eye(20, dtype="f4")] * 3), "a.mkv")
    try:
        page.resize(360, 640)
        page.settle()
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        for name in ("picture", "timeline-slider", "side", "save"):
            box = box_of(page, name)
            assert box["width"] > 50 and box["right"] <= 360 and box["bottom"] <= 640, name
    finally:
        page.resize(WIDTH, HEIGHT)


def test_64_bit_pictures_and_odd_values_are_shown_exactly(page):
    ramp = np.arange(400).reshape(20, 20)
    wide = {"f": 1e9 + ramp / 7, "i": -(2**62) + ramp, "u": ramp.astype("u8") + 2**63}
    small = {"none": np.zeros((0, 3)), "long": np.arange(300), "note": b"<i>hi", "raw": b"\0\xff"}
    page.show(samples.saved(wide | small))
    page.press("ArrowUp")
    for array in wide.values():
        x, y, numbers = value_shown(page, array.dtype)
        assert numbers == [array[y, x]]
        page.press("]")
    text = " ".join(page.text("small-values").split())
    assert all(part in text for part in ("254 255 … and 44 more", "5 bytes <i>hi", "00 ff"))
    page.show(samples.saved(small))
    assert "no picture" in page.text("problem") and "<i>hi" in page.text("small-values")


@in_every_browser
def test_a_camera_jpeg_is_not_rotated_by_its_exif(page):
    picture = Image.new("RGB", (64, 32))
    exif = picture.getexif()
    exif[0x0112] = 6  # Orientation: turn by a quarter
    picture.save(jpeg := io.BytesIO(), "JPEG", exif=exif)
    page.show(samples.saved({"rgb": jpeg.getvalue()}))
    assert page.text("statistics").split()[-3::2] == ["64", "32"]


@in_every_browser
def test_a_png_original_shows_its_palette_and_is_saved(page):
    picture = Image.fromarray(np.eye(30, dtype="u1") + 1, "P")
    picture.putpalette([0, 0, 0, 200, 10, 90, 20, 220, 40])
    picture.save(original := io.BytesIO(), "PNG")
    page.show(gpucodec.compress(original.getvalue()), "mask.png.jpg")
    assert all(has_colour(canvas_of(page), colour) for colour in [(200, 10, 90), (20, 220, 40)])
    page.press("ArrowUp")
    assert value_shown(page)[2] == [1] and "palette" in page.text("header")
    assert page.text("save") == "Save original" and saved(page, "mask.png") == original.getvalue()
