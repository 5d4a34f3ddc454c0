"""Builds the JavaScript module and the viewer page with ziglang. Usage: build.py FOLDER."""

import base64
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

WEB = Path(__file__).resolve().parent
KERNELS = WEB.parent
ZIG = [sys.executable, "-m", "ziglang"]
COMPILER = [*ZIG, "c++", "-target", "wasm32-wasi", "-msimd128"]
FLAGS = ["-std=c++17", "-fno-exceptions", "-fno-rtti", "-g0", "-DNDEBUG", "-flto"]
FLAGS += ["-Xclang", "-fmerge-functions"]  # many instances of a template compile to the same code
WARNINGS = ["-Wall", "-Wextra", "-Werror", "-Wno-nullability-completeness"]
EXPORTS = (
    "open",
    "close",
    "get_info",
    "array_count",
    "get_array",
    "get_geometry",
    "get_header",
    "metadata",
    "decoded_size",
    "decode",
)
STACK_BYTES = 1 << 19
SPEED_FLAGS = ["-Os"]
SIZE_FLAGS = ["-Oz", "-Xclang", "-Oz"]  # zig replaces a plain -Oz with -Os
# The loops over pixels are compiled for speed, and everything else for size.
SIMD_KERNELS = ("cpu/tile_decoding", "cpu/reading")
FOR_SPEED = (*SIMD_KERNELS, "reader/scans", "reader/packing", "reader/inflate")
FOR_SIZE = (
    "cpu/scanlines",
    "deflate/*",
    "exr/piz",
    "exr/recipes",
    "png/*",
    "reader/*",
    "web/exports",
)
_LINKER_INPUT = re.compile(r" (\S.*?\.[ao])(?=\s|$)")  # a path may contain spaces
_IMPORT = re.compile(r'(?m)^import [^;]* from "\./(.*)";\n')
_EXPORT = re.compile(r"(?m)^export (\{.*\};\n)?")
_TOP_LEVEL_NAME = re.compile(r"(?m)^(?:export )?(?:async )?(?:function\*?|class|const|let) (\w+)")
# Comments for bundlers start with a single asterisk, and are kept.
_COMMENT = re.compile(r"/\*\*.*?\*/ ?|(?:^| )// [^\n]*", re.DOTALL | re.MULTILINE)


def sources_matching(patterns: tuple[str, ...]) -> list[Path]:
    paths = (path for pattern in patterns for path in sorted(KERNELS.glob(f"{pattern}.cpp")))
    return [path for path in paths if path.stem != "bindings"]


def compile_webassembly(scratch: Path) -> bytes:
    package = (KERNELS.parent / "gpucodec" / "__init__.py").read_text("utf-8")
    version = re.findall(r'__version__ = (".*")', package)[0]
    for_speed = sources_matching(FOR_SPEED)
    for_size = [path for path in sources_matching(FOR_SIZE) if path not in for_speed]

    def compile_together(optimisation: list[str], paths: list[Path]) -> Path:
        source = scratch / f"{paths[0].stem}.cpp"
        source.write_text("".join(f'#include "{path.as_posix()}"\n' for path in paths))
        flags = [*FLAGS, *WARNINGS, *optimisation, f"-DGC_VERSION={version}"]
        flags += ["-DGC_TARGET=wasm"] * (paths[0] in sources_matching(SIMD_KERNELS))
        subprocess.run(
            [*COMPILER, *flags, "-c", source, "-o", source.with_suffix(".o")], check=True
        )
        return source.with_suffix(".o")

    reader = [path for path in for_size if path.parent.name == "reader"]
    units = [[path] for path in for_size if path not in reader]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        jobs = [pool.submit(compile_together, SPEED_FLAGS, [path]) for path in for_speed]
        jobs += [pool.submit(compile_together, SIZE_FLAGS, paths) for paths in (reader, *units)]
    return link([job.result() for job in jobs], scratch / "gpucodec.wasm")


def link(objects: list[Path], output: Path) -> bytes:
    """Links twice: zig finds its runtime libraries, but refuses the flags that save 2 kB."""
    command = [*COMPILER, "-v", "-Os", "-flto", "-s", "-mexec-model=reactor", *map(str, objects)]
    log = subprocess.run([*command, "-o", output], capture_output=True, text=True, check=False)
    if log.returncode:
        raise SystemExit(log.stderr)
    inputs = _LINKER_INPUT.findall(log.stderr.rpartition(f"-o {output}")[2])
    flags = ["-O2", "-s", "--compress-relocations", "-mllvm", "-enable-merge-functions"]
    flags += ["--export-memory", "--entry=_initialize", "--stack-first"]
    flags += ["-z", f"stack-size={STACK_BYTES}", *(f"--export=gpucodec_{name}" for name in EXPORTS)]
    subprocess.run([*ZIG, "wasm-ld", *flags, *inputs, "-o", output], check=True)
    return output.read_bytes()


def bundled(name: str, replaced: dict[str, str], keeps_exports: bool = False) -> str:
    """Joins a module and its imports into one script. `replaced` overrides modules' text."""
    pieces: dict[str, str] = {}

    def add(module: str) -> str:
        text = replaced.get(module) or (WEB / module).read_text("utf-8")
        text = _IMPORT.sub(lambda match: add(match[1]), text)
        is_kept = keeps_exports and module == name
        pieces.setdefault(module, text if is_kept else _EXPORT.sub("", text))
        return ""

    add(name)
    script = "\n".join(pieces.values())
    names = Counter(_TOP_LEVEL_NAME.findall(script))
    if repeated := [name for name, count in names.items() if count > 1]:
        raise SystemExit(f"the modules of {name} share one scope, but repeat {repeated}")
    return without_comments(script)


def without_comments(script: str) -> str:
    """Removes comments, indentation and empty lines."""
    lines = map(str.strip, _COMMENT.sub("", script).splitlines())
    return "".join(f"{line}\n" for line in lines if line)


def page_with(webassembly: bytes) -> str:
    address = f"data:application/wasm;base64,{base64.b64encode(webassembly).decode()}"
    embedded = {"location.mjs": f'const WEBASSEMBLY_URL = new URL("{address}");\n'}
    parts = {
        "STYLE": (WEB / "page.css").read_text("utf-8"),
        "WORKER": '"use strict";\n' + bundled("worker.mjs", embedded),
        "PAGE": '"use strict";\n' + bundled("page.mjs", {}),
    }
    page = (WEB / "page.html").read_text("utf-8")
    return re.sub(r"/\* @(\w+)@ \*/", lambda match: parts[match[1]], page)


def main() -> None:
    folder = Path(sys.argv[1])
    with tempfile.TemporaryDirectory() as scratch:
        webassembly = compile_webassembly(Path(scratch))
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "gpucodec.wasm").write_bytes(webassembly)
    (folder / "gpucodec.mjs").write_text(bundled("gpucodec.mjs", {}, keeps_exports=True), "utf-8")
    shutil.copyfile(WEB / "gpucodec.d.mts", folder / "gpucodec.d.mts")
    (folder / "index.html").write_text(page_with(webassembly), "utf-8")


if __name__ == "__main__":
    main()
