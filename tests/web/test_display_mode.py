"""Tests which arrays the viewer displays as labels. That rule needs no browser, only Node."""

import functools
import io

import integers
import numpy as np
import pytest
import samples
from PIL import Image

import gpucodec

pytestmark = pytest.mark.web
REAL_DEPTH = (
    "episode/frame-000100.depth.png",
    "episode/frame-000115.depth.png",
    "integers/tum_kinect_depth.png",
    "integers/iclnuim_depth.png",
    "integers/room_depth.png",
    "png/cleargrasp_a61e_input-depth.png",
    "png/tsdf-fusion-_be18_frame-000342.depth.png",
    "png/unseenobject_d635_000000-depth.png",
)
REAL_LABELS = (
    "integers/nuclei_labels.png",
    "integers/middlebury_occlusion.png",
    "png/cleargrasp_88b6_000000080-mask.png",
    "png/labelme_6de7_2011_000003.png",
    "png/stereo-trans_9a67_A-0032-0006.png",
)
# Python shows these as labels. The viewer does not, because most of their values cover no area.
SMOOTH_ON_A_CONSTANT_BACKGROUND = {"godot-demo-p_0882_scroll_bg_fg_1.png"}


@pytest.fixture
def modes_of(report_on):
    """Returns a function that gives, for each of some files, its arrays' modes by name."""
    return functools.partial(report_on, "modes.mjs")


def read_image(path):
    return np.asarray(Image.open(path))


def encoded(array):
    return gpucodec.encode(np.ascontiguousarray(array), profile="exact")


def test_real_depth_gets_a_colour_map_at_any_scale(modes_of, corpus):
    files = [
        encoded(view)
        for depth in (read_image(corpus / name) for name in REAL_DEPTH)
        for view in (
            depth,
            depth.T,
            depth[::4, ::4],
            depth[:256, :256],
            depth.repeat(2, 0).repeat(2, 1),
        )
    ]
    assert modes_of(files) == [{"image": "colourmap"}] * len(files)


def test_real_masks_and_id_passes_are_labels(modes_of, corpus):
    arrays = [read_image(corpus / name) for name in REAL_LABELS]
    # COCO spreads each segment's ID over the three bytes of a colour.
    colours = read_image(corpus / "integers/coco_panoptic_a.png")[..., :3]
    arrays.append(colours @ np.uint32([1, 1 << 8, 1 << 16]))
    passes = gpucodec.compress((corpus / "wild/cycles_19_passes.exr").read_bytes(), profile="exact")
    *modes, by_pass = modes_of([*map(encoded, arrays), passes])
    assert modes == [{"image": "labels"}] * len(arrays)
    labelled = [name for name, mode in by_pass.items() if mode == "labels"]
    assert labelled == [f"ViewLayer.CryptoObject0{rank}" for rank in range(3)]


def test_sparse_arrays_and_the_name_depth(modes_of):
    speck = np.zeros((480, 640), "u2")
    speck[:2, :2] = 7
    lidar = integers.depth(480, 640) * (np.random.default_rng(0).random((480, 640)) < 0.05)
    steps = np.arange(4, dtype="u2").repeat(400).reshape(40, 40)
    arrays = {"speck": speck, "lidar": lidar, "steps": steps, "depth": steps}
    expected = {"speck": "labels", "lidar": "colourmap", "steps": "labels", "depth": "colourmap"}
    assert modes_of([samples.saved(arrays)]) == [expected]


def terraces(count, run, disorder, dtype):
    """Returns rows that step through `count` values every `run` pixels, some of them shuffled."""
    values = np.arange(count) * 2 + (1 if np.dtype(dtype).kind == "u" else -count)
    np.random.default_rng(count).shuffle(values[: round(disorder * count)])
    y, x = np.mgrid[:96, :250]
    return values[(x / run + y // 4 * 7).astype(int) % count].astype(dtype)


def has_coloured_preview(data):
    return np.ptp(np.asarray(Image.open(io.BytesIO(data)).convert("RGB")), axis=2).max() > 30


def test_the_viewer_and_the_preview_agree_on_labels(modes_of, corpus):
    """Python's preview of one integer channel is in colour for labels, and grey otherwise."""
    paths = [path for name in ("integers", "png", "episode") for path in (corpus / name).iterdir()]
    real = ((path.name, read_image(path)) for path in paths if path.suffix in (".png", ".tif"))
    arrays = {name: a[:512, :700] for name, a in real if a.ndim == 2 and a.dtype != bool}
    # Each group has members on both sides of one of the rule's thresholds.
    groups = [
        {f"{count} values": terraces(count, 8, 0, "u1") for count in (24, 25)},
        {f"runs of {run}": terraces(100, run, 1, "i2") for run in (2.4, 2.6)},
        {f"{n}/20 shuffled": terraces(100, 8, n / 20, "i8") for n in range(10, 20)},
    ]
    for group in groups:
        arrays |= group
    files = {name: encoded(array) for name, array in arrays.items()}
    in_python = {name for name, data in files.items() if has_coloured_preview(data)}
    modes = dict(zip(files, modes_of(list(files.values())), strict=True))
    in_viewer = {name for name in files if modes[name] == {"image": "labels"}}
    assert all(set() < group.keys() & in_python < group.keys() for group in groups)
    assert in_viewer == in_python - SMOOTH_ON_A_CONSTANT_BACKGROUND
