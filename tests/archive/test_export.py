"""Tests that Radiance header lines are kept in an exported file, or named in the report."""

from pathlib import Path

import numpy as np
import OpenEXR
import pictures
import pytest

import gpucodec

REC_2020 = 0.708, 0.292, 0.17, 0.797, 0.131, 0.046, 0.3127, 0.329
LINES = f"PRIMARIES= {' '.join(map(str, REC_2020))}\nPIXASPECT=2\nPIXASPECT=2\nCOLORCORR=1 2 4\n"


def store(lines):
    gpucodec.imwrite("a.jpg", gpucodec.HdrImage(pictures.photo(8, 8), f"#?RADIANCE\n{lines}"))


def test_openexr_gets_the_primaries_and_the_aspect_ratio(run):
    store(LINES)
    assert "COLORCORR=1 2 4" in run("decode", "a.jpg", "-o", "a.exr").stdout
    header = OpenEXR.File("a.exr").header()
    assert header["chromaticities"] == pytest.approx(REC_2020)
    assert header["pixelAspectRatio"] == 0.25 and "COLORCORR" in header["comments"]


@pytest.mark.parametrize("output", ["a.npy", "a.pfm"])
def test_the_report_names_what_the_output_cannot_hold(run, output):
    store(LINES + "GAMMA=2.2\n")
    report = run("decode", "a.jpg", "-o", output).stdout
    assert all(line in report for line in ("PRIMARIES=0.708", "PIXASPECT=4", "COLORCORR", "GAMMA"))


def test_invalid_and_non_radiance_headers_are_ignored(run):
    store("PRIMARIES=0 0 0 0 0 0 0 0\nPIXASPECT=0\nGAMMA=1\nCOLORCORR=nan 1 1\n\tPIXASPECT=2\n")
    assert "original" not in run("decode", "a.jpg", "-o", "a.exr").stdout
    header = OpenEXR.File("a.exr").header()
    assert "chromaticities" not in header and header["pixelAspectRatio"] == 1


def test_the_header_of_an_image_of_floats_is_kept_or_reported(run):
    image = gpucodec.HdrImage(np.ones((8, 8, 3), np.float32), "#?RADIANCE\nEXPOSURE=2\n")
    assert gpucodec.info(gpucodec.encode(image, profile="fast")).exposure == 2
    with pytest.warns(UserWarning, match="header .* is dropped"):
        gpucodec.imwrite("a.jpg", image)
    assert gpucodec.info(Path("a.jpg").read_bytes()).header is None
