"""The demo command."""

import time
from pathlib import Path

import numpy as np
from rich.filesize import decimal

from .. import api
from ..archive import keeping, outcome
from ..formats.container import PROFILES
from ..formats.radiance import picture
from . import scene
from .report import complain, say


def run(folder: Path, force: bool) -> int:
    result = outcome.Outcome(str(folder))
    with result.catching():
        _show(folder, force)
    if result.error:
        complain(f"{folder}: {result.error}")
    return int(bool(result.error))


def _keep(path: Path, data: bytes, force: bool) -> None:
    def check_held() -> None:
        if path.read_bytes() != data:
            raise keeping.conflict(path)

    keeping.store(path, [], force, None, check_held, lambda: data)


def _show(folder: Path, force: bool) -> None:
    rgb = scene.render()
    height, width, _ = rgb.shape
    original = picture.write(api.to_rgbe(rgb), picture.standard_recipe(width, height))
    _keep(folder / "scene.hdr", original, force)
    stops = np.log2(rgb.max() / rgb.max(-1).min())
    say(f"Rendered {width} x {height} pixels, {stops:.0f} stops from darkest to brightest.")
    say(f"As a Radiance file they take {decimal(len(original))}.")
    say("")
    say(f"  {'profile':8}{'size':>10}{'of .hdr':>9}{'encode':>10}{'decode':>10}  restored")
    coded = {}
    for profile in sorted(PROFILES):
        start = time.perf_counter()
        data = coded[profile] = api.compress(original, profile=profile)
        middle = time.perf_counter()
        if api.decompress(data) != original:
            raise ValueError(f"the profile {profile} did not restore the file")
        times = f"{1000 * (middle - start):7.0f} ms{1000 * (time.perf_counter() - middle):7.0f} ms"
        share = len(data) / len(original)
        say(f"  {profile:8}{decimal(len(data)):>10}{share:9.0%}{times}  byte for byte")
    _keep(folder / "scene.hdr.jpg", coded["compact"], force)
    say("")
    say(f"Open {folder / 'scene.hdr.jpg'} in any viewer. It holds all of {folder / 'scene.hdr'}.")
