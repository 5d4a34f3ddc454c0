"""Tests of the commands, on single files and on archives."""

import io
import json
import os
import re
import sys
from pathlib import Path

import numpy as np
import pictures
import pytest
from PIL import Image

import gpucodec
from gpucodec.cli import scene, speeds
from gpucodec.codec import selfcheck

FILE = pictures.packed_file(pictures.photo(24, 40), (5,)) + b"tail"
NAMES = ["a.hdr", "B.HDR", "deep/er/c.Pic", "[bold]é 東京 :sun:.rgbe", "-dash.hdr"]
NAMES += ["caf\udce9.hdr"] * (sys.platform == "linux")


def put(name, data=FILE):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(data)
    return Path(name)


def listing(folder="."):
    return sorted(str(p.relative_to(folder)) for p in Path(folder).rglob("*") if p.is_file())


def test_default_names_and_nothing_is_overwritten(run):
    original = put("a.hdr")
    run("encode", "a.hdr")
    assert Path("a.hdr.jpg").read_bytes() == gpucodec.compress(FILE)
    assert "skipped" in run("decode", "a.hdr.jpg").stdout
    original.write_bytes(FILE + b"!")
    for command in (["decode", "a.hdr.jpg"], ["encode", "a.hdr"], ["encode", "a.hdr", "--rm"]):
        assert "--force" in run(*command, status=1).stderr
    assert "replace the input" in run("encode", "a.hdr", "-o", "a.hdr", "--force", status=1).stderr
    assert original.read_bytes() == FILE + b"!"
    run("decode", "a.hdr.jpg", "--force")
    assert original.read_bytes() == FILE and listing() == ["a.hdr", "a.hdr.jpg"]


def test_an_archive_is_mirrored_with_its_times_and_permissions(run):
    for name in NAMES:
        os.utime(put(f"in/{name}"), ns=(5, 10**18 + 7))
    Path("in/a.hdr").chmod(0o600)
    put("in/notes.txt"), put("in/._a.hdr", b"\0\5\x16\7")
    result = run("encode", "in", "-o", "out")
    assert "saved" in result.stdout and "\x1b" not in result.output and "left" not in result.output
    assert listing("out") == sorted(name + ".jpg" for name in NAMES)
    inode = Path("out/a.hdr.jpg").stat().st_ino
    again = json.loads(run("encode", "in", "-o", "out", "--json").stdout)
    assert (
        again["summary"]["skipped"] == len(NAMES) and Path("out/a.hdr.jpg").stat().st_ino == inode
    )
    Image.new("RGB", (8, 8)).save("out/holiday.jpg")
    run("verify", "out")
    assert len(json.loads(run("info", "out", "--json").stdout)) == len(NAMES)
    run("decode", "out", "-o", "back")
    assert listing("back") == sorted(NAMES) and Path("back/a.hdr").stat().st_mode & 0o777 == 0o600
    for path in (Path("back", name) for name in NAMES):
        assert (path.read_bytes(), path.stat().st_mtime_ns) == (FILE, 10**18 + 7)


def test_bad_files_are_reported_and_the_rest_are_processed(run):
    put("in/good.hdr"), put("in/[red]empty\x1b.hdr", b""), put("in/cut.hdr", FILE[:-50])
    Image.new("RGB", (8, 8)).save("in/picture.hdr", "PNG")
    lines = sorted(
        run("encode", "in", "gone.hdr", "-o", "out", "--rm", status=1).stderr.splitlines()
    )
    expected = [
        ("gone.hdr", "No such file"),
        ("[red]empty\\x1b.hdr", "empty"),
        ("cut.hdr", "truncated"),
        ("picture.hdr", "PNG"),
    ]
    for line, (name, kind) in zip(lines, expected, strict=True):
        assert name in line and kind in line.split(name)[1]
    assert listing("out") == ["in/good.hdr.jpg"] and len(listing("in")) == 3


def test_stripped_and_damaged_files_fail(run):
    put("in/cut.hdr.jpg", gpucodec.compress(FILE)[:700])
    Image.new("RGB", (8, 8)).save("in/resaved.hdr.jpg")
    for command in ("decode", "verify", "info"):
        errors = run(command, "in", status=1).stderr
        assert (
            "cut.hdr.jpg: the file is damaged" in errors
            and "resaved.hdr.jpg: no HDR layer" in errors
        )
    assert len(listing()) == 2


