PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
# The benchmarks need none of the dev tools, but a venv that has those will do.
BENCH_INSTALLED := $(or $(wildcard $(INSTALLED)),$(INSTALLED)-bench)
LOWEST := .venv/lowest
GPU := .venv/gpu
SANITIZED := .venv/sanitized
TYPED := .mypy_cache/as-installed
TORCH := $(shell grep -o 'torch==[0-9.]*' pyproject.toml)
TORCH_CPU_INDEX ?= https://download.pytorch.org/whl/cpu
HAS_NVIDIA := nvidia-smi -L >/dev/null 2>&1
# mawk reads numbers by the locale, so with a decimal comma it would take 7.5 for 7.
GPU_HAS = nvidia-smi --query-gpu=$(1) --format=csv,noheader | LC_ALL=C awk '$$1 + 0 >= $(2)' | grep -q .
# Before a venv is made, since one of an older Python would stay.
CHECK_PYTHON := $(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit( \
	"Python 3.11 or later is needed. Name one, as in: make bench PYTHON=python3.12")'
# With the Python in the folder $(1), unless its build is newer than both sources.
BUILD_KERNEL = built=multiridge/_core/kernel$$($(1)/python -c \
	'import sysconfig; print(sysconfig.get_config_var("EXT_SUFFIX"))'); \
	[ $$built -nt setup.py ] && [ $$built -nt multiridge/_core/kernel.pyx ] || { \
	echo "Building the kernel" >&2; rm -f $$built; $(1)/python setup.py -q build_ext --inplace; }

# Tests share the cores, with one BLAS thread each. Timings get the machine to themselves.
ifeq ($(findstring --benchmark-only,$(ARGS)),)
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
PARALLEL := --numprocesses logical --maxprocesses 4 --dist worksteal
endif

.PHONY: help install test lowest sanitize lint bench gpu report

help:  ## list these targets
	@sed -n 's/^\([a-z]*\):.*## /make \1: /p' Makefile

install: $(INSTALLED)  ## set up .venv with the dev tools; the other targets install what they need
	@$(call BUILD_KERNEL,$(BIN))

test: install  ## run the tests, which time nothing
	$(ONE_THREAD) $(BIN)/python -m pytest $(PARALLEL) $(ARGS)

lowest: install $(LOWEST)/.installed  ## run the core's tests on the lowest versions that we declare
	$(ONE_THREAD) $(LOWEST)/bin/python -m pytest $(PARALLEL) --disable-warnings \
		tests/core tests/promises/test_released_program.py $(ARGS)

sanitize: $(INSTALLED)  ## run the kernel's tests under GCC's address and undefined-behaviour checks
	rm -rf $(SANITIZED) && mkdir $(SANITIZED) && cp -R multiridge setup.py $(SANITIZED)
	cd $(SANITIZED) && rm -f multiridge/_core/kernel*.so && \
		CFLAGS="-fsanitize=address,undefined -fno-sanitize-recover=all" \
		../bin/python setup.py -q build_ext --inplace
	cd $(SANITIZED) && $(ONE_THREAD) MULTIRIDGE_REQUIRE_KERNEL=1 \
		LD_PRELOAD=$$(gcc -print-file-name=libasan.so) \
		ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 \
		../bin/python -m pytest -q --capture=sys ../../tests/core/solvers/test_kernel.py

lint: $(INSTALLED)  ## check style and types
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	@# mypy cannot follow package-dir, so it checks a copy that is laid out as installed.
	@rm -rf $(TYPED) && mkdir -p $(TYPED) && cp -Rp multiridge $(TYPED)
	@cp -Rp benchmarks reports $(TYPED)/multiridge
	cd $(TYPED) && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir .. multiridge

bench: $(BENCH_INSTALLED)  ## run the suites and build the dashboard (ARGS=--quick for a short run)
	@$(call BUILD_KERNEL,$(BIN))
	@$(BIN)/multiridge bench $(ARGS)

gpu: $(GPU)/.installed  ## measure this machine's GPU, into a folder to send
	@$(call BUILD_KERNEL,$(GPU)/bin)
	@$(GPU)/bin/multiridge bench --gpu $(ARGS)

report: $(BENCH_INSTALLED)  ## build the dashboard from the stored results
	@$(BIN)/multiridge report $(ARGS)

$(INSTALLED): EXTRA := dev
$(INSTALLED)-bench: EXTRA := bench
$(INSTALLED) $(INSTALLED)-bench: pyproject.toml
	@test -x $(BIN)/pip || $(CHECK_PYTHON)
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@# On Linux, PyPI's build of PyTorch brings gigabytes of CUDA, which only `make gpu` needs.
	[ "$$(uname)" != Linux ] || $(BIN)/python -m pip install --quiet --no-deps --retries 1 \
		--timeout 15 --index-url $(TORCH_CPU_INDEX) $(TORCH) \
		|| echo "No CPU build of PyTorch can be had, so PyPI's is used."
	$(BIN)/python -m pip install --no-compile --editable ".[$(EXTRA)]"
	@# pip would compile on one core. Some libraries ship files that are not valid Python.
	@$(BIN)/python -m compileall -qq -j 0 .venv/lib multiridge benchmarks reports \
		>/dev/null 2>&1 || true
	touch $@

$(GPU)/.installed: pyproject.toml
	@$(HAS_NVIDIA) || [ "$$(uname)" = Darwin ] || { echo "nvidia-smi finds no GPU." >&2; exit 2; }
	@! $(HAS_NVIDIA) || { $(call GPU_HAS,driver_version,580) && $(call GPU_HAS,compute_cap,7.5); } \
		|| { echo "CUDA 13 needs driver 580 and a Turing GPU, or later ones." \
		"See 'A GPU' in docs/benchmarks.md." >&2; exit 2; }
	@$(CHECK_PYTHON)
	$(PYTHON) -m venv $(GPU)
	$(GPU)/bin/python -m pip install --editable ".[bench]" $$($(HAS_NVIDIA) && echo "jax[cuda13]")
	touch $@

$(LOWEST)/.installed: pyproject.toml .ci/lowest.py | $(INSTALLED)
	$(BIN)/python .ci/lowest.py $(LOWEST)
	touch $@
