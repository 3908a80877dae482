PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-kernel lint benchmark notebooks dist clean

demo: $(VENV)/.installed
	$(BIN)/python -m hsmm_stan.demo

test: $(VENV)/.developing
	$(BIN)/hsmm-stan compile
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist loadfile

# The kernel's tests without AVX, and under the address and undefined-behaviour sanitizers (x86-64 Linux, g++).
test-kernel: $(VENV)/.developing
	HSMM_STAN_KERNEL_FLAGS=-mno-avx $(BIN)/python -m pytest tests/kernel
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" ASAN_OPTIONS=detect_leaks=0 \
	HSMM_STAN_KERNEL_FLAGS="-march=native -O1 -fsanitize=address,undefined -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS" \
	$(BIN)/python -m pytest --capture=sys tests/kernel

lint: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(VENV)/.developing
	$(BIN)/pip install --quiet --editable ".[benchmark]"
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.families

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