def test_links_and_devices_are_never_replaced(run):
    put("a.hdr"), Path("link.jpg").symlink_to(put("other", b"kept"))
    os.mkfifo("pipe")
    for target in ("link.jpg", "pipe"):
        assert "regular file" in run("encode", "a.hdr", "-o", target, "--force", status=1).stderr
    assert Path("link.jpg").read_bytes() == b"kept"


def test_two_inputs_never_share_an_output(run):
    put("x/a.hdr"), put("y/a.hdr", FILE + b"2")
    result = run("encode", "x/a.hdr", "y/a.hdr", "-o", "out", "--force", "--rm", status=1)
    assert "also written" in result.stderr and listing() == ["out/a.hdr.jpg", "y/a.hdr"]


def test_pipes(run):
    data = run(
        "encode", "-", "--profile", "paper", "--no-slrme", "--ht", "--quality", "50", stdin=FILE
    ).stdout_bytes
    assert data == gpucodec.compress(FILE, profile="paper", slrme=False, ht=True, quality=50)
    assert run("decode", "-", stdin=data).stdout_bytes == FILE
    assert json.loads(run("info", "-", "--json", stdin=data).stdout)["width"] == 40
    assert "40 x 24" in run("info", "-", stdin=data).stdout


def test_the_usual_short_flags(run):
    put("a.hdr")
    assert run("-V").stdout == f"gpucodec {gpucodec.__version__}\n"
    piped = run("encode", "a.hdr", "-c", "-T", 0)
    assert (piped.stdout_bytes, piped.stderr) == (gpucodec.compress(FILE), "")
    assert run("decode", "-", stdin=piped.stdout_bytes).stderr == ""
    run("encode", "a.hdr", "-o", os.devnull)
    assert listing() == ["a.hdr"]
    assert run("encode", "a.hdr", "-q", "-T1", "--rm").output == "" and listing() == ["a.hdr.jpg"]
    assert "absent" in run("decode", "absent.jpg", "-q", status=1).stderr


def test_decode_removes_only_what_it_has_restored(run):
    put("a.hdr.jpg", gpucodec.compress(FILE)), put("a.hdr", b"another")
    run("decode", "a.hdr.jpg", "--rm", status=1)
    for flags in (["--sdr"], ["-c"], ["-o", os.devnull], ["--format", "pfm"]):
        run("decode", "a.hdr.jpg", "--rm", *flags, status=2)
    run("decode", "a.hdr.jpg", "--rm", "-o", "a.pfm", status=1)
    assert listing() == ["a.hdr", "a.hdr.jpg"]
    run("decode", "a.hdr.jpg", "--rm", "-o", "b.hdr")
    assert listing() == ["a.hdr", "b.hdr"] and Path("b.hdr").read_bytes() == FILE


def test_an_output_given_as_the_last_input_suggests_the_o_flag(run):
    put("in.hdr")
    assert "-o out.jpg" in run("encode", "in.hdr", "out.jpg", status=2).stderr
    assert listing() == ["in.hdr"]


@pytest.mark.parametrize("command", ["encode", "decode", "verify", "info", "demo"])
def test_help_shows_no_python_types(run, command):
    assert not re.search(r"\{inputs|list\[|<path>", run(command, "--help").stdout, re.I)


