"""The C library and Python's reader give the same pixels, bytes and class of error."""

import io
import os

import c_library
import integers
import numpy as np
import pictures
import pytest
import samples
from c_library import File, Refusal
from generators import damaged_payloads, pictures_of_many_tiles
from pictures import same_bits

import gpucodec
from gpucodec.backends import decode_plan
from gpucodec.backends.cpu import CpuBackend
from gpucodec.codec import native_reader
from gpucodec.container import hdr_layer
from gpucodec.formats.exr import file as exr_file

ROUNDS = int(os.environ.get("GPUCODEC_DAMAGE_ROUNDS", 60))
LIMIT = 1 << 18
NOT_DECODED = {"deep", "chroma", "lossy", "v3_file_exr_kept"}


@pytest.fixture(autouse=True)
def python_reads_alone(monkeypatch):
    monkeypatch.setattr(CpuBackend, "has_native_reader", False)


@pytest.fixture(params=["portable", "avx2", "avx512"])
def level(request):
    return request.param.encode()


@pytest.fixture
def files(need):
    need(module="OpenEXR")
    return {name: data for name, data in samples.by_name().items() if not name.startswith("paper")}


def random_region(random, shape):
    return tuple(slice(*sorted(map(int, random.choice(side + 1, 2, False)))) for side in shape[:2])


def as_stacked(array, stored):
    """Python gives a .npy file's own axes, and the library the picture that they are stacked to."""
    if array.shape != stored.shape and array.ndim > 2 and array.shape[-1] != stored.shape[-1]:
        array = np.moveaxis(array, -3, -1)
    return array.reshape(stored.shape)


def check_file(data, random, **options):
    file = File(data, **options)
    whole = file.decode()
    assert same_bits(whole, as_stacked(gpucodec.decode(data), whole))
    floats = as_stacked(gpucodec.decode(data, dtype="float32"), file.decode(as_float32=True))
    assert np.array_equal(file.decode(as_float32=True), floats, equal_nan=True)
    for index in range(len(file.arrays())):
        if file.raw_array(index).kind:  # test_agreement_on_values.py has the other kinds
            continue
        whole = file.decode(index)
        for _ in range(3):
            region = random_region(random, whole.shape)
            assert same_bits(file.decode(index, region), whole[region])
        assert same_bits(file.decode(index, padding=24), whole)
        floats = file.decode(index, region, True)
        assert same_bits(file.decode(index, region, True, padding=4), floats)


def test_pixels_and_regions(files, level):
    random = np.random.default_rng(1)
    for name in sorted(files.keys() - NOT_DECODED):
        check_file(files[name], random, simd_cap=level)


def test_restored_files_and_descriptions(files):
    for name, data in files.items():
        file, info = File(data), gpucodec.info(data)
        restored, is_exact = file.restore()
        if name == "v2_exr":
            assert not is_exact and exr_file.is_same(restored, gpucodec.decompress(data), LIMIT)
        else:
            assert is_exact and restored == gpucodec.decompress(data), name
        own = file.info()
        assert (own.format_version, own.profile.decode()) == (info.format_version, info.profile)
        assert (own.original_size, own.is_followed) == (info.original_size or 0, False)


def test_what_only_python_reads_says_so(files):
    paper = samples.by_name()["paper"]
    for call in (*(File(files[name]).decode for name in NOT_DECODED), File(paper).restore):
        with pytest.raises(Refusal, match=r"unsupported: .*Python package reads it"):
            call()


def test_every_openexr_channel_is_in_an_array(need):
    exr = need(module="OpenEXR")
    for name, original in samples.exr_originals().items():
        if name in NOT_DECODED or name.endswith("_map"):
            continue
        file = File(samples.by_name()[name])
        wanted = exr.File(io.BytesIO(original), separate_channels=True).channels()
        found = set()
        for index, array in enumerate(file.arrays()):
            planes = np.moveaxis(np.atleast_3d(file.decode(index)), 2, 0)
            for channel, plane in zip(array.channel_names, planes, strict=True):
                assert same_bits(plane, wanted[channel].pixels.astype(plane.dtype)), (name, channel)
                found |= {channel} if plane.dtype == wanted[channel].pixels.dtype else set()
        assert found == set(wanted), name
    assert [array.name for array in File(samples.by_name()["passes"]).arrays()] == ["RGB", "far"]
    assert File(samples.by_name()["mip_map"]).arrays()[1].name == "RGB@35x20"


def test_named_arrays_and_metadata():
    arrays = integers.step()
    file = File(samples.saved(arrays, {"note": "é"}))
    found = {array.name: file.decode(index) for index, array in enumerate(file.arrays())}
    assert integers.same_arrays(found, arrays)
    assert file.metadata() == '{"note":"é"}'.encode()
    assert File(samples.saved(arrays)).metadata() is None


