"""The GPU check and the GPU benchmark work, and cannot pass without a GPU."""

import importlib
import inspect
import os
import subprocess
import sys
from pathlib import Path

import imagecodecs
import integers
import pictures
import pytest
from emulation import nvcomp_standin

import gpucodec
from gpucodec.backends.cuda import codecs

ROOT = Path(__file__).parents[1]
NO_GPU = os.environ | {"CUDA_VISIBLE_DEVICES": ""}


@pytest.fixture
def script(monkeypatch, need):
    need("resource")  # which Windows lacks
    monkeypatch.syspath_prepend(ROOT / "bench")
    return importlib.import_module


@pytest.fixture
def folder(tmp_path):
    gpucodec.write_hdr(tmp_path / "photo.hdr", pictures.photo(64, 72))
    imagecodecs.imwrite(tmp_path / "a_rgb.png", integers.smooth(64, 72, "uint8", 3))
    imagecodecs.imwrite(tmp_path / "a_depth.png", integers.depth(64, 72))
    return tmp_path


def test_without_a_gpu_every_step_runs_and_fails(tmp_path):
    command = [sys.executable, ROOT / "bench/gpu_check.py"]
    assert subprocess.run(command, cwd=tmp_path, env=NO_GPU, capture_output=True).returncode == 1
    report = (tmp_path / "gpu-check.md").read_text()
    assert report.startswith("# GPU check (gpucodec): FAILED") and "| passed |" not in report
    assert report.count("| FAILED |") >= 4 and "GPUCODEC_REQUIRE_GPU is set, but" in report
    assert str(ROOT) not in report


def test_a_step_that_crashes_hangs_or_proves_nothing_does_not_stop_the_next(script):
    check, saved = script("gpu_check"), []
    programs = {
        "crash": "import os; print('done', flush=True); os.abort()",
        "no evidence": "print('```')",
        "hang": "import time; print('done', flush=True); time.sleep(999)",
        "good": "print('done')",
    }
    steps = [check.Step(n, [sys.executable, "-c", p], 0.7, "done") for n, p in programs.items()]
    steps[1:3] = [step._replace(reserved=0) for step in steps[1:3]]
    assert not check.run_all(steps, 8, {}, lambda results: saved.append(dict(results)))
    assert [each.verdict for each in saved[-1].values()] == ["FAILED"] * 3 + ["passed"]
    assert len(saved) == 5 and "unfinished" in check.report(saved[0], False)
    assert "````text\n```\n" in check.report(saved[-1], False)


def test_the_sanitizer_is_given_every_kernel(script, monkeypatch):
    check = script("gpu_check")
    monkeypatch.setattr(check, "_find_sanitizer", lambda: "compute-sanitizer")
    command = check.steps_for(None, False)[3].command
    texts = "".join(path.read_text() for path in ROOT.glob("kernels/cuda/*.cu"))
    assert command.count("--kernel-name") == texts.count("__global__")
    assert "kne=decode_tiles" in command


@pytest.mark.emulated
def test_pictures_cross_between_the_backends(script, emulate, folder, capsys, monkeypatch):
    emulate()
    steps = script("helpers.gpu_steps")
    monkeypatch.delitem(steps.SETTINGS, "float16")  # the demo's scene would be slow here
    assert steps.pictures(folder)
    printed = capsys.readouterr().out
    assert printed.count("| photo.hdr") == 5 and "| a_depth.png" in printed


@pytest.mark.emulated
@pytest.mark.parametrize("bypassed", ["encode_jpeg", "encode_jpeg2000", "decode_jpeg2000"])
def test_the_check_notices_if_nvimgcodec_did_not_do_the_work(
    script, emulate, monkeypatch, bypassed
):
    emulate()
    cross_check, arrays = script("helpers.gpu_steps").cross_check, {"image": pictures.photo(40, 48)}
    cross_check(arrays, {"profile": "paper"})
    calls = {name: getattr(codecs, name) for name in ("_encode", "_decode", bypassed)}

    def unrecorded(*arguments):
        with monkeypatch.context() as patches:
            patches.setattr(codecs, "_encode", calls["_encode"])
            patches.setattr(codecs, "_decode", calls["_decode"])
            return calls[bypassed](*arguments)

    monkeypatch.setattr(codecs, bypassed, unrecorded)
    with pytest.raises(RuntimeError, match=r"nvJPEG(2000)? did not"):
        cross_check(arrays, {"profile": "paper"})


@pytest.mark.emulated
def test_the_benchmark_checks_each_round_trip(script, emulate, folder, monkeypatch, capsys):
    cupy = emulate()
    monkeypatch.setitem(sys.modules, "nvidia.nvcomp", nvcomp_standin)
    benchmark = script("gpu")
    assert benchmark.run(folder, benchmark.REHEARSAL)
    printed = capsys.readouterr().out
    assert printed.count("| nvCOMP") == printed.count("| nvJPEG2000") == 6

    monkeypatch.setitem(sys.modules, "nvidia.nvcomp", None)
    monkeypatch.setattr(benchmark.gpu_codecs, "_to_device", lambda a: cupy.zeros(a.shape, a.dtype))
    figures, failures = benchmark.measure(
        "RGBE", {"image": pictures.photo(80, 48).reshape(2, 40, 48, 4)}, 1
    )
    assert "did not round-trip" in failures["a plain copy"] and "a plain copy" not in figures
    assert failures["nvCOMP ANS"] == "not installed"


def test_the_stand_in_for_nvcomp_offers_nothing_that_nvcomp_lacks(need):
    real = need(module="nvidia.nvcomp")
    assert all(hasattr(real.Array, name) for name in ("buffer_size", "__cuda_array_interface__"))
    pairs = [(nvcomp_standin.as_array, real.as_array)]
    for name in ("__init__", "encode", "decode"):
        pairs.append((getattr(nvcomp_standin.Codec, name), getattr(real.Codec, name)))
    for ours, theirs in pairs:
        parameters = set(inspect.signature(ours).parameters)
        assert all(f"{name}: " in theirs.__doc__ for name in parameters)
    assert all(
        f"{name} algorithm" in real.Codec.__init__.__doc__ for name in nvcomp_standin.DATA_TYPES
    )


def test_a_fallback_fails_a_test_even_if_its_warning_is_hidden(tmp_path):
    test = """
import warnings
from gpucodec.backends.cuda import runtime

def test_hidden():
    with warnings.catch_warnings(action="ignore"):
        runtime.warn_once("the GPU failed", Exception())
"""
    (tmp_path / "test_hidden.py").write_text(test)
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests")}
    command = [sys.executable, "-m", "pytest", "-p", "conftest"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 1 and "fallbacks to the host: ['the GPU failed" in done.stdout
