"""Decode plans need no backend, and a file's contents determine its format version."""

import gpucodec_kernels as core
import numpy as np
import pictures
import pytest

import gpucodec
from gpucodec import backends, pixel_types
from gpucodec.backends import decode_plan, structs
from gpucodec.backends.decode_plan import Region
from gpucodec.codec import planning
from gpucodec.container import chunks, stored
from gpucodec.container.stored import open_stored
from gpucodec.pixel_types import FLOAT16, RGBE, PixelType


@pytest.mark.parametrize("name", ["Scene", "ColourTable", "Layout", "Model"])
def test_python_structs_match_the_kernel_structs(name):
    struct = getattr(structs, f"{name.replace('Table', '_Table').upper()}_STRUCT")
    offsets = {field: offset for field, (_, offset) in struct.fields.items()}
    assert offsets | {"": struct.itemsize} == core.struct_offsets()[name]


@pytest.mark.parametrize("profile", ["paper", "compact", "fast", "float"])
def test_a_plan_is_reusable_on_any_backend(backend, profile):
    image = pictures.frame(20, 300) if profile == "float" else pictures.photo(20, 300)
    picture = open_stored(gpucodec.encode(image, profile=profile))
    assert (picture.pixel_type == RGBE) == (profile != "float")
    plan = planning.plan_for([picture], 1 << 20, Region(slice(3, 9), slice(200, 260)))
    for chosen in (backends.choose(backend, 1), backends.choose("cpu", 2)):
        with chosen.active():
            assert pictures.same_bits(decode_plan.run(chosen, plan)[0], image[3:9, 200:260])


def test_planning_finds_malformed_chunks_without_allocating_pixels():
    data = gpucodec.encode(np.tile(pictures.scene(8, 8), (250, 250, 1)), profile="float")
    picture = open_stored(data)
    assert pictures.peak_of(lambda: planning.plan_for([picture], 1 << 30)) < 2 << 20
    with pytest.raises(gpucodec.LimitError):
        planning.plan_for([picture], 1 << 20)
    for tag, body in pictures.chunks_of(data).items():
        with pytest.raises(gpucodec.DamagedError):
            planning.plan_for([open_stored(pictures.resealed(data, {tag: body[:-1]}))], 1 << 30)


def test_a_newer_type_in_any_picture_raises_the_format_version(monkeypatch):
    later = FLOAT16._replace(type_code=99, first_version=9)
    monkeypatch.setitem(pixel_types.BY_TYPE_CODE, 99, later)
    old, new = (
        stored.picture_chunk((1, 1), 0) | stored.type_chunk(PixelType(sample, 1))
        for sample in (FLOAT16, later)
    )
    assert chunks.min_format_version(old) == 2 and chunks.min_format_version(new) == 9
    assert chunks.min_format_version(old | stored.further_chunk([old])) == 3
    assert chunks.min_format_version(old | stored.further_chunk([old, new])) == 9
