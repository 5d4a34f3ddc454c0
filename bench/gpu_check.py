"""Checks the CUDA backend on this machine's GPU, and writes a report to attach to an issue.

It needs no network, and only gpucodec, its CUDA extra and pytest. Unless it is a rehearsal,
the exit status is 0 only if a GPU passed every step.
"""

import argparse
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
PASSED, FAILED, SKIPPED, PENDING = "passed", "FAILED", "skipped", "not run"
_MOST_CHARACTERS = 12_000  # of one step's output
_KERNEL = re.compile(r"__global__ void __launch_bounds__\(\d+\)\s+(\w+)")


class Step(NamedTuple):
    title: str
    command: list[str] | None  # None if its tool is not installed
    reserved: float  # the share of the time limit that earlier steps must leave for it
    evidence: str  # a pattern that its output must contain, besides an exit status of 0


class Result(NamedTuple):
    verdict: str = PENDING
    seconds: float = 0
    output: str = ""


def steps_for(pictures: Path | None, is_rehearsal: bool) -> list[Step]:
    common = [*[str(pictures)] * bool(pictures), *["--rehearse"] * is_rehearsal]

    def own(step: str) -> list[str]:
        return [sys.executable, str(ROOT / "bench/gpu_check.py"), *common, "--step", step]

    def sanitized(tool: str, summary: str) -> Step:
        command = None
        if (program := _find_sanitizer()) and not is_rehearsal:
            # CuPy and nvImageCodec probe the driver with calls that are meant to fail.
            command = [
                program,
                "--tool",
                tool,
                "--error-exitcode",
                "1",
                "--report-api-errors",
                "no",
            ]
            for source in sorted(ROOT.glob("kernels/cuda/*.cu")):
                for kernel in _KERNEL.findall(source.read_text()):
                    command += ["--kernel-name", f"kne={kernel}"]
            command += own("every_kernel")
        return Step(f"4. compute-sanitizer: {tool}", command, 0.06, summary)

    tests = [sys.executable, "-m", "pytest", "-m", "device and not slow and not web", "--tb=short"]
    benchmark = [sys.executable, str(ROOT / "bench/gpu.py"), *common, "--short"]
    return [
        Step("1. Versions, the device and the self-checks", own("environment"), 0, "self-check"),
        Step("2. The tests", [*tests, "-p", "no:cacheprovider"], 0.25, r"\d+ passed"),
        Step("3. Pictures across backends", own("pictures"), 0.08, "decoded exactly"),
        sanitized("memcheck", "ERROR SUMMARY: 0 errors"),
        sanitized("racecheck", r"RACECHECK SUMMARY: .*\(0 errors"),
        Step("5. A short benchmark", benchmark, 0.15, "a plain copy"),
    ]


def _find_sanitizer() -> str | None:
    toolkit = Path(os.environ.get("CUDA_PATH", "/usr/local/cuda"))
    folders = [os.environ.get("PATH", ""), str(toolkit / "bin")]
    return shutil.which("compute-sanitizer", path=os.pathsep.join(folders))


def run_step(step: Step, seconds: float, environment: dict[str, str]) -> Result:
    """Runs a step in its own process, so that a crash or a hang ends only that step."""
    if step.command is None:
        return Result(SKIPPED, 0, "compute-sanitizer is not installed, or has no GPU to run on.")
    start = time.monotonic()
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
        # Its own process group lets us end the program that compute-sanitizer started, too.
        process = subprocess.Popen(
            step.command, cwd=ROOT, env=environment, process_group=0, **streams
        )
        try:
            ending = f"The exit status was {process.wait(seconds)}."
        except subprocess.TimeoutExpired:
            ending = f"It was stopped after {seconds:.0f} s; --minutes gives it more time."
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
        log.seek(0)
        output = log.read().strip()
    if process.returncode == 0 and re.search(step.evidence, output):
        return Result(PASSED, time.monotonic() - start, output)
    return Result(FAILED, time.monotonic() - start, f"{output}\n\n{ending}".strip())


