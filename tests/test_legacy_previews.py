"""`decode --rm` recognises the previews that earlier releases made.

Each file in golden/previews was written by the commit in its name, through generate.py there.
"""

import shutil
from pathlib import Path

import pytest

from gpucodec.preview import exposure, legacy

GOLDEN = Path(__file__).parent / "golden" / "previews"


def without_exr_role(removed):
    exr_pictures = legacy.exr_pictures
    return "exr_pictures", lambda role, *rest: () if role == removed else exr_pictures(role, *rest)


# For each file: the function in `legacy` that it needs, and a replacement that lacks the rule.
WITHOUT_RULE = {
    "white_point_6e6fd33.jpg": ("first_white_point", exposure.white_point_of),
    "gain_map_93702b3.jpg": (
        "plain_gain_map",
        lambda backend, preview: preview.gain_map(backend, None),
    ),
    "npy_depth_b572a40.jpg": ("equalised_if_hidden", lambda picture: ()),
    "pfm_depth_b572a40.jpg": ("equalised_if_hidden", lambda picture: ()),
    "exr_grey_b572a40.jpg": without_exr_role("grey"),
    "exr_data_b572a40.jpg": without_exr_role("data"),
    "exr_colour_b572a40.jpg": without_exr_role("colour"),
    "exr_chroma_b572a40.jpg": without_exr_role("chroma"),
}
NAMES = sorted({*WITHOUT_RULE, *(path.name for path in GOLDEN.glob("*.jpg"))})


@pytest.mark.parametrize("name", NAMES)
def test_a_file_of_an_earlier_release_is_deleted(run, name):
    shutil.copy(GOLDEN / name, "a.jpg")
    run("decode", "a.jpg", "--rm")
    (restored,) = Path().iterdir()
    assert restored.suffix != ".jpg"


@pytest.mark.parametrize("name", NAMES)
def test_the_file_is_kept_without_its_rule(run, monkeypatch, name):
    monkeypatch.setattr(legacy, *WITHOUT_RULE[name])
    shutil.copy(GOLDEN / name, "a.jpg")
    message = run("decode", "a.jpg", "--rm", status=1).stderr
    assert ("tags" if name.startswith("gain_map") else "preview") in message
    assert Path("a.jpg").read_bytes() == (GOLDEN / name).read_bytes()
