"""Test helpers that create uniquely identifiable files, and track which contents a folder has.

The model shares no code with `archive/`. It searches the bytes on disk for embedded JPEG files, so
that gpucodec's own reader does not decide what a video contains.
"""

import contextlib
import functools
import io
import json
import os
import re
import shutil
from pathlib import Path
from unittest import mock

import exr_files
import numpy as np
import pictures
import videos
from typer.testing import CliRunner

import gpucodec
from gpucodec.cli import app

SOUND, NOTES = b"the sound of " * 9, b"an attachment " * 9
_MARKED = re.compile(rb"<content \d+>")
_JPEG = re.compile(rb"\xff\xd8\xff")


@functools.cache
def original(number, suffix=".hdr"):
    """Returns an original file with unique bytes. The file's trailing bytes identify it."""
    if suffix == ".npy":
        np.save(file := io.BytesIO(), pictures.scene(3, 4, number))
        return file.getvalue() + b"<content %d>" % number
    if suffix == ".exr":
        channels = exr_files.colours(pictures.scene(9, 30, number))
        return (
            exr_files.written(channels, ["ZIP", "PIZ", "B44"][number % 3])
            + b"<content %d>" % number
        )
    return pictures.flat_file(pictures.noise(3, 4, number)) + b"<content %d>" % number


@functools.cache
def stored(number, suffix=".hdr"):
    profile = "compact" if suffix == ".hdr" else "float"
    return gpucodec.compress(original(number, suffix), profile=profile, threads=1)


def image(number):
    """Returns an image for a video writer. The image's header identifies it."""
    return gpucodec.HdrImage(pictures.noise(3, 4, number), f"#?RADIANCE\n<content {number}>\n")


def video(numbers, names, other_track=(), sound=False, attachment=False):
    frames = [videos.labelled(stored(n), at, names[at]) for at, n in enumerate(numbers)]
    second = [videos.labelled(stored(n), at, names[at]) for at, n in enumerate(other_track)]
    return videos.matroska(
        frames,
        second_track=second,
        sound=SOUND if sound else b"",
        after=videos.attachment(NOTES) if attachment else b"",
    )


def is_original(data):
    return data.startswith((b"#?RADIANCE", b"\x93NUMPY", b"v/1"))


@functools.lru_cache(4096)
def contents_in(data):
    """Returns all the contents that a user could recover from a file's bytes."""
    found = {marker for marker in (SOUND, NOTES) if marker in data}
    if is_original(data):
        return frozenset([data] if _MARKED.search(data) else [])
    for start in _JPEG.finditer(data):
        with contextlib.suppress(gpucodec.Error):
            found |= contents_in(
                gpucodec.decompress(videos.jpeg_at(data, start.start()), threads=1)
            )
    return frozenset(found)


def snapshot(root):
    """Maps each entry under the folder to a file's bytes and time, or to a link's target."""
    found = {}
    for folder, folders, names in os.walk(root):
        for path in (Path(folder, name) for name in (*folders, *names)):
            if path.is_symlink():
                found[path] = os.readlink(path)
            elif path.is_file():
                found[path] = path.read_bytes(), path.stat().st_mtime_ns, path.stat().st_ino
    return found


def contents_of(entries):
    return frozenset().union(*(contents_in(e[0]) for e in entries if not isinstance(e, str)))


def invoke(*words):
    """Runs a command, and returns the exit status and the report's list of files."""
    result = CliRunner().invoke(app, [*map(str, words), "--json"], catch_exceptions=False)
    assert "unexpected" not in result.output and "Traceback" not in result.output, result.output
    return result.exit_code, json.loads(result.stdout)["files"] if result.stdout else []


def invoke_quietly(*words):
    """Runs a command and returns the exit status.

    Standard output is not captured, so two commands can run concurrently.
    """
    return app([*map(str, words), "--quiet"], standalone_mode=False)


def empty(folder):
    for path in folder.iterdir():
        shutil.rmtree(path) if path.is_dir() else path.unlink()


@contextlib.contextmanager
def before_each_operation(hook, names):
    """Calls the hook before every call to the named functions of `os`."""

    def hooked(real):
        def operation(*arguments, **options):
            hook()
            return real(*arguments, **options)

        return operation

    with contextlib.ExitStack() as stack:
        for name in names:
            stack.enter_context(mock.patch.object(os, name, hooked(getattr(os, name))))
        yield
