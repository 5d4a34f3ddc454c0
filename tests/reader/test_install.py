"""The library builds and installs with CMake alone, and the manual's example links against it."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest

import gpucodec

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]
EXAMPLE = re.findall(r"```c\n(.*?)```", (ROOT / "docs" / "library.md").read_text(), re.S)[0]
CMAKE = Path(sysconfig.get_path("scripts"), "cmake")
PROJECT = """
cmake_minimum_required(VERSION 3.18)
project(example C)
find_package(gpucodec REQUIRED)
add_executable(example example.c)
target_link_libraries(example gpucodec::gpucodec)
"""


def output_of(*command, **environment):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, env=os.environ | environment
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize(("compiler", "is_shared"), [("g++", True), ("clang++", False)])
def test_it_installs_and_links(compiler, is_shared, need, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pkg_config, c_compiler = need(program="pkg-config"), need(program="cc")
    flags = ["-DGPUCODEC_WERROR=ON", "-DCMAKE_DISABLE_FIND_PACKAGE_Python=ON"]
    flags += [f"-DCMAKE_CXX_COMPILER={need(program=compiler)}", f"-DBUILD_SHARED_LIBS={is_shared}"]
    # As deep as the package's own build folder, so that ccache can reuse its objects.
    shutil.rmtree(build := ROOT / "build" / f"install-{compiler}", ignore_errors=True)
    output_of(CMAKE, "-S", ROOT, "-B", build, *flags)
    output_of(CMAKE, "--build", build, "--parallel", 2)
    output_of(CMAKE, "--install", build, "--prefix", prefix := tmp_path / "prefix")
    libraries = next(prefix.glob("lib*"))
    if is_shared and sys.platform == "linux":
        header = (prefix / "include" / "gpucodec.h").read_text()
        declared = re.findall(r"(?m)^GPUCODEC_API [^(]*?(gpucodec_\w+)\(", header)
        listed = output_of(
            need(program="nm"), "-D", "--defined-only", libraries / "libgpucodec.so.1"
        )
        assert sorted(line.split()[-1] for line in listed.splitlines()) == sorted(declared)

    Path("example.c").write_text(EXAMPLE)
    Path("CMakeLists.txt").write_text(PROJECT)
    gpucodec.imwrite("a.jpg", np.float16([[1, 2.5, -4]]))
    found = output_of(
        pkg_config, "--cflags", "--libs", "gpucodec", PKG_CONFIG_PATH=f"{libraries}/pkgconfig"
    )
    strict = "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"
    output_of(c_compiler, *strict, "example.c", *found.split(), "-o", "example")
    output_of(CMAKE, "-S", ".", "-B", "user", f"-DCMAKE_PREFIX_PATH={prefix}")
    output_of(CMAKE, "--build", "user")
    for program in ("./example", "user/example"):
        assert output_of(program, "a.jpg") == "image: 3 x 1, up to 2.5\n"
    source = Path(__file__).with_name("callbacks.cpp")
    output_of(need(program=compiler), source, *found.split(), "-o", "callbacks")
    assert output_of("sh", "-c", "./callbacks <a.jpg") == "7 7 7 0 "
    tests = Path(__file__).with_name("test_command.py")
    output_of(
        sys.executable, "-m", "pytest", tests, GPUCODEC_DECODE=f"{prefix}/bin/gpucodec-decode"
    )


def test_add_subdirectory_leaves_the_parent_project_alone(tmp_path):
    (tmp_path / "own.c").write_text("int own;")
    (tmp_path / "CMakeLists.txt").write_text(f"""
        cmake_minimum_required(VERSION 3.18)
        project(parent C)
        add_subdirectory("{ROOT.as_posix()}" gpucodec)
        foreach(name engine reader originals portable_reading)
          add_library(${{name}} own.c)
        endforeach()
        target_link_libraries(engine gpucodec::gpucodec)
        get_target_property(type engine TYPE)
        message(STATUS "<${{type}}><${{CMAKE_BUILD_TYPE}}>")
    """)
    assert "<STATIC_LIBRARY><>" in output_of(CMAKE, "-S", tmp_path, "-B", tmp_path / "build")
