"""`decode_batch`, and reading many frames of a video at once."""

import io
from pathlib import Path

import exr_files
import integers
import numpy as np
import pictures
import pytest
from pictures import on_host, same_bits

import gpucodec
from gpucodec.api import stacks
from gpucodec.backends.host import HostBackend

SIZE = 41, 300  # two tiles
GOLDEN = sorted(Path(__file__).parents[1].glob("golden/*.jpg"))


def channel_modes(seed):
    """Returns float32 with a table, float16 values, a twin, a constant, and short mantissas."""
    red, green, blue = np.moveaxis(pictures.scene(*SIZE, seed).clip(max=99), -1, 0)
    few = np.round(red * 9) / np.float32(255)
    cut = [(blue.view("u4") >> zeros << zeros).view("f4") for zeros in (8, 16)]
    return np.dstack([few, green.astype("f2"), few, np.full_like(red, seed), *cut, blue])


KINDS = {
    "compact": (lambda seed: pictures.photo(*SIZE, seed), {"profile": "compact"}),
    "fast": (lambda seed: pictures.photo(*SIZE, seed), {"profile": "fast"}),
    "paper": (lambda seed: pictures.photo(*SIZE, seed), {"profile": "paper"}),
    "RGBE palette": (
        lambda seed: np.roll(pictures.false_colours(*SIZE), seed, 0),
        {"profile": "fast"},
    ),
    "float16": (lambda seed: pictures.frame(*SIZE, 5, "f2", seed), {}),
    "Rice codes": (lambda seed: pictures.frame(*SIZE, 2, "f4", seed), {"effort": 1}),
    "channel modes": (channel_modes, {}),
    "constant": (lambda seed: np.full((*SIZE, 3), seed, np.int8), {}),
    "palette": (lambda seed: np.roll(integers.few_colours(*SIZE), seed, 0), {}),
    "mosaic": (lambda seed: np.roll(integers.mosaic(*SIZE), 2 * seed, 1), {}),
    "depth": (lambda seed: integers.depth(*SIZE, seed), {}),
    **{
        dtype: (lambda seed, dtype=dtype: integers.smooth(*SIZE, dtype, 3, seed), {})
        for dtype in integers.TYPES
    },
}


def encoded(kind, count=3):
    make, options = KINDS[kind]
    images = [make(seed) for seed in range(count)]
    files = [gpucodec.encode(image, **{"profile": "exact"} | options) for image in images]
    return np.stack(images), files


COLOURS = np.stack([integers.smooth(24, 36, "uint8", 3, seed) for seed in range(6)])
FILES = [gpucodec.encode(image) for image in COLOURS]


@pytest.fixture
def singles(monkeypatch):
    """Lists the files that a batch read singly."""
    seen, read_singly = [], stacks.PictureStack.read_singly

    def record(stack, backend, index, *rest):
        seen.append(index)
        read_singly(stack, backend, index, *rest)

    monkeypatch.setattr(stacks.PictureStack, "read_singly", record)
    return seen


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_picture_whole_and_cropped(product_backend, kind, singles):
    images, files = encoded(kind)
    assert same_bits(gpucodec.decode_batch(files, backend=product_backend), images)
    regions = [np.s_[3:20, 140:171], np.s_[24:, -31:], np.s_[:17, 1:32]]
    crops = gpucodec.decode_batch(files, region=regions, backend=product_backend)
    assert same_bits(crops, np.stack([each[r] for each, r in zip(images, regions, strict=True)]))
    assert singles == ([0, 1, 2] * 2 if kind == "paper" else [])


@pytest.mark.parametrize("path", GOLDEN, ids=lambda path: path.stem)
def test_a_golden_file_decodes_as_it_does_alone(product_backend, path):
    data = path.read_bytes()
    for name in list(gpucodec.info(data).arrays)[:3]:
        batch = gpucodec.decode_batch([data], name, backend=product_backend)
        alone = gpucodec.decode(data, layer=name)
        assert batch == [alone] if isinstance(alone, bytes) else same_bits(batch, alone[None])


def test_a_crop_of_a_tall_guided_picture_reads_the_row_below(product_backend):
    image = pictures.photo(300, 20)
    files = [gpucodec.encode(image, profile="compact")] * 2
    crops = gpucodec.decode_batch(
        files, region=[np.s_[130:160], np.s_[160:190]], backend=product_backend
    )
    assert same_bits(crops, image[130:190].reshape(2, 30, 20, 4))


