PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# requirements.txt pins the oldest Python's versions. A newer Python gets the newest that it can.
PINS = $(shell $(BIN)/python -c 'import sys; print("-c requirements.txt" * (sys.version_info < (3, 12)))')
# pip would compile every module to bytecode, on one core. `.venv` is compiled on all cores
# afterwards, and the other environments compile only what they import.
PIP := -m pip install --quiet --no-compile
INSTALL = $(BIN)/python $(PIP) $(PINS) --editable
COMPILE = $(BIN)/python -m compileall -qq -j 0 -x '/site-packages/.*/tests/' $(VENV)/lib || true
# Without bytecode, each of the tests' many processes would compile hsijax again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo label test test-slow test-lowest test-newest gpu gpu-tiny docs diagrams lint bench compilers

demo: $(VENV)/.has-core
	$(BIN)/hsijax demo --overwrite

label: $(VENV)/.has-label
	$(BIN)/hsijax demo --label

test: $(VENV)/.has-dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

test-slow: $(VENV)/.has-dev compilers
	$(BIN)/pytest -q -rs -n 2 --dist worksteal -m slow

# The wheel, with the lowest versions that it allows, run from another folder.
LOWEST := $(CURDIR)/build/lowest
test-lowest:
	rm -rf $(LOWEST)
	$(PYTHON) -m venv $(LOWEST)
	$(PYTHON) .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python $(PIP) --constraint $(LOWEST)/constraints.txt ".[label]"
	cd $(LOWEST) && JAX_PLATFORMS=cpu HSIJAX_CACHE=cache bin/python $(CURDIR)/tests/lowest.py

# The demo and the core's quick tests, with the newest versions of everything. TESTS picks files.
NEWER_PYTHON ?= python3.12
NEWEST := $(CURDIR)/build/newest
test-newest:
	rm -rf $(NEWEST)
	$(NEWER_PYTHON) -m venv $(NEWEST)
	$(NEWEST)/bin/python $(PIP) --editable ".[label]" hypothesis pytest pytest-xdist xarray
	$(NEWEST)/bin/python -m pip list | grep '^jax '
	JAX_PLATFORMS=cpu HSIJAX_CACHE=$(NEWEST)/cache $(NEWEST)/bin/hsijax demo -o $(NEWEST)/demo
	$(NEWEST)/bin/pytest -q -n 2 --dist worksteal --core -m "not slow" $(TESTS)

# It installs nothing. `make gpu ARGS="line mcae"` runs some parts, and ARGS=--help lists them.
gpu:
	$(PYTHON) -m experiments.gpu $(ARGS)

gpu-tiny: $(VENV)/.has-bench
	$(BIN)/python -m experiments.gpu --tiny $(ARGS)

docs: $(VENV)/.has-dev
	$(BIN)/mkdocs build --strict

# Needs Graphviz. The drawings are kept in the repository, so the manual builds without it.
DOT := dot -Tsvg -Nshape=box -Nstyle=rounded,filled -Nfillcolor='\#dbe9f6' -Nfontname=Helvetica \
	-Nfontsize=11 -Efontname=Helvetica -Efontsize=10 -Earrowsize=0.7 -Granksep=0.35
diagrams:
	for source in docs/diagrams/*.dot; do $(DOT) $$source -o $${source%.dot}.svg || exit 1; done

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# One at a time: timings need a quiet machine. `make bench ONLY=crf` runs a single one.
ONLY ?= commands refits labelling crf crf_search auto large_scene novelty many_scenes readers sweeps trials devices mcae own_network corpus unet chips hsinet chains estimates
bench: $(VENV)/.has-bench compilers
	for name in $(ONLY); do $(BIN)/python -m experiments.benchmarks.$$name || exit 1; done

# The compilers for a TPU and a GPU, 1.3 GB. They stay off Python's path, or JAX would load them
# in every process. They exist for Linux on x86 alone; elsewhere their tests are skipped.
APART = $(BIN)/python $(PIP) --no-deps --upgrade $(PINS) --target
compilers: $(if $(filter Linux-x86_64,$(shell uname -s)-$(shell uname -m)),$(VENV)/.has-tpu $(VENV)/.has-cuda)
$(VENV)/.has-tpu: requirements.txt | $(BIN)/python
	$(APART) $(VENV)/compilers/tpu libtpu && touch $@ || echo "No libtpu: the TPU's tests will skip." >&2
$(VENV)/.has-cuda: requirements.txt | $(BIN)/python
	$(APART) $(VENV)/compilers/cuda jax-cuda12-pjrt jax-cuda12-plugin nvidia-cuda-nvcc-cu12
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-core: pyproject.toml requirements.txt | $(BIN)/python
	$(INSTALL) .
	$(COMPILE)
	touch $@

$(VENV)/.has-%: pyproject.toml requirements.txt | $(BIN)/python
	$(INSTALL) ".[$*]"
	$(COMPILE)
	touch $@
