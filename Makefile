PYTHON ?= python3
CMAKE ?= cmake
FUZZ_SECONDS ?= 600
SOAK_EXAMPLES ?= 5000
export PYTEST_ADDOPTS

BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal
FUZZ_BIN := .venv-fuzz/bin
BUILD_TOOLS := scikit-build-core nanobind cmake ninja
KERNELS := $(wildcard kernels/*/*.h kernels/*/*.cpp kernels/*/*.cu)
# An editable install lists the package's files, so it is made again when a folder changes.
FOLDERS := $(dir $(wildcard gpucodec/__init__.py gpucodec/*/__init__.py gpucodec/*/*/__init__.py))
INPUTS := pyproject.toml CMakeLists.txt $(KERNELS) $(wildcard kernels/*/*.py* kernels/*/*.cmake) $(FOLDERS)
INSTALL := install --quiet --no-build-isolation --editable
# The emulated CUDA tests need the real CuPy and nvImageCodec, though no GPU.
CUDA_EXTRA := $(if $(filter Linux,$(shell uname -s)),cuda13)
TEST_EXTRAS ?= dev$(if $(CUDA_EXTRA),$(shell echo ,$(CUDA_EXTRA)))
PARSERS := radiance container tables chunks exr png arrays video deflaters
FUZZERS := $(addprefix fuzz-,reader reader32 scanlines tiles $(PARSERS))
WITH_SANITIZERS = PYTHONPATH=.:tests ASAN_OPTIONS=detect_leaks=0 \
	LD_PRELOAD="$$($(FUZZ_BIN)/python -c 'import atheris; print(atheris.path())')/asan_with_fuzzer.so"
# Runs a quiet command, and prints a dot every two seconds until its shell ends.
with_dots = (while sleep 2 && kill -0 $$$$ 2>/dev/null; do printf .; done) & dots=$$!; \
	$(1); status=$$?; kill $$dots; echo; exit $$status
# Runs a verbose pip, and shows only its downloads and Ninja's steps; after a failure, all of its log.
with_progress = { $(1) 2>&1 || echo FAILED; } | tee .venv/install.log | \
	grep --line-buffered -E '^ *(Collecting|\[[0-9]+/[0-9]+\]|Successfully installed)' | \
	while read -r line; do printf '  %.96s\n' "$$(echo "$$line" | sed 's|CXX object CMakeFiles/||')"; done; \
	[ "$$(tail -n 1 .venv/install.log)" != FAILED ] || { cat .venv/install.log; exit 1; }

.PHONY: demo setup library web test-web lint-web test gpu-check slow soak lint sanitize sanitize-recipes neon oldest installs without-tools fuzz $(FUZZERS) clean

demo: .venv/.core
	$(BIN)/gpucodec demo --output demo --force
	@echo
	@echo "To run the command yourself, enter this environment:  . $(BIN)/activate"
	@echo "Then try:  gpucodec info demo/scene.hdr.jpg   or   gpucodec encode --help"

setup: .venv/.dev

# The C library and gpucodec-decode, in build/library. It needs CMake and a compiler, and no Python.
library:
	$(CMAKE) -S . -B build/library
	$(CMAKE) --build build/library --parallel
	@echo "To install them:  cmake --install build/library --prefix FOLDER"

# The JavaScript module and the viewer page, in build/web.
web: build/web/index.html

