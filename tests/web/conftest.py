import contextlib
import functools
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from browser import BROWSERS

sys.path.append(str(Path(__file__).parents[1] / "reader"))  # the C library is the reference here
sys.path.append(str(Path(__file__).parents[1] / "formats"))  # for the variants of Matroska


@pytest.fixture(scope="session")
def built(need):
    folder = Path(__file__).parents[2] / "build" / "web"
    need(fact=((folder / "index.html").exists(), "`make web` has not been run"))
    return folder


@pytest.fixture
def report_on(built, need, tmp_path):
    """Returns a function that runs one of this folder's scripts on files, and parses its JSON."""

    def run_script(name, files):
        paths = [tmp_path / str(number) for number in range(len(files))]
        for path, data in zip(paths, files, strict=True):
            path.write_bytes(data)
        command = [need(program="node"), Path(__file__).with_name(name), built / "gpucodec.mjs"]
        return json.loads(subprocess.check_output([*command, *paths]))

    return run_script


@pytest.fixture
def node(built, need, tmp_path):
    """Runs a script in which `bytes` holds a file's contents."""

    def execute(script, data=b""):
        (tmp_path / "a.jpg").write_bytes(data)
        preamble = f"""
            import assert from "node:assert/strict";
            import {{ openAsBlob, readFileSync }} from "node:fs";
            import * as gpucodec from "{(built / "gpucodec.mjs").as_uri()}";
            const {{ open, openVideo }} = gpucodec, bytes = readFileSync("a.jpg");
        """
        command = [need(program="node"), "--expose-gc", "--input-type=module"]
        subprocess.run([*command, "-e", preamble + script], cwd=tmp_path, check=True)

    return execute


@pytest.fixture(scope="module")
def start_browser(need, tmp_path_factory):
    """Starts each browser once, when a test first asks for it."""
    with contextlib.ExitStack() as cleanup:

        @functools.cache
        def start(name):
            running = BROWSERS[name](tmp_path_factory.mktemp(name))
            cleanup.callback(running.close)
            running.start(need)
            return running

        yield start


@pytest.fixture
def browser(request, start_browser):
    return start_browser(getattr(request, "param", "chromium"))


@pytest.fixture
def page(browser, built, tmp_path):
    """Loads the page from an otherwise empty folder. It must not throw, or contact a server."""
    browser.visit(tmp_path / shutil.copy(built / "index.html", tmp_path))

    def show(data, name="a.jpg", how=browser.choose):
        (tmp_path / name).write_bytes(data)
        how(tmp_path / name)

    browser.show = show
    yield browser
    assert not browser.errors()
