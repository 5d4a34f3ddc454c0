"""The public interface."""

import dataclasses
import inspect
import re
from pathlib import Path

import gpucodec_kernels as _core
import numpy as np
import pictures
import pytest

import gpucodec
from gpucodec.options import DecodeOptions, EncodeOptions

RGB = pictures.scene(20, 30)
RGBE = gpucodec.to_rgbe(RGB)
DATA = gpucodec.encode(RGBE)

# A program written against these keeps working. Add to them; change or remove nothing.
LIMIT = "max_pixels=1073741824"
ENCODING = (
    "profile=None, quality=85, preview=None, invalid='raise', backend='auto', threads=None, "
    "slrme=True, ht=False, preview_scale=None, gain_map=False, effort=2"
)
DECODING = f"dtype=None, backend='auto', threads=None, {LIMIT}, layer=None"
SIGNATURES = {
    "encode": f"(image, *, {ENCODING}, metadata=None)",
    "decode": f"(data, *, dtype=None, out=None, backend='auto', threads=None, {LIMIT}, "
    "region=None, layer=None)",
    "decode_batch": "(files, layer=None, region=None, dtype=None, out=None, *, backend='auto', "
    f"threads=None, {LIMIT})",
    "imwrite": f"(file, image, *, {ENCODING}, metadata=None)",
    "imread": "(file, *, dtype=None, region=None, layer=None, out=None, backend='auto', "
    f"threads=None, {LIMIT})",
    "save": f"(file, arrays, metadata=None, *, {ENCODING})",
    "load": f"(file, names=None, *, region=None, backend='auto', threads=None, {LIMIT}, "
    "dtype=None, out=None)",
    "ArrayInfo": "(dtype, shape)",
    "decode_sdr": f"(data, *, {LIMIT})",
    "compress": f"(hdr_file, *, {LIMIT}, {ENCODING})",
    "decompress": f"(data, *, backend='auto', threads=None, {LIMIT})",
    "info": "(data)",
    "to_rgbe": "(rgb, *, invalid='raise')",
    "from_rgbe": "(rgbe, *, dtype='float32')",
    "read_hdr": f"(path, *, {LIMIT})",
    "write_hdr": "(path, image)",
    "HdrImage": "(rgbe, header='')",
    "Encoder": f"(*, {ENCODING})",
    "Decoder": f"(*, {DECODING})",
    "VideoWriter": f"(path, fps=24, *, overwrite=False, {ENCODING}, append=False, metadata=None)",
    "VideoReader": f"(path, *, {DECODING})",
}
MEMBERS = {
    "HdrImage": "exposure header xyz",
    "Encoder": "close map",
    "Decoder": "close map",
    "VideoWriter": "close extend write write_raw",
    "VideoReader": "close fps height info load metadata raw refresh times_ns width",
}
INFO = "width height profile format_version size hdr_layer_size bits_per_pixel original_size header"
INFO += " exposure xyz dtype channels gain_map layers"
ERRORS = ["BackendUnavailable", "Damaged", "Limit", "NewerVersion", "NoHdrLayer", "NotRadiance", ""]


def test_names_and_signatures_are_pinned():
    errors = [f"{name}Error" for name in ERRORS]
    assert set(gpucodec.__all__) == {*SIGNATURES, *errors, "Info"}
    assert all(issubclass(getattr(gpucodec, name), gpucodec.Error) for name in errors)
    for name, expected in SIGNATURES.items():
        parameters = inspect.signature(getattr(gpucodec, name)).parameters.values()
        bare = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
        assert str(bare) == expected
    for name, expected in MEMBERS.items():
        assert [m for m in dir(getattr(gpucodec, name)) if m[0] != "_"] == expected.split()
    assert [
        f.name for f in dataclasses.fields(gpucodec.Info)
    ] == f"{INFO} is_rgbe arrays metadata parts time_ns palette".split()


def test_the_signatures_spell_out_the_options():
    for options, spelt in ((EncodeOptions, ENCODING), (DecodeOptions, DECODING)):
        assert ", ".join(f"{f.name}={f.default!r}" for f in dataclasses.fields(options)) == spelt


