"""Tests that interrupt each command at every disk operation, and then run the command again."""

import errno
import itertools
import json
import os
import random
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import pictures
import pytest
from typer.testing import CliRunner

import gpucodec
from gpucodec.archive import cluster
from gpucodec.cli import app
from gpucodec.system import atomic

FILES = {f"f{n}.hdr": pictures.packed_file(pictures.noise(2, 9, n)) for n in range(3)}
STEPS = [(atomic, "write_all"), *((os, name) for name in ("link", "replace", "fsync", "unlink"))]


def create_files(files=FILES):
    for name in os.listdir():
        shutil.rmtree(name) if os.path.isdir(name) else os.unlink(name)
    Path("in").mkdir()
    for name, data in files.items():
        Path("in", name).write_bytes(data)


def invoke(*words):
    return CliRunner().invoke(app, list(words), catch_exceptions=False)


def check_nothing_is_lost():
    shutil.rmtree("back", ignore_errors=True)
    if os.path.exists("out"):
        invoke("decode", "out", "-o", "back")
    for name, data in FILES.items():
        copies = [*Path("in").glob(name), *Path("back").rglob(name)]
        assert copies and all(copy.read_bytes() == data for copy in copies), name


def is_outside_test_folder(descriptor):
    """Returns whether the descriptor is outside the test folder, where syncs only repeat a step."""
    above = [os.stat(folder) for folder in Path.cwd().parents]
    return isinstance(descriptor, int) and any(
        os.path.samestat(os.fstat(descriptor), s) for s in above
    )


@pytest.mark.parametrize("kind", ["files", "video", "cluster"])
def test_a_run_resumes_after_an_interruption_at_any_step(run, monkeypatch, request, kind):
    words = ["encode", "in", "-o", "out/c.mkv" if kind == "video" else "out", "--json"]
    if kind == "cluster":
        words += ["--scheduler", request.getfixturevalue("scheduler")]
    chance = random.Random(1)
    for stop in itertools.count():
        create_files()
        count, after, by_ctrl_c = itertools.count(), chance.random() < 0.5, chance.random() < 0.7

        def stopping(real, count=count, stop=stop, after=after, by_ctrl_c=by_ctrl_c):
            def step(*arguments, **options):
                if is_outside_test_folder(arguments[0]):
                    return None
                if next(count) != stop:
                    return real(*arguments, **options)
                if after and by_ctrl_c:
                    real(*arguments, **options)
                if by_ctrl_c and threading.current_thread().name.startswith(("Main", "gpucodec")):
                    raise KeyboardInterrupt
                raise OSError(errno.EIO, "Input/output error")

            return step

        with monkeypatch.context() as patch:
            for owner, name in STEPS:
                patch.setattr(owner, name, stopping(getattr(owner, name)))
            first = invoke(*words, "--rm", *["--force"] * chance.randrange(2))
        check_nothing_is_lost()
        assert json.loads(first.stdout)["summary"]["removed"] == 3 - len(os.listdir("in"))
        assert first.exit_code or not os.listdir("in")
        invoke(*words[:5], *chance.choice([[], ["--force"], ["--force", "--rm"], ["--quality=85"]]))
        check_nothing_is_lost()
        assert invoke(*words, "--rm").exit_code == 0 and not os.listdir("in")
        check_nothing_is_lost()
        if next(count) <= stop:
            break
    assert stop > 8


def test_force_drops_no_frame_that_exists_nowhere_else(run):
    create_files()
    run("encode", "in", "-o", "out/c.mkv")
    os.unlink("in/f0.hdr")
    assert "nowhere else" in run("encode", "in", "-o", "out/c.mkv", "-f", status=1).stderr
    Path("in/f3.hdr").write_bytes(FILES["f0.hdr"])
    for flags in ([], ["--rm"], ["--rm", "-f"]):
        assert "--force" not in run("encode", "in", "-o", "out/c.mkv", *flags, status=1).stderr
    os.unlink("in/f3.hdr")
    run("encode", *(f"in/{name}" for name in FILES), "-o", "out/c.mkv", "--rm", "-f")
    assert not os.listdir("in")
    check_nothing_is_lost()


