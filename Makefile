PYTHON ?= python3
FUZZ_SECONDS ?= 600
export PYTEST_ADDOPTS

BIN := .venv/bin
FUZZ_BIN := .venv-fuzz/bin
BUILD_TOOLS := scikit-build-core nanobind cmake ninja
KERNELS := $(wildcard kernels/*/*.h kernels/*/*.cpp kernels/*/*.cu)
INPUTS := pyproject.toml CMakeLists.txt $(KERNELS) $(wildcard kernels/*/*.py*)
INSTALL := install --quiet --no-build-isolation --editable
# The emulated CUDA tests need the real CuPy and nvImageCodec, though no GPU.
TEST_EXTRAS ?= dev$(if $(filter Linux,$(shell uname -s)),$(shell echo ,cuda13))
FUZZERS := $(addprefix fuzz-,scanlines tiles radiance container tables video)

.PHONY: demo setup test lint sanitize installs fuzz $(FUZZERS) clean

demo: .venv/.core
	$(BIN)/gpucodec demo --output demo --force

setup: .venv/.dev

test: .venv/.dev
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/clang-format --dry-run --Werror $(KERNELS) tests/fuzz/*.cpp tests/emulation/*.h

.venv/.tools .venv-fuzz/.tools:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --upgrade pip $(BUILD_TOOLS)
	touch $@

.venv/.core .venv/.dev: .venv/.tools $(INPUTS)
	@echo "Compiling the kernels takes about a minute."
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/pip $(INSTALL) \
		".$(if $(filter %.dev,$@),[$(TEST_EXTRAS)])" --config-settings build-dir=build/core
	touch $@ .venv/.core

# The CUDA kernels, emulated under ASan and UBSan, on good and on damaged tiles.
sanitize: .venv/.dev
	GPUCODEC_SANITIZE=1 ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$(g++ -print-file-name=libasan.so) $$(g++ -print-file-name=libstdc++.so)" \
		$(BIN)/python -m pytest --capture=sys -m emulated -k ascending \
		tests/backends/test_kernels.py tests/backends/test_tiles.py

# Needs Clang and its sanitizer runtimes. `make -j2 fuzz` runs two targets at a time.
fuzz: $(FUZZERS)

.venv-fuzz/.built: .venv-fuzz/.tools $(INPUTS) $(wildcard tests/fuzz/*.cpp)
	$(FUZZ_BIN)/pip install --quiet atheris
	CXX=clang++ PATH="$(CURDIR)/$(FUZZ_BIN):$$PATH" $(FUZZ_BIN)/pip $(INSTALL) . \
		--config-settings build-dir=build/fuzz --config-settings cmake.define.GPUCODEC_FUZZ=ON
	touch $@

FUZZ_FLAGS = build/corpus/$* -artifact_prefix=build/$*- -max_total_time=$(FUZZ_SECONDS) \
	-timeout=20 -malloc_limit_mb=512 -verbosity=0 -print_funcs=0 -print_final_stats=1

fuzz-scanlines fuzz-tiles: fuzz-%: .venv-fuzz/.built
	mkdir -p build/corpus/$*
	build/fuzz/fuzz_$* $(FUZZ_FLAGS) -len_control=0

fuzz-radiance fuzz-container fuzz-tables fuzz-video: fuzz-%: .venv-fuzz/.built
	mkdir -p build/corpus/$*
	ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$($(FUZZ_BIN)/python -c 'import atheris; print(atheris.path())')/asan_with_fuzzer.so" \
		$(FUZZ_BIN)/python tests/fuzz/parsers.py $* $(FUZZ_FLAGS)

installs: .venv/.dev
	.ci/installs

clean:
	rm -rf .venv .venv-fuzz build dist demo
