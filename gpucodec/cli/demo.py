"""Implements `demo`, which renders a scene, encodes it with each profile and restores it."""

import time
from pathlib import Path
from typing import Any

import numpy as np
from rich.filesize import decimal

from .. import api
from ..archive import files, job
from ..formats.arrays import array_files
from ..formats.radiance import file as radiance
from . import scene
from .terminal import complain, say


def run(folder: Path, force: bool) -> int:
    outcome = job.Outcome(str(folder))
    with outcome.catching():
        _run_demo(folder, force)
    if outcome.error:
        complain(f"{folder}: {outcome.error}")
    return int(bool(outcome.error))


def _write_file(path: Path, data: bytes, force: bool) -> None:
    """Writes a demo file, unless an identical file exists."""

    def check_same() -> None:
        if path.read_bytes() != data:
            raise files.conflict(path)

    files.store(path, force, None, check_same, lambda: data)


def _run_demo(folder: Path, force: bool) -> None:
    say("Rendering a scene...")
    rgb = scene.render()
    height, width, _ = rgb.shape
    original = radiance.write(api.to_rgbe(rgb), radiance.standard_recipe(width, height))
    _write_file(folder / "scene.hdr", original, force)
    stops = np.log2(rgb.max() / rgb.max(-1).min())
    say(f"Rendered {width} x {height} pixels, {stops:.0f} stops from darkest to brightest.")
    say(f"As a Radiance file they take {decimal(len(original))}.")
    say("")
    say(f"  {'setting':24}{'size':>10}{'of source':>11}{'encode':>10}{'decode':>10}  restored")
    alpha = np.ones((height, width, 1))
    frame = array_files.write(np.concatenate([rgb, alpha], 2).astype(np.float16), ".npy")
    for name, source, options, file_name in (
        ("compact", original, {}, "scene.hdr.jpg"),
        ("compact with a gain map", original, {"gain_map": True}, "scene-gain-map.hdr.jpg"),
        ("fast", original, {"profile": "fast"}, None),
        ("fast, preview_scale=4", original, {"profile": "fast", "preview_scale": 4}, None),
        ("paper", original, {"profile": "paper"}, None),
        ("exact, RGBA float16", frame, {"profile": "exact"}, "scene.npy.jpg"),
    ):
        data = _round_trip(name, source, options)
        if file_name:
            _write_file(folder / file_name, data, force)
    say("")
    say(f"Open {folder / 'scene.hdr.jpg'} in any viewer. It holds all of {folder / 'scene.hdr'}.")
    say(f"On an HDR screen, a browser shows {folder / 'scene-gain-map.hdr.jpg'} brighter.")
    say(f"{folder / 'scene.npy.jpg'} holds every bit of the scene as a float frame.")


def _round_trip(name: str, source: bytes, options: dict[str, Any]) -> bytes:
    """Encodes and restores a file, prints its size and timings, and returns the JPEG."""
    start = time.perf_counter()
    data = api.compress(source, **options)
    middle = time.perf_counter()
    if api.decompress(data) != source:
        raise ValueError(f"the setting {name!r} did not restore the file")
    times = f"{1000 * (middle - start):7.0f} ms{1000 * (time.perf_counter() - middle):7.0f} ms"
    say(f"  {name:24}{decimal(len(data)):>10}{len(data) / len(source):11.0%}{times}  byte for byte")
    return data