def test_many_tiles_on_several_threads(level):
    random = np.random.default_rng(2)
    for image, options in pictures_of_many_tiles():
        file = File(gpucodec.encode(image, **options), simd_cap=level, threads=3)
        assert same_bits(file.decode(), image)
        for _ in range(4):
            region = random_region(random, image.shape)
            assert same_bits(file.decode(0, region), image[region])


def outcome(call):
    try:
        return call()
    except Refusal as refusal:
        return refusal.status
    except gpucodec.Error as error:
        return next(
            text for kind, text in c_library.STATUS_OF_ERROR.items() if isinstance(error, kind)
        )


def agree_on(data):
    """Returns whether both refuse to restore it."""
    ours = outcome(lambda: File(data, max_pixels=LIMIT).restore())
    theirs = outcome(lambda: gpucodec.decompress(data, max_pixels=LIMIT, threads=1))
    if ours == "unsupported":
        return True
    if isinstance(ours, str) or isinstance(theirs, str):
        assert (ours if isinstance(ours, str) else "ok") == (
            theirs if isinstance(theirs, str) else "ok"
        )
    elif ours[1]:
        assert ours[0] == theirs
    return isinstance(ours, str)


def check_damaged_layers(numbered_files, preview_of, rounds):
    """Checks that both readers agree on changed layers, and refuse most of them, but not all."""
    refused = tried = 0
    for number, (name, data) in numbered_files:
        preview = preview_of(data)
        random = np.random.default_rng(number)
        for at, payload in damaged_payloads(samples.loosened(data), random, rounds):
            try:
                refused += agree_on(hdr_layer.embed(preview, [payload]))
            except BaseException as error:
                error.add_note(f"in {name}, with byte {at} set to {payload[at]}")
                raise
            tried += 1
    assert 0.5 * tried < refused < tried


@pytest.mark.filterwarnings("ignore:it has all the original's contents")
@pytest.mark.parametrize("share", range(4))
def test_damage_behind_a_right_checksum(files, share):
    numbered = list(enumerate(files.items()))[share::4]
    check_damaged_layers(numbered, lambda data: hdr_layer.read(data).preview(), ROUNDS)


def test_damage_to_the_jpeg():
    data = gpucodec.encode(pictures.photo(80, 24))
    random = np.random.default_rng(3)
    assert all(agree_on(data[:size]) for size in range(0, len(data), 7))
    assert sum(agree_on(pictures.flipped(data, random)) for _ in range(30 * ROUNDS)) > 20 * ROUNDS
    for foreign in (b"\x89PNG", hdr_layer.without_layer(data)):
        assert agree_on(foreign)


@pytest.mark.parametrize("folder", ["photos", "renders", "formats", "exr", "floats", "wild"])
def test_real_files(corpus, folder, need):
    need(module="OpenEXR")
    random = np.random.default_rng(4)
    paths = sorted((corpus / folder).iterdir(), key=lambda path: path.stat().st_size)
    for path in paths[: len(paths) * 2 // 3 : 2]:  # bench/library.py takes them all
        original = path.read_bytes()
        data = gpucodec.compress(original, profile="exact")
        file = File(data, threads=2)
        assert file.restore() == (original, True), path
        region = random_region(random, file.array(0).shape)
        if not isinstance(part := outcome(lambda: file.decode(0, region)), str):  # noqa: B023
            assert same_bits(part, as_stacked(gpucodec.decode(data), file.decode())[region]), path
        else:
            assert (part, folder) == ("unsupported", "wild"), path


def test_the_cpu_backend_decodes_through_the_library(files, monkeypatch):
    wanted = {name: gpucodec.decode(files[name]) for name in files.keys() - NOT_DECODED}
    monkeypatch.undo()
    monkeypatch.setattr(decode_plan, "run", None)
    for name, array in wanted.items():
        assert same_bits(gpucodec.decode(files[name], backend="cpu"), array)
        gpucodec.decompress(files[name], backend="cpu")
    monkeypatch.setattr(hdr_layer, "read", None)  # nor does Python parse a plain file
    out = np.empty_like(wanted["compact"][3:9, 2:])
    assert gpucodec.decode(files["compact"], region=np.s_[3:9, 2:], out=out) is out
    assert same_bits(out, wanted["compact"][3:9, 2:])


def test_a_file_that_only_the_library_refuses_is_read_with_a_warning(monkeypatch):
    def refuse(*_):
        raise c_library._core.ReaderError(c_library.STATUSES.index("damaged"), "by mistake")

    monkeypatch.undo()
    monkeypatch.setattr(native_reader, "decode", refuse)
    image = pictures.photo(20, 20)
    with pytest.warns(RuntimeWarning, match="the C library refused.*by mistake"):
        assert same_bits(gpucodec.decode(gpucodec.encode(image)), image)
