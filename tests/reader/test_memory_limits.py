"""A small file cannot make the C reader spend more than its limits allow."""

import crafted
import numpy as np
import pictures
import pytest
import samples
from c_library import LIBRARY, File, Refusal
from pictures import same_bits

import gpucodec

MIB = 1 << 20


def test_a_long_name_is_cut_before_it_is_copied_for_each_level():
    file = File(crafted.rip_map([b"a" * 100_000 + b".R"]), max_memory=4 * MIB)
    assert file.array(0).name == "a" * 255
    assert len(file.arrays()) == 21 * 21


def test_names_that_take_long_to_list_are_refused():
    with pytest.raises(Refusal, match=r"limit: .*names .* too long"):
        File(crafted.rip_map([b"a" * MIB]))


def test_opening_is_charged():
    data = crafted.rip_map([b"%0240d.R" % number for number in range(300)])
    with pytest.raises(Refusal, match=r"limit: .*more memory.*raise max_pixels"):
        File(data, max_pixels=1)
    file = File(data)
    assert LIBRARY.gpucodec_array_count(file.handle) == 300 * 21 * 21


def test_channels_that_no_header_names_count_as_decoded():
    data = crafted.one_channel_of_each_picture(8, 16)
    decoded_bytes = 8 * 16 * 16 * 64 * 2
    with pytest.raises(Refusal, match=f"limit: .*take {decoded_bytes} bytes"):
        File(data, max_bytes=decoded_bytes - 1).restore()
    with pytest.raises(Refusal, match="restored OpenEXR file fails its checksum"):
        File(data, max_bytes=decoded_bytes).restore()


def test_the_compressors_scratch_memory_is_charged():
    """Codes of 58 bits make the block's buffer four times as large as its pixels."""
    data = crafted.tiled_zeros(1024, 1024, crafted.PIZ, 3, bytes([58, 58]))
    assert not File(data, max_memory=10 * MIB).decode().any()
    with pytest.raises(Refusal, match=r"limit: .*more memory"):
        File(data, max_memory=10 * MIB).restore()
    with pytest.raises(Refusal, match="restored OpenEXR file fails its checksum"):
        File(data, max_memory=16 * MIB).restore()


def test_a_tight_budget_costs_threads_and_not_the_result():
    original = pictures.packed_file(pictures.photo(600, 1100))
    data = gpucodec.compress(original)
    assert File(data, threads=64, max_memory=12 * MIB).restore() == (original, True)
    with pytest.raises(Refusal, match="limit: "):
        File(data, threads=64, max_memory=4 * MIB).restore()


def test_every_sample_is_restored_or_refused_at_any_budget():
    for name, data in samples.by_name(with_exr=False).items():
        if name.startswith("paper"):
            continue
        results = []
        for limit in (1 << bits for bits in range(8, 27, 2)):
            try:
                results.append(File(data, threads=2, max_memory=limit).restore())
            except Refusal as refusal:
                assert refusal.status == "limit" and not results, name
        assert 0 < len(results) < 10 and set(results) == {File(data).restore()}, name


def test_max_bytes_counts_only_the_region(need):
    need(module="OpenEXR")
    for name in ("compact", "passes", "mixed", "kept_zip"):
        data, region = samples.by_name()[name], np.s_[3:4, 5:6]
        file = File(data, max_bytes=32)
        assert same_bits(file.decode(0, region), File(data).decode()[region])
        with pytest.raises(Refusal, match="limit: "):
            file.decode()


@pytest.mark.parametrize("option", ["max_pixels", "max_bytes", "max_memory"])
def test_a_refusal_names_the_option_that_lifts_it(option):
    data = samples.by_name(with_exr=False)["stack"]
    with pytest.raises(Refusal, match=f"limit: .*; raise {option} "):
        File(data, **{option: 100}).restore()
    File(data, **{option: 1 << 24}).restore()


@pytest.mark.parametrize("scan", [1, -1], ids=["first bits", "refinement"])
def test_a_repeated_scan_is_refused(scan, need):
    image = pictures.photo(40, 40)
    data = samples.recoded(gpucodec.encode(image), "-progressive", need(program="jpegtran"))
    assert same_bits(File(data).decode(), image)
    start = data.rindex(b"\xff\xda\0\x0c")  # the first and the seventh scan have three components
    start = data.rindex(b"\xff\xda\0\x0c", 0, start)
    pieces = data[start:-2].split(b"\xff\xda")[1:]
    pieces.insert(scan, pieces[scan].split(b"\xff\xc4")[0])
    with pytest.raises(Refusal, match="preview does not decode"):
        File(data[:start] + b"\xff\xda" + b"\xff\xda".join(pieces) + data[-2:]).decode()
