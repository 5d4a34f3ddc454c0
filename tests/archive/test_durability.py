"""Tests that no data is lost to a full disk, a kill, Ctrl-C, --rm or a failing cluster."""

import errno
import json
import os
import pty
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pictures
import pytest

import gpucodec
from gpucodec.archive import contents, removal
from gpucodec.system import atomic

FILE = pictures.packed_file(pictures.photo(200, 300))
COMMAND = [sys.executable, "-m", "gpucodec"]
MAIN = "from gpucodec.cli import app\napp('encode in -o out --rm'.split())"


def archive(folder, count):
    (folder / "in").mkdir()
    for number in range(count):
        (folder / f"in/{number}.hdr").write_bytes(FILE + b"%d" % number)


def check_outputs(folder):
    """Checks that every output in the folder is complete and correct, and returns their count."""
    found = list(folder.glob("out/*"))
    for path in found:
        assert gpucodec.decompress(path.read_bytes()) == FILE + path.name.split(".")[0].encode()
    return len(found)


def wait_for_outputs(folder, count, process):
    while len(list(folder.glob("out/*"))) < count:
        assert process.poll() is None
        time.sleep(0.005)


@pytest.mark.parametrize("nameless", [True, False])
@pytest.mark.parametrize("links", [True, False])
def test_new_files_are_written_atomically(tmp_path, monkeypatch, nameless, links):
    def refuse(*_, **__):
        raise OSError(errno.EPERM, "no links here")

    if not nameless or not links:
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    if not links:
        monkeypatch.setattr(os, "link", refuse)
    path = tmp_path / ("n" * 250)
    atomic.write(path, b"one", overwrite=False)
    with pytest.raises(FileExistsError):
        atomic.write(path, b"two", overwrite=False)
    with pytest.raises(KeyboardInterrupt), atomic.new_file(path, overwrite=True) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert path.read_bytes() == b"one"
    atomic.write(path, b"three", overwrite=True, like=atomic.Status(1, 10**18))
    assert (path.read_bytes(), path.stat().st_mtime_ns) == (b"three", 10**18)
    assert list(tmp_path.iterdir()) == [path]


def test_a_full_disk(python, tmp_path):
    archive(tmp_path, 2)
    python(
        "import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))\n" + MAIN,
        status=1,
    )
    assert check_outputs(tmp_path) == 0 and len(os.listdir(tmp_path / "in")) == 2


def test_a_read_only_folder(python, tmp_path):
    archive(tmp_path, 2)
    (tmp_path / "out").mkdir(mode=0o555)
    tmp_path.chmod(0o755)
    script = """
import os, gpucodec.cli
gpucodec.cli.app("encode in -o warm".split(), standalone_mode=False)  # loads modules in time
if os.getuid() == 0:
    os.setuid(65534)
import sys; sys.stderr = sys.stdout
"""
    assert python(script + MAIN, status=1).count("Permission denied") == 2
    assert check_outputs(tmp_path) == 0 and len(os.listdir(tmp_path / "in")) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a hidden temporary file stays")
def test_kill_in_mid_write(python, tmp_path):
    archive(tmp_path, 1)
    python(
        "import os\nos.fsync = lambda _: os.kill(os.getpid(), 9)\n" + MAIN, status=-signal.SIGKILL
    )
    assert not os.listdir(tmp_path / "out") and os.listdir(tmp_path / "in") == ["0.hdr"]
    python(MAIN)
    assert check_outputs(tmp_path) == 1 and not os.listdir(tmp_path / "in")


def test_ctrl_c_on_a_terminal_with_its_bar(tmp_path):
    archive(tmp_path, 300)
    ours, theirs = pty.openpty()
    process = subprocess.Popen(
        [*COMMAND, "encode", "in", "-o", "out"],
        cwd=tmp_path,
        stdout=theirs,
        stderr=theirs,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_for_outputs(tmp_path, 3, process)
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130 and 3 <= check_outputs(tmp_path) < 300
    os.set_blocking(ours, False)
    screen = os.read(ours, 1 << 16)
    assert b"pictures in" in screen and b"interrupted" in screen and b"Traceback" not in screen


def test_one_thread_codes_the_next_file_while_the_last_one_syncs(run, tmp_path, monkeypatch):
    archive(tmp_path, 2)
    compress, coding, both_syncing = contents.encode, threading.Lock(), threading.Barrier(2)

    def compress_alone(*arguments, **options):
        assert coding.acquire(blocking=False)
        coded = compress(*arguments, **options)
        coding.release()
        return coded

    monkeypatch.setattr(contents, "encode", compress_alone)
    monkeypatch.setattr(os, "fsync", lambda _: both_syncing.wait(60))
    run("encode", "in", "-o", "out", "--threads", "1")
    assert check_outputs(tmp_path) == 2


def test_rm_syncs_and_reads_back_before_it_deletes(run, tmp_path, monkeypatch):
    archive(tmp_path, 1)
    steps = []
    for owner, name in ((atomic, "sync"), (contents, "decompress"), (removal, "_remove_unchanged")):
        real = getattr(owner, name)
        monkeypatch.setattr(
            owner, name, lambda *a, n=name, f=real, **k: steps.append(n) or f(*a, **k)
        )
    run("encode", "in", "-o", "out", "--rm")
    assert steps == ["sync", "decompress", "_remove_unchanged"] and not os.listdir("in")


@pytest.mark.parametrize("failure", ["output rots", "other output", "original grows"])
def test_rm_keeps_the_original_after_any_failure(run, tmp_path, monkeypatch, failure):
    def inject_failure(path):
        if failure == "original grows":
            Path("in/0.hdr").write_bytes(FILE + b"00")
        else:
            path.write_bytes(
                path.read_bytes()[:-1] if "rots" in failure else gpucodec.compress(FILE)
            )

    archive(tmp_path, 1)
    monkeypatch.setattr(atomic, "sync", inject_failure)
    run("encode", "in", "-o", "out", "--rm", status=1)
    assert os.listdir("in") == ["0.hdr"]


def test_a_cluster_survives_a_killed_worker(tmp_path, need):
    distributed = need(module="distributed")
    archive(tmp_path, 60)
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            local_directory=tmp_path,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        victim = min(client.run(os.getpid).values())
        flags = ["--rm", "--json", "--scheduler", cluster.scheduler_address]
        process = subprocess.Popen(
            [*COMMAND, "encode", "in", "-o", "out", *flags], cwd=tmp_path, stdout=subprocess.PIPE
        )
        wait_for_outputs(tmp_path, 8, process)
        os.kill(victim, signal.SIGKILL)
        assert os.listdir(tmp_path / "in")
        summary = json.loads(process.communicate(timeout=120)[0])["summary"]
    assert (process.returncode, summary["failed"], summary["removed"]) == (0, 0, 60)
    assert check_outputs(tmp_path) == 60 and not os.listdir(tmp_path / "in")