def test_files_of_other_sizes_types_and_profiles_may_give_one_shape(backend):
    rgb = pictures.scene(20, 30).clip(max=99)
    files = [
        gpucodec.encode(rgb, profile="fast"),
        gpucodec.encode(rgb[:15].astype("f2"), profile="exact"),
        gpucodec.encode(rgb[:, :12], profile="paper"),
        gpucodec.compress(exr_files.written(exr_files.colours(rgb))),
        bytearray(gpucodec.encode(rgb[1:], profile="compact")),
    ]
    options = {"region": np.s_[2:11, 3:9], "dtype": "float32"}
    wanted = np.stack([gpucodec.decode(data, **options) for data in files])
    assert same_bits(gpucodec.decode_batch(files, **options, backend=backend), wanted)


def test_a_named_array_is_chosen_by_its_layer(backend):
    steps = [integers.step(12, 14, seed) for seed in range(2)]
    files = [gpucodec.encode(steps[0]), gpucodec.encode(dict(reversed(steps[1].items())))]
    for name in ("depth", "flow"):
        batch = gpucodec.decode_batch(files, name, backend=backend)
        assert same_bits(batch, np.stack([step[name] for step in steps]))
    with pytest.raises(ValueError, match=r"^file 2: .*'depth'"):
        gpucodec.decode_batch([*files, FILES[0]], "depth", backend=backend)


OUTS = {
    "contiguous": lambda: np.zeros(COLOURS.shape, np.uint8),
    "channels first": lambda: np.zeros((6, 3, 24, 36), np.uint8).transpose(0, 2, 3, 1),
    "reversed floats": lambda: np.zeros(COLOURS.shape, np.float32)[::-1],
    "every second, big-endian": lambda: np.zeros((12, 24, 36, 3), ">i4")[::2],
}


@pytest.mark.parametrize("make", OUTS.values(), ids=OUTS)
def test_out_may_have_any_strides(backend, make):
    out = make()
    assert gpucodec.decode_batch(FILES, out=out, backend=backend) is out
    assert np.array_equal(out, COLOURS)


def test_out_may_be_a_tensor(need):
    torch = need(module="torch")
    out = torch.zeros(6, 3, 24, 36)
    gpucodec.decode_batch(
        [torch.frombuffer(bytearray(f), dtype=torch.uint8) for f in FILES],
        out=out.permute(0, 2, 3, 1),
    )
    assert np.array_equal(out.permute(0, 2, 3, 1), COLOURS)
    values = torch.rand(2, 9, 11, 2).bfloat16()
    files = [gpucodec.encode(each) for each in values]
    assert torch.equal(gpucodec.decode_batch(files, out=torch.zeros_like(values)), values)
    assert np.array_equal(gpucodec.decode_batch(files), values.float())
    with pytest.raises(ValueError, match=r"^file 1: out is bfloat16"):
        gpucodec.decode_batch([files[0], gpucodec.encode(torch.rand(9, 11, 2))], out=values)


def test_rgbe_converts_into_a_float_out(backend):
    images, files = encoded("fast", 2)
    out = gpucodec.decode_batch(files, out=np.zeros((2, *SIZE, 3), "f4"), backend=backend)
    assert same_bits(out, gpucodec.from_rgbe(images))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"files": FILES[0]}, TypeError, "pass a list"),
        ({"files": []}, ValueError, "there are no files"),
        ({"files": [FILES[0], "a.jpg"]}, TypeError, "^file 1: data is a str"),
        ({"files": [*FILES, FILES[0][:-300]]}, gpucodec.DamagedError, "^file 6: "),
        ({"files": [FILES[0], b"GIF89a"]}, gpucodec.NoHdrLayerError, "^file 1: "),
        ({"files": [*FILES, gpucodec.encode(COLOURS[0, 1:])]}, ValueError, "files 0 and 6 differ"),
        (
            {"files": [FILES[0], gpucodec.encode(COLOURS[0].view("i1"))]},
            ValueError,
            "uint8 .* and int8",
        ),
        ({"region": [np.s_[:3]]}, ValueError, "a list of 1 for 6 files"),
        ({"region": [np.s_[:3]] * 5 + [np.s_[:6:2]]}, ValueError, "^file 5: .*step"),
        (
            {"out": np.zeros(COLOURS.shape[1:], "u1")},
            ValueError,
            r"use uint8 of shape \(6, 24, 36, 3\)",
        ),
        ({"out": np.zeros(COLOURS.shape, "i1")}, ValueError, "use uint8"),
        ({"max_pixels": 800}, gpucodec.LimitError, "^file 0: "),
    ],
)
def test_an_error_names_its_cause(product_backend, arguments, error, message):
    with pytest.raises(error, match=message):
        gpucodec.decode_batch(**{"files": FILES} | arguments, backend=product_backend)


