"""The examples in the docs run unchanged, and the code that docs/paper.md names exists."""

import re
import shlex
from pathlib import Path

import episodes
import exr_files
import pictures
import pytest

import gpucodec

ROOT = Path(__file__).parents[1]
OPTIONAL = {"torch", "zarr", "datasets", "webdataset", "xarray"}
FILE = pictures.packed_file(pictures.photo(20, 30))
RENDER = exr_files.written(exr_files.colours() | {"depth.Z": exr_files.RGB[..., 0]})


def blocks(language):
    """Returns each page's code blocks in that language, in order."""
    pages = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    found = {
        page.stem: re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S) for page in pages
    }
    return [pytest.param(own, id=name) for name, own in found.items() if own]


@pytest.fixture(autouse=True)
def inputs(run):
    for name in ("demo/scene.hdr", "pictures/2019/a.hdr", "frames/1.hdr", "frames/2.hdr"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(FILE)
    Path("renders").mkdir()
    for name in ("render.exr", "renders/shot.1.exr", "renders/shot.2.exr"):
        Path(name).write_bytes(RENDER)


@pytest.mark.parametrize("page", [page for page in blocks("python") if page.id != "gpu"])
def test_python_examples(page, need):
    """tests/backends/test_device.py runs the example that needs a GPU."""
    for block in page:
        for module in OPTIONAL & set(re.findall(r"^import (\w+)", block, re.M)):
            need(module=module)
        if '"ffmpeg"' in block:
            need(program="ffmpeg")
        exec(block, {"__name__": "__main__"})


@pytest.mark.parametrize("page", blocks("sh"))
def test_shell_examples(page, run):
    if "episode.mkv" in page[0]:
        with gpucodec.VideoWriter("episode.mkv") as video:
            video.extend(map(episodes.frame, range(12)), times_ns=range(12))
    for block in page:
        lines = [line for line in block.splitlines() if line.startswith("gpucodec")]
        for command in (shlex.split(line, comments=True) for line in lines):
            run(*command[1:])
        if (result := Path(command[-1])).is_dir():
            restored = {path.read_bytes() for path in result.rglob("*.*")}
            assert restored in ({FILE}, {RENDER})
        else:
            assert result.is_file()


def test_the_paths_and_links_in_the_papers_page_exist():
    page = (ROOT / "docs/paper.md").read_text()
    paths = re.findall(r"`((?:gpucodec|kernels|bench|tests)/[^`]+)`", page)
    links = re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page)
    assert paths and links
    assert [path for path in paths if not (ROOT / path).is_file()] == []
    for name, anchor in links:
        target = ROOT / "docs" / (name or "paper.md")
        assert target.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


def test_the_functions_in_the_papers_page_are_defined():
    named = re.findall(r"`(\w+)`\s+in\s+`(\S+/\S+)`", (ROOT / "docs/paper.md").read_text())
    assert {Path(path).suffix for _, path in named} == {".py", ".cpp", ".h", ".cu"}
    for name, path in named:
        in_python = rf"^ *def {name}\("
        in_cpp = rf"^struct {name} |^(?! *return)[\w *&]* {name}\([^;{{]*\)( const)? {{"
        pattern = in_python if path.endswith(".py") else in_cpp
        assert re.search(pattern, (ROOT / path).read_text(), re.M), f"{name} in {path}"


def test_the_readmes_examples_can_run_twice(need):
    need(module="torch")
    for block in next(page.values[0] for page in blocks("python") if page.id == "README") * 2:
        exec(block, {"__name__": "__main__"})


def test_data_libraries_behave_as_the_docs_warn(need):
    datasets, webdataset = need(module="datasets"), need(module="webdataset")
    data = gpucodec.encode(pictures.frame(20, 30, 3), profile="exact")
    features = datasets.Features({"image": datasets.Image()})
    table = datasets.Dataset.from_dict({"image": [{"bytes": data, "path": None}]}, features)
    as_bytes = datasets.Image(decode=False)
    assert table[0]["image"].mode == "RGB"
    stripped = table.map(lambda row: {"image": row["image"]}).cast_column("image", as_bytes)
    with pytest.raises(gpucodec.NoHdrLayerError):
        gpucodec.decode(stripped[0]["image"]["bytes"])
    assert table.cast_column("image", as_bytes).map(lambda row: row)[0]["image"]["bytes"] == data
    assert webdataset.autodecode.imagehandler("rgb8")(".jpg", data).dtype == "uint8"


def test_an_hdf5_dataset_is_an_image(need):
    image = pictures.frame(20, 30, 3)
    with need(module="h5py").File("a.h5", "w") as file:
        gpucodec.imwrite("a.jpg", file.create_dataset("image", data=image))
    assert pictures.same_bits(gpucodec.imread("a.jpg"), image)