def test_an_early_ctrl_c_is_reported_as_an_interruption(run, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    put("a.hdr")
    monkeypatch.setattr("gpucodec.archive.runner.run_plan", interrupt)
    said = run("encode", "a.hdr", status=130).stderr
    assert "interrupted" in said and "found nothing" not in said


@pytest.mark.parametrize("output", ["a.jpg", "a.mkv"])
def test_one_file_shows_progress_on_a_terminal(run, monkeypatch, output):
    put("a.hdr")
    monkeypatch.setattr("gpucodec.cli.report.is_terminal", lambda _: True)
    monkeypatch.setenv("FORCE_COLOR", "1"), monkeypatch.setenv("TERM", "xterm")
    assert "pictures in" in run("encode", "a.hdr", "-o", output).stderr


def test_sdr_writes_only_the_preview(run):
    data = put("a.hdr.jpg", gpucodec.compress(FILE)).read_bytes()
    assert "--sdr" in run("decode", "a.hdr.jpg", "-o", "a.png", status=1).stderr
    run("decode", "a.hdr.jpg", "--sdr"), run("decode", "a.hdr.jpg", "--sdr", "-o", "a.png")
    for bare in (Path("a.sdr.jpg").read_bytes(), Path("a.png").read_bytes()):
        assert b"gpucodec" not in bare
        assert np.array_equal(Image.open(io.BytesIO(bare)), gpucodec.decode_sdr(data))


@pytest.mark.parametrize(
    "words",
    [
        "encode",
        "encode a.hdr --quality 0",
        "encode a.hdr --ht",
        "encode a.hdr --fps 24",
        "encode a.hdr -o a.mkv --fps x",
        "encode a.hdr --rm --lossy",
        "encode a.hdr --rm -o -",
        "encode - a.hdr",
        "encode . -o -",
        "decode a.jpg --sdr --format exr",
        "decode a.jpg --sdr --rm",
        "encode a.hdr --profile compact --preview-scale 4",
        "encode a.hdr --profile fast --preview-scale 3",
        "encode a.hdr --gain-map -o a.mkv",
        "encode a.hdr --lossy --profile float",
        "encode a.hdr -c -o b.jpg",
        "encode a.hdr -c --rm",
        "encode a.hdr -o /dev/null --rm",
    ],
)
def test_wrong_usage(run, words):
    put("a.hdr")
    run(*words.split(), status=2)
    assert listing() == ["a.hdr"]


def test_flags_are_pinned(run):
    shared = "--json --backend --threads --max-pixels --scheduler -q --quiet -T"
    for command, flags in {
        "encode": "-o --output --profile --quality --no-slrme --ht --fps --lossy --invalid "
        f"--rm --force --preview-scale --gain-map --layer -c --stdout {shared}",
        "decode": f"-o --output --sdr --format --force --rm -c --stdout {shared}",
        "verify": shared,
        "info": "--json",
        "demo": "-o --output --force",
    }.items():
        assert set(flags.split()) <= set(run(command, "--help").stdout.replace(",", " ").split())
    assert run("--version").stdout == f"gpucodec {gpucodec.__version__}\n"


def test_demo(run, monkeypatch):
    render = scene.render
    monkeypatch.setattr(scene, "render", lambda: render(160, 90))
    assert run("demo").stdout.count("byte for byte") == 6
    assert gpucodec.info(Path("demo/scene-gain-map.hdr.jpg").read_bytes()).gain_map
    assert gpucodec.info(Path("demo/scene.npy.jpg").read_bytes()).dtype == "float16"
    assert (
        gpucodec.decompress(Path("demo/scene.hdr.jpg").read_bytes())
        == Path("demo/scene.hdr").read_bytes()
    )


def test_doctor(run, monkeypatch):
    monkeypatch.setattr(speeds, "SIZES", {"1080p": (9, 16), "4K": (18, 32)})
    report = run("doctor").stdout
    assert len(re.findall(r"self-check of .* passed", report)) >= 2 * len(selfcheck.CHECKS)
    assert "SIMD" in report and "backend cuda" in report
    assert re.search(r"fast 1080p +fast 4K +float 1080p +float 4K", report)
    assert re.search(r"decode the tiles( +[\d.]+){4}", report)


@pytest.mark.parametrize("command", ["encode", "decode", "verify", "info"])
def test_help_has_an_example_and_every_flag_in_a_group(run, command):
    text = run(command, "--help").stdout
    assert re.search(rf"Examples:\n  gpucodec {command} ", text)
    assert re.search(r"Help:\n  -h, --help[^\n]*\n\n", text)
    assert command != "encode" or text.index("--output") < text.index("--rm ") < text.index("--ht")


def test_the_commands_ask_cuda_for_more_work_queues(python):
    script = """
import atexit, os, sys
from gpucodec.cli import main
atexit.register(lambda: print(os.environ["CUDA_DEVICE_MAX_CONNECTIONS"]))
sys.argv[1:] = ["--version"]
main()
"""
    assert python(script).split()[-1] == os.environ.get("CUDA_DEVICE_MAX_CONNECTIONS", "32")
    assert python(script, CUDA_DEVICE_MAX_CONNECTIONS="4").split()[-1] == "4"