def test_the_stubs_match_the_extension():
    stubs = Path(_core.__file__).with_suffix(".pyi").read_text()
    for text in stubs.split("\nclass "):
        owner = getattr(_core, re.match(r"\w+", text)[0], _core)
        found = dict(re.findall(r"def ([a-z]\w*)\(([^)]*)\)", text))
        fields = re.findall(r"^    ([a-z]\w*): int$", text, re.M)
        assert {*found, *fields} == {name for name in vars(owner) if name[0].islower()}
        for name, parameters in found.items():
            real = getattr(owner, name).__doc__
            assert re.findall(r"(\w+): ", parameters) == re.findall(r"(\w+): ", real)


@pytest.mark.parametrize(
    ("rgb", "rgbe"),
    [
        ([1, 0.5, 0], [128, 64, 0, 129]),
        ([0.999, 0.25, -0.0], [255, 64, 0, 128]),
        ([2.0**-128, 0, 0], [128, 0, 0, 1]),
        ([2.0**-129, 0, 0], [0, 0, 0, 0]),
        ([0, 0, 0], [0, 0, 0, 0]),
    ],
)
def test_known_conversions(rgb, rgbe):
    assert gpucodec.to_rgbe(np.float32([[rgb]])).tolist() == [[rgbe]]
    expected = [(m + 0.5) * 2.0 ** (rgbe[3] - 136) * (rgbe[3] > 0) for m in rgbe[:3]]
    assert gpucodec.from_rgbe(np.uint8([[rgbe]])).tolist() == [[expected]]


@pytest.mark.parametrize(
    ("value", "clamped"), [(np.nan, 0), (-1, 0), (np.inf, 255), (2.0**127, 255)]
)
def test_invalid_floats(product_backend, value, clamped):
    rgb = RGB.copy()
    rgb[3, 4, 1] = rgb[9, 0, 0] = value
    with pytest.raises(ValueError, match=r'\(3, 4, 1\).*invalid="clamp"'):
        gpucodec.encode(rgb, backend=product_backend)
    data = gpucodec.encode(rgb, invalid="clamp", backend=product_backend)
    assert gpucodec.decode(data)[3, 4, 1] == clamped


def misaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


LAYOUTS = {
    "sliced": lambda a: a[1::2, ::3],
    "flipped": lambda a: a[::-1, ::-1, ::-1],
    "fortran": np.asfortranarray,
    "broadcast": lambda a: np.broadcast_to(a[:1], a.shape),
    "big-endian": lambda a: a.astype(a.dtype.newbyteorder(">")),
    "read-only and misaligned": misaligned,
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "image", [RGBE, RGB, RGB.astype("f2"), RGB.astype("f8")], ids=lambda a: a.dtype.name
)
def test_any_memory_layout_is_accepted(product_backend, image, layout):
    view = LAYOUTS[layout](image)
    plain = np.array(view.tolist(), image.dtype)
    expected = plain if image is RGBE else gpucodec.to_rgbe(plain)
    data = gpucodec.encode(view, profile="fast", backend=product_backend)
    assert np.array_equal(gpucodec.decode(data), expected)


@pytest.mark.parametrize("dtype", ["uint8", "float16", "float32", ">f8"])
@pytest.mark.parametrize("order", "CF")
def test_decoding_into_out(product_backend, dtype, order):
    expected = RGBE if dtype == "uint8" else gpucodec.from_rgbe(RGBE, dtype=dtype)
    out = np.zeros(expected.shape, dtype, order)
    assert gpucodec.decode(DATA, dtype=dtype, out=out, backend=product_backend) is out
    assert np.array_equal(out, expected)
    assert np.array_equal(gpucodec.decode(DATA, dtype=dtype), expected)


def test_dlpack_tensors(need):
    torch = need(module="torch")
    tensor = torch.from_numpy(RGB).permute(2, 0, 1).contiguous().requires_grad_().permute(1, 2, 0)
    assert gpucodec.encode(tensor) == DATA
    rgbe = gpucodec.to_rgbe(tensor)
    assert torch.equal(gpucodec.decode(DATA, out=torch.zeros(20, 30, 3)), gpucodec.from_rgbe(rgbe))
    brain = tensor.bfloat16()
    for profile in pictures.PROFILES:
        assert gpucodec.encode(brain, profile=profile) == gpucodec.encode(
            brain.float(), profile=profile
        )
    data = gpucodec.encode(brain, profile="float")
    assert gpucodec.info(data).dtype == "bfloat16"
    assert pictures.same_bits(gpucodec.decode(data), brain.detach().float().numpy())
    assert torch.equal(gpucodec.decode(data, out=torch.zeros_like(brain)), brain)