def _as_code_block(text: str) -> str:
    text = text.replace(str(ROOT), ".").replace(f"{Path.home()}{os.sep}", f"~{os.sep}")
    if len(text) > _MOST_CHARACTERS:
        half = _MOST_CHARACTERS // 2
        text = f"{text[:half]}\n[...]\n{text[-half:]}"
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}text\n{text}\n{fence}"


def has_passed(results: dict[str, Result]) -> bool:
    return all(result.verdict in (PASSED, SKIPPED) for result in results.values())


def report(results: dict[str, Result], is_rehearsal: bool) -> str:
    verdicts = {result.verdict for result in results.values()}
    verdict = FAILED if FAILED in verdicts else "unfinished" if PENDING in verdicts else PASSED
    title = "Rehearsal of the GPU check, with no GPU" if is_rehearsal else "GPU check"
    lines = [f"# {title} (gpucodec): {verdict}", "", "| step | result | seconds |", "|---|---|--:|"]
    lines += [f"| {name} | {each.verdict} | {each.seconds:.0f} |" for name, each in results.items()]
    for name, result in results.items():
        if result.output:
            lines += ["", f"## {name}", "", _as_code_block(result.output)]
    return "\n".join(lines) + "\n"


def run_all(
    steps: list[Step],
    seconds: float,
    environment: dict[str, str],
    save: Callable[[dict[str, Result]], object],
) -> bool:
    """Runs every step within that time, and saves the results after each."""
    deadline = time.monotonic() + seconds
    results = {step.title: Result() for step in steps}
    save(results)
    for number, step in enumerate(steps):
        print(f"{step.title} ... ", end="", flush=True)
        reserved = seconds * sum(later.reserved for later in steps[number + 1 :] if later.command)
        results[step.title] = run_step(step, deadline - reserved - time.monotonic(), environment)
        save(results)
        print(results[step.title].verdict, flush=True)
    return has_passed(results)


def _run_own_step(name: str, pictures: Path | None, is_rehearsal: bool) -> bool:
    # Imported here, so that a broken installation still gets a report.
    from helpers import gpu_steps, rehearsal

    import gpucodec

    if is_rehearsal:
        rehearsal.start()
    try:
        return gpu_steps.STEPS[name](pictures)
    except gpucodec.BackendUnavailableError as error:
        sys.exit(str(error))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "pictures",
        type=Path,
        nargs="?",
        help="a folder of real pictures; by default the demo's scene",
    )
    parser.add_argument("-o", "--output", type=Path, default=Path("gpu-check.md"))
    parser.add_argument("--minutes", type=float, default=7.8, help="the limit for all steps")
    parser.add_argument("--rehearse", action="store_true", help="use the emulation, and no GPU")
    parser.add_argument("--step", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    pictures = arguments.pictures and arguments.pictures.resolve()
    if pictures and not pictures.is_dir():
        parser.error(f"{arguments.pictures} is not a folder")
    if arguments.step:
        sys.exit(not _run_own_step(arguments.step, pictures, arguments.rehearse))

    # The tests on real files take too long, and without PyTorch or FFmpeg others may skip.
    unwanted = ("GPUCODEC_CORPUS", "GPUCODEC_NO_SKIPS", "GPUCODEC_REQUIRE_GPU")
    environment = {name: value for name, value in os.environ.items() if name not in unwanted}
    environment |= {"PYTHONUNBUFFERED": "1", "CUDA_DEVICE_MAX_CONNECTIONS": "32"}
    environment |= (
        {"CUDA_VISIBLE_DEVICES": ""} if arguments.rehearse else {"GPUCODEC_REQUIRE_GPU": "1"}
    )

    def save(results: dict[str, Result]) -> None:
        arguments.output.write_text(report(results, arguments.rehearse), "utf-8")

    steps = steps_for(pictures, arguments.rehearse)
    is_passed = run_all(steps, 60 * arguments.minutes, environment, save)
    print(f"The report is in {arguments.output}. Please attach it to an issue, whatever it says.")
    sys.exit(not is_passed)


if __name__ == "__main__":
    main()