def test_empty_results(backend):
    assert gpucodec.decode_batch(FILES[:2], region=np.s_[5:5], backend=backend).shape == (
        2,
        0,
        36,
        3,
    )
    out = np.zeros((0, 24, 36, 3))
    assert gpucodec.decode_batch([], out=out, backend=backend) is out


@pytest.mark.parametrize("kind", ["compact", "channel modes", "palette", "depth", "RGBE palette"])
def test_a_resealed_fault_is_named_and_spoils_no_other_file(product_backend, kind):
    """The layer's checksum is made right again, so the planner and the kernels meet the damage."""
    images, files = encoded(kind)
    random = np.random.default_rng(0)
    failures = 0
    for tag, body in pictures.chunks_of(files[1]).items():
        if tag == b"PICT":  # keep the size
            body, head = body[8:], body[:8]
        else:
            head = b""
        damaged = pictures.resealed(files[1], {tag: head + pictures.flipped(body, random)})
        out = np.zeros_like(images)
        try:
            gpucodec.decode_batch([files[0], damaged, files[2]], out=out, backend=product_backend)
        except (gpucodec.Error, ValueError) as error:
            assert str(error).startswith(("file 1: ", "files 0 and 1 "))
            out[1] = images[1]
            failures += 1
        assert same_bits(out, images)
    assert failures >= 2


@pytest.mark.parametrize("threads", [1, 3])
def test_a_huge_batch_is_split(monkeypatch, threads):
    monkeypatch.setattr(HostBackend, "batch_bytes", 3 * COLOURS[0].size)
    out = np.zeros((600, 3, 24, 36), np.float32).transpose(0, 2, 3, 1)
    files = FILES * 100
    peak = pictures.peak_of(lambda: gpucodec.decode_batch(files, out=out, threads=threads))
    assert np.array_equal(out, np.tile(COLOURS, (100, 1, 1, 1))) and peak < out.size / 8
    with pytest.raises(gpucodec.DamagedError, match=r"^file 600: "):
        gpucodec.decode_batch([*files, FILES[0][:999]], threads=threads)


@pytest.mark.parametrize("threads", [1, 3])
def test_a_list_of_mixed_files_is_mapped_in_order(backend, threads):
    files = [*FILES[:2], encoded("paper", 1)[1][0], gpucodec.encode(integers.step(9, 9)), FILES[2]]
    results = gpucodec.Decoder(backend=backend, threads=threads).map([*files, b"", FILES[0]])
    assert all(same_bits(next(results), gpucodec.decode(data)) for data in files)
    with pytest.raises(gpucodec.DamagedError, match=r"^frame 5: "):
        next(results)


STEPS = [integers.step(20, 28, seed) for seed in range(6)]
STACKS = {name: np.stack([step[name] for step in STEPS]) for name in STEPS[0]}


def recorded(frames, **options):
    with gpucodec.VideoWriter(file := io.BytesIO(), **options) as video:
        video.extend(frames)
    return file.getvalue()


VIDEO = recorded(STEPS)


@pytest.mark.parametrize(
    "index",
    [
        4,
        np.int64(-1),
        np.s_[4:0:-2],
        [5, 0, 0],
        np.array([[0, 1], [4, 5]]),
        [[[2]]],
        [],
        np.zeros((2, 0), int),
    ],
    ids=str,
)
def test_load_takes_indices_of_any_shape(backend, index):
    with gpucodec.VideoReader(io.BytesIO(VIDEO), backend=backend) as video:
        wanted = {name: STACKS[name][index] for name in ("depth", "rgba")}
        assert integers.same_arrays(video.load(index, ["rgba", "depth"]), wanted)


def test_load_crops_and_fills(product_backend):
    indices = np.array([[0, 1, 2], [3, 4, 5]])
    out = {"rgb": np.zeros((3, 2, 5, 7, 3), np.float32).swapaxes(0, 1)}
    regions = [np.s_[number : number + 5, 2:9] for number in range(6)]
    with gpucodec.VideoReader(io.BytesIO(VIDEO), backend=product_backend) as video:
        assert integers.same_arrays(video.load(slice(None)), STACKS)
        loaded = video.load(indices, ["rgb", "ids"], regions, out)
    assert loaded["rgb"] is out["rgb"]
    for name, array in loaded.items():
        wanted = np.stack([STEPS[number][name][region] for number, region in enumerate(regions)])
        assert np.array_equal(on_host(array), wanted.reshape(2, 3, *wanted.shape[1:]))