@pytest.mark.parametrize(
    "image",
    [RGBE[..., :3], RGB[0, 0], RGB[:0], RGBE.astype("f4"), RGBE.astype(int), [[1]], None],
    ids=lambda _: "",
)
def test_a_wrong_image_says_what_is_accepted(image):
    with pytest.raises(ValueError, match=r"image is .*uint8 H x W x 4"):
        gpucodec.encode(image, profile="compact")


@pytest.mark.parametrize(
    "options",
    [
        {"profile": "best"},
        {"quality": 0},
        {"quality": 101},
        {"quality": 8.5},
        {"threads": 0},
        {"backend": "tpu"},
        {"invalid": "ignore"},
        {"ht": True},
        {"slrme": False},
        {"preview_scale": 3, "profile": "fast"},
        {"preview_scale": 4, "profile": "compact"},
        {"preview_scale": 2, "profile": "paper"},
        {"gain_map": "yes"},
        {"preview": RGBE},
        {"preview": RGB},
    ],
    ids=lambda options: next(iter(options)),
)
def test_a_wrong_encoding_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        gpucodec.encode(RGBE, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"dtype": "int32"},
        {"dtype": "nonsense"},
        {"max_pixels": 0},
        {"out": RGBE[1:]},
        {"out": misaligned(RGBE)},
        {"out": RGBE.copy(), "dtype": "float32"},
    ],
    ids=lambda options: next(iter(options)),
)
def test_a_wrong_decoding_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        gpucodec.decode(DATA, **options)


def test_data_is_any_buffer_but_no_path():
    for data in (bytearray(DATA), memoryview(DATA), np.frombuffer(DATA, np.uint8)):
        assert np.array_equal(gpucodec.decode(data), RGBE)
    with pytest.raises(TypeError, match="read_bytes"):
        gpucodec.compress("scene.hdr")


def test_info():
    file = pictures.packed_file(RGBE, text=b"#?RGBE\nEXPOSURE=0.5\n", orientation="+X+Y")
    data = gpucodec.compress(file, profile="paper")
    found = gpucodec.info(data)
    assert (found.width, found.height, found.profile, found.format_version) == (30, 20, "paper", 1)
    assert (found.size, found.original_size, found.bits_per_pixel) == (
        len(data),
        len(file),
        len(data) / 75,
    )
    assert (found.header, found.exposure) == ("#?RGBE\nEXPOSURE=0.5\n", 0.5)
    assert gpucodec.info(DATA).original_size is None


def test_an_unknown_simd_level_is_named(monkeypatch):
    monkeypatch.setenv("GPUCODEC_SIMD", "sse9")
    with pytest.raises(gpucodec.BackendUnavailableError, match="GPUCODEC_SIMD"):
        gpucodec.encode(RGBE)


def test_importing_loads_no_heavy_modules(python):
    script = """
import sys, typer
typer_has_rich = "rich" in sys.modules  # as its older releases do
import gpucodec.cli
assert "numpy" not in sys.modules
assert typer_has_rich or "rich" not in sys.modules
import numpy
gpucodec.decode(gpucodec.encode(numpy.ones((2, 2, 3))))
print({"cupy", "av", "distributed", "OpenEXR"} & set(sys.modules))
"""
    assert python(script) == "set()\n"


def test_a_missing_extension_falls_back_to_numpy_with_one_warning(python):
    script = """
import sys, warnings
sys.modules["gpucodec_kernels"] = None
import gpucodec, pictures
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    file = pictures.packed_file(pictures.photo(9, 12))
    data = gpucodec.compress(file, backend="cpu")
    print(gpucodec.decompress(data) == file, len(caught), data.hex())
"""
    expected = gpucodec.compress(pictures.packed_file(pictures.photo(9, 12)))
    assert python(script).split() == ["True", "1", expected.hex()]
