"""Reads what the viewer page shows."""

import io
import json

import numpy as np
import pytest
from browser import BROWSERS, wait_until
from PIL import Image

in_every_browser = pytest.mark.parametrize("browser", BROWSERS, indirect=True)


def value_shown(page, dtype="f4"):
    """Returns the pixel's x and y, and its numbers, rounded to a type."""
    wait_until(lambda: page.text("value"))
    page.evaluate("new Promise((done) => setTimeout(done, 50))")
    x, y, *texts = page.text("value").split("RGBE")[0].split()[1::2]
    numbers = [json.loads(text) for text in texts]
    return int(x), int(y), np.array(numbers, dtype).tolist()


def box_of(page, name):
    return page.evaluate(f"document.getElementById('{name}').getBoundingClientRect().toJSON()")


def canvas_of(page, name="picture"):
    box = box_of(page, name)
    screen = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    return np.asarray(screen.crop([box[edge] for edge in ("left", "top", "right", "bottom")]))


def has_colour(canvas, colour):
    return bool((canvas == colour).all(2).any())


def saved(page, name):
    page.press("s")
    assert not page.evaluate("document.getElementById('problem').offsetHeight")
    return page.download(name)


def is_visible(page, name):
    return page.evaluate(f"document.getElementById('{name}').offsetHeight") > 0


def setting(page, name):
    return page.evaluate(f"document.getElementById('{name}').value")


def colour_at_centre(page):
    canvas = canvas_of(page)
    return tuple(canvas[len(canvas) // 2 + 13, canvas.shape[1] // 2 + 13].tolist())
