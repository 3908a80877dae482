PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-kernel test-wheel lint benchmark notebooks dist wheels clean

demo: $(VENV)/.installed
	$(BIN)/python -m hsmm_stan.demo

test: $(VENV)/.developing
	$(BIN)/hsmm-stan compile
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist loadfile -m "not slow"

# The long statistical checks, the code in the manual, and custom families.
test-slow: $(VENV)/.developing
	$(BIN)/hsmm-stan compile
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist loadfile -m slow

# The kernel's tests without AVX, and under the address and undefined-behaviour sanitizers (x86-64 Linux, g++).
test-kernel: $(VENV)/.developing
	HSMM_STAN_KERNEL_FLAGS=-mno-avx $(BIN)/python -m pytest tests/kernel
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" ASAN_OPTIONS=detect_leaks=0 \
	HSMM_STAN_KERNEL_FLAGS="-march=native -O1 -fsanitize=address,undefined -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS" \
	$(BIN)/python -m pytest --capture=sys tests/kernel

# Every test, in a new environment that has this platform's wheel and not the checkout.
test-wheel: wheels
	rm -rf build/wheel && mkdir -p build/wheel
	cp -R tests benchmarks wheels docs notebooks *.md LICENSE CITATION.cff mkdocs.yml pyproject.toml build/wheel
	$(PYTHON) -m venv build/wheel/.venv
	build/wheel/.venv/bin/pip install --quiet --no-deps --no-index --find-links dist --only-binary :all: hsmm-stan
	build/wheel/.venv/bin/pip install --quiet "hsmm-stan[dev,compile]"
	cd build/wheel && HSMM_STAN_TEST_DATA="$${HSMM_STAN_TEST_DATA:-$(abspath ../shared/data)}" OPENBLAS_NUM_THREADS=1 \
	.venv/bin/python -m pytest -n 2 --dist loadfile

lint: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(VENV)/.developing
	$(BIN)/pip install --quiet --editable ".[benchmark]"
	$(BIN)/python -m benchmarks.speed.whole_fits
	$(BIN)/python -m benchmarks.speed.maximum_likelihood
	$(BIN)/python -m benchmarks.speed.hsmm
	$(BIN)/python -m benchmarks.speed.families
	$(BIN)/python -m benchmarks.speed.continuous

notebooks: $(VENV)/.developing
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter execute --inplace notebooks/*.ipynb

.PHONY: docs pictures

# The manual as a site, in build/site.
docs: $(VENV)/.documenting
	$(BIN)/mkdocs build

# Runs the code of the manual's lessons, and renews the pictures and the output that they show.
pictures: $(VENV)/.installed
	$(BIN)/python docs/tools/pictures.py

$(VENV)/.documenting: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[docs]"
	touch $@

dist: $(VENV)/.developing
	$(BIN)/python -m build

# PLATFORMS=all, or names such as windows-x86_64, builds for other platforms than this one.
wheels: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable ".[wheels]"
	$(BIN)/python -m wheels $(PLATFORMS)

clean:
	rm -rf .venv build demo-output dist

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.developing: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.installed