build/web/index.html: .venv-web/.tools $(KERNELS) $(wildcard kernels/web/*.*) gpucodec/__init__.py
	@echo "Compiling to WebAssembly. The first time, that takes a minute or two..."
	@$(call with_dots,.venv-web/bin/python kernels/web/build.py $(@D))
	@echo "Open $@ in a browser, or import $(@D)/gpucodec.mjs."

.venv-web/.tools:
	@echo "Setting up $(@D), and fetching the compiler..."
	@$(PYTHON) -m venv $(@D)
	@$(call with_dots,$(@D)/bin/pip install --quiet ziglang==0.15.2)
	@touch $@

test: .venv/.dev
	$(PYTEST)

# Needs an NVIDIA GPU. It writes gpu-check.md. With a CUDA 12 driver, add CUDA_EXTRA=cuda12.
gpu-check: .venv/.dev
	$(BIN)/python bench/gpu_check.py $(GPUCODEC_CORPUS)

# Needs Node, FFmpeg, Chromium, Firefox ESR, and WebKitGTK's WebDriver with Xvfb.
test-web: .venv/.dev web
	$(PYTEST) -m web tests/web

# Needs ESLint and TypeScript. Debian keeps their modules where only its own Node looks, and its
# ESLint cannot parse the `import.meta` of location.mjs.
lint-web:
	NODE_PATH=/usr/share/nodejs eslint --ext .mjs --config kernels/web/eslintrc.json \
		--ignore-pattern location.mjs kernels/web tests/web bench
	tsc --project kernels/web

# The tests that `make test` leaves out: chiefly NVIDIA's compilers, for every architecture.
slow: .venv/.dev
	$(PYTEST) -m slow

# The property that no command loses anything, on fresh random folders.
soak: .venv/.dev
	GPUCODEC_SOAK=$(SOAK_EXAMPLES) $(BIN)/python -m pytest tests/archive/test_nothing_is_lost.py

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/clang-format --dry-run --Werror $(KERNELS) tests/*/*.cpp tests/*/*.h

.venv/.tools .venv-fuzz/.tools:
	@echo "Setting up $(@D), and fetching the build tools..."
	@$(PYTHON) -m venv $(@D)
	@$(call with_dots,$(@D)/bin/pip install --quiet --upgrade pip $(BUILD_TOOLS))
	@touch $@

# The demo needs only this processor's best instruction set, which takes under half the time.
.venv/.core .venv/.dev: .venv/.tools $(INPUTS)
	@echo "Fetching the dependencies, and compiling the kernels. That takes a few minutes..."
	@$(call with_progress,PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/pip $(INSTALL:--quiet=--verbose) \
		".[$(if $(filter %.dev,$@),$(TEST_EXTRAS),exr)]" --config-settings build-dir=build/core \
		--config-settings cmake.define.GPUCODEC_THIS_MACHINE=$(if $(filter %.dev,$@),OFF,ON))
	@touch $@ .venv/.core

# The CUDA kernels, emulated under ASan and UBSan, on good and on damaged tiles.
sanitize: .venv/.dev
	GPUCODEC_SANITIZE=1 ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$(g++ -print-file-name=libasan.so) $$(g++ -print-file-name=libstdc++.so)" \
		$(BIN)/python -m pytest --capture=sys -m emulated -k "ascending or resealed or cropped" \
		tests/backends/test_kernels.py tests/backends/test_tiles.py tests/api/test_batches.py

# The frozen compressors under ASan and UBSan, against the real libraries. Needs Clang.
sanitize-recipes: .venv-fuzz/.built
	$(FUZZ_BIN)/pip install --quiet pytest
	$(WITH_SANITIZERS) $(FUZZ_BIN)/python -m pytest --capture=sys tests/formats/test_exr_recipes.py \
		tests/formats/test_png_recipes.py

# The NEON level and the C library, against the NumPy reference and the golden files. Needs
# g++-aarch64-linux-gnu and qemu-user.
neon: .venv/.dev
	PATH="$(CURDIR)/$(BIN):$$PATH" cmake -B build/arm -G Ninja -DCMAKE_BUILD_TYPE=Release \
		-DCMAKE_SYSTEM_NAME=Linux -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++ \
		-DGPUCODEC_ENGINE_CALL=ON -DGPUCODEC_WERROR=ON --log-level=WARNING
	$(BIN)/cmake --build build/arm
	GPUCODEC_ARM_ENGINE="$(CURDIR)/build/arm/engine_call" $(PYTEST) -k cpu-neon \
		tests/backends/test_kernels.py tests/backends/test_tiles.py tests/test_golden.py
	GPUCODEC_DECODE="qemu-aarch64 $(CURDIR)/build/arm/gpucodec-decode" $(PYTEST) tests/reader/test_command.py

# Needs Clang and its sanitizer runtimes. `make -j2 fuzz` runs two targets at a time.
fuzz: $(FUZZERS)

# Not editable: Atheris cannot instrument what that kind of install loads.
.venv-fuzz/.built: .venv-fuzz/.tools $(INPUTS) $(wildcard tests/fuzz/*.cpp tests/fuzz/*.h)
	$(FUZZ_BIN)/pip install --quiet atheris
	CXX=clang++ PATH="$(CURDIR)/$(FUZZ_BIN):$$PATH" $(FUZZ_BIN)/pip $(INSTALL:--editable=) ".[exr]" \
		--config-settings build-dir=build/fuzz --config-settings cmake.define.GPUCODEC_FUZZ=ON
	touch $@

FUZZ_FLAGS = build/corpus/$* -artifact_prefix=build/$*- -max_total_time=$(FUZZ_SECONDS) \
	-timeout=10 -malloc_limit_mb=256 -rss_limit_mb=1536 -verbosity=0 -print_funcs=0 -print_final_stats=1

fuzz-scanlines fuzz-tiles: fuzz-%: .venv-fuzz/.built
	mkdir -p build/corpus/$*
	build/fuzz/fuzz_$* $(FUZZ_FLAGS) -len_control=0

# With a 32-bit size_t, as in WebAssembly. Needs lib32stdc++-12-dev and libc6-dev-i386. The kernel's
# headers serve both sizes, but Debian keeps them in the 64-bit folder.
build/fuzz32/fuzz_reader: .venv/.tools CMakeLists.txt $(KERNELS) $(wildcard tests/fuzz/*.cpp tests/fuzz/*.h)
	PATH="$(CURDIR)/$(BIN):$$PATH" cmake -B $(@D) -G Ninja -DCMAKE_CXX_COMPILER=clang++ -DGPUCODEC_FUZZ=ON \
		-DCMAKE_CXX_FLAGS="-m32 -msse2 -idirafter /usr/include/x86_64-linux-gnu" --log-level=WARNING
	$(BIN)/cmake --build $(@D) --target fuzz_reader

fuzz-reader: .venv-fuzz/.built
fuzz-reader32: build/fuzz32/fuzz_reader
fuzz-reader fuzz-reader32: fuzz-%: .venv/.dev
	mkdir -p build/corpus/$*
	PYTHONPATH=tests $(BIN)/python tests/reader/samples.py build/corpus/$*
	build/$(subst reader,fuzz,$*)/fuzz_reader $(FUZZ_FLAGS) -max_len=40000

$(addprefix fuzz-,$(PARSERS)): fuzz-%: .venv-fuzz/.built
	mkdir -p build/corpus/$*
	$(WITH_SANITIZERS) $(FUZZ_BIN)/python tests/fuzz/parsers.py $* $(FUZZ_FLAGS)

# The oldest release of each dependency that pyproject.toml allows. OLDEST_TEST_PACKAGES may add
# PyTorch, whose tests otherwise skip.
oldest: .venv/.dev
	$(PYTHON) -m venv --clear build/oldest
	$(BIN)/python .ci/oldest.py exr zarr dask $(CUDA_EXTRA) >build/oldest/pins.txt
	build/oldest/bin/pip install --quiet -r build/oldest/pins.txt \
		pytest pytest-xdist hypothesis pillow av opencv-python-headless cmake ninja $(OLDEST_TEST_PACKAGES)
	PATH="$(CURDIR)/build/oldest/bin:$$PATH" pip install \
		--quiet --no-build-isolation --no-deps . --config-settings build-dir=build/oldest-core
	build/oldest/$(PYTEST:.venv/%=%) -k "not descending and not portable"

installs: .venv/.dev
	.ci/installs

without-tools: .venv/.dev
	.ci/without-tools

clean:
	rm -rf .venv .venv-fuzz .venv-web build dist demo