@pytest.mark.parametrize("stale", [False, True])
def test_nothing_is_deleted_until_the_client_sees_the_output(run, scheduler, monkeypatch, stale):
    def elsewhere(answer, statuses):
        ((target, size),) = answer.sizes.items()
        target.write_bytes(bytes(size)) if stale else target.unlink()
        return check_seen(answer, statuses)

    create_files()
    check_seen = cluster._check_visible_to_client
    monkeypatch.setattr(cluster, "_check_visible_to_client", elsewhere)
    result = run("encode", "in", "-o", "out", "--rm", "--scheduler", scheduler, status=1)
    assert result.stderr.count("does not see") == len(os.listdir("in")) == 3


def test_a_scheduler_that_dies(run, need):
    need(module="distributed")
    create_files()
    script = """
import asyncio, os, distributed
async def main():
    here = dict(host="127.0.0.1", port=0, dashboard_address="127.0.0.1:0")
    async with distributed.Scheduler(**here) as scheduler:
        print(scheduler.address, flush=True)
        for _ in range(1200):
            if not scheduler.tasks:
                await asyncio.sleep(0.05)
        os._exit(1)
asyncio.run(main())
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, text=True
    ) as dying:
        main = "from gpucodec import cli, archive; import gpucodec.archive.cluster as c\n"
        main += "c._CONNECT_SECONDS = 2; cli.main()"
        words = ["encode", "in", "--rm", "--scheduler", dying.stdout.readline().strip()]
        done = subprocess.run(
            [sys.executable, "-c", main, *words], capture_output=True, text=True, timeout=90
        )
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert done.stderr.count("did not finish") == len(os.listdir("in")) == 3


def test_ctrl_c_also_reports_the_files_in_progress(run, monkeypatch):
    def slowly(path, **options):
        if Path(path).name == "2.hdr" and next(presses) == 0:
            raise KeyboardInterrupt
        time.sleep(0.05)
        unlink(path, **options)

    create_files({f"{n}.hdr": FILES["f0.hdr"] for n in range(30)})
    unlink, presses = os.unlink, itertools.count()
    monkeypatch.setattr(os, "unlink", slowly)
    report = json.loads(run("encode", "in", "-o", "out", "--rm", "--json", status=130).stdout)
    assert 0 < report["summary"]["removed"] == 30 - len(os.listdir("in")) < 29
    assert report["summary"]["done"] == len(os.listdir("out"))


@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.parametrize("words", ["encode -", "decode a.jpg -o -", "info a.jpg --json"])
def test_a_full_disk_behind_standard_output(run, words, unbuffered):
    file = pictures.packed_file(pictures.noise(9, 9))
    Path("a.jpg").write_bytes(gpucodec.compress(file))
    script = "import resource, gpucodec.cli\nresource.setrlimit(resource.RLIMIT_FSIZE, (99, 99))\n"
    with open("output", "wb") as output:
        done = subprocess.run(
            [sys.executable, "-B", "-c", script + "gpucodec.cli.main()", *words.split()],
            input=file,
            stdout=output,
            stderr=subprocess.PIPE,
            env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
        )
    assert done.returncode == 1 and b"too large" in done.stderr
    assert b"Traceback" not in done.stderr and b"Exception" not in done.stderr


@pytest.mark.parametrize("platform", ["darwin", "win32"])
def test_other_systems_flush_to_the_medium(tmp_path, monkeypatch, platform):
    import fcntl

    calls = []
    (tmp_path / "a").touch()
    mode_of = lambda descriptor, real=fcntl.fcntl: real(descriptor, fcntl.F_GETFL) & os.O_ACCMODE  # noqa: E731
    monkeypatch.setattr(sys, "platform", platform)
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda _, command: calls.append(command))
    monkeypatch.setattr(os, "fsync", lambda descriptor: calls.append(mode_of(descriptor)))
    atomic.sync(tmp_path / "a")
    assert set(calls) == {51 if platform == "darwin" else os.O_RDWR}