def test_load_gives_rgbe_as_floats(product_backend):
    images, _ = encoded("fast", 2)
    with gpucodec.VideoReader(
        io.BytesIO(recorded(images, profile="fast")), backend=product_backend
    ) as video:
        assert same_bits(video.load([0, 1])["image"], gpucodec.from_rgbe(images))
        assert same_bits(video.load(1)["image"], gpucodec.from_rgbe(images[1]))


def test_load_refuses_frames_with_other_arrays():
    with gpucodec.VideoReader(io.BytesIO(recorded([STEPS[0], {"rgb": STEPS[1]["rgb"]}]))) as video:
        assert same_bits(video.load([0, 1], "rgb")["rgb"], STACKS["rgb"][:2])
        with pytest.raises(ValueError, match="frames 0 and 1 have different arrays"):
            video.load([0, 1])
        with pytest.raises(TypeError, match="mask"):
            video.load(np.array([True, False]))
        with pytest.raises(IndexError):
            video.load([[0], [2]])


def test_raw_frames_of_several_videos_make_one_batch():
    first, second = (
        gpucodec.VideoReader(io.BytesIO(recorded(each))) for each in (COLOURS, COLOURS[::-1])
    )
    assert first.raw(-1) in first._file.read(0, first._file.size)
    assert same_bits(gpucodec.decode_batch([first.raw(1), second.raw(0)]), COLOURS[[1, 5]])
    items = first.__getitems__([4, 2])
    assert same_bits(np.stack(items), COLOURS[[4, 2]]) and not np.may_share_memory(*items)


def test_a_damaged_or_misplaced_frame_is_never_taken_for_another():
    video = recorded([np.full((9, 9), value, np.int16) for value in (1001, 1002, 1003)], quality=1)
    frames = [gpucodec.VideoReader(io.BytesIO(video)).raw(number) for number in range(3)]
    assert len(frames[0]) == len(frames[1])
    for damaged in (frames[0], frames[1].replace(b"PICT", b"PICX")):
        data = video.replace(frames[1], damaged)
        outcomes = []
        for read in (lambda reader: reader.raw(1), lambda reader: reader.load([0, 1, 2]), list):
            reader = gpucodec.VideoReader(io.BytesIO(data))
            read_by_scan = reader._file.scan
            reader._file.scan = lambda scan=read_by_scan, seen=outcomes: (
                seen.append("scan") or scan()
            )
            try:
                read(reader)
            except gpucodec.DamagedError as error:
                outcomes.append(str(error))
        assert outcomes == outcomes[: len(outcomes) // 3] * 3 and outcomes[0] == "scan"


def test_a_data_loader_uses_a_subclass_and_takes_tensors_as_indices(need):
    torch = need(module="torch")

    class Halved(gpucodec.VideoReader):
        def __getitem__(self, index):
            return super().__getitem__(index) / 2

    data = recorded(COLOURS)
    for kind, wanted in ((gpucodec.VideoReader, COLOURS), (Halved, COLOURS / 2)):
        (batch,) = torch.utils.data.DataLoader(kind(io.BytesIO(data)), batch_size=6)
        assert np.array_equal(batch, wanted)
    video = gpucodec.VideoReader(io.BytesIO(data))
    assert same_bits(video[[torch.tensor([2]), torch.tensor(1)]], COLOURS[[2, 1]])
    assert same_bits(video.load(torch.tensor([[3], [0]]))["image"], COLOURS[[[3], [0]]])
    with pytest.raises(TypeError, match="pass a dict"):
        video.load([0, 1], out=np.zeros(9))


def test_a_list_may_grow_while_it_is_mapped():
    files = FILES[:1]
    for number, image in enumerate(gpucodec.Decoder(threads=1).map(files)):
        assert same_bits(image, COLOURS[number])
        files += FILES[number + 1 : number + 2]
    assert number == 5


def test_a_conversion_needs_little_memory_besides_the_result():
    files = [gpucodec.encode(np.zeros((512, 512), np.uint8))] * 64
    peak = pictures.peak_of(lambda: gpucodec.decode_batch(files, dtype="float32"))
    assert peak < 1.4 * 4 * 64 * 512 * 512
