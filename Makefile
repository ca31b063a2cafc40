PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint requirements.txt --editable

.PHONY: demo test test-slow test-lowest docs lint bench

demo: $(VENV)/.has-core
	$(BIN)/hsijax demo --overwrite

test: $(VENV)/.has-dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

test-slow: $(VENV)/.has-dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

# The wheel, with the lowest versions that it allows, run from another folder.
LOWEST := $(CURDIR)/build/lowest
test-lowest:
	rm -rf $(LOWEST)
	$(PYTHON) -m venv $(LOWEST)
	$(PYTHON) .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/constraints.txt .
	cd $(LOWEST) && JAX_PLATFORMS=cpu HSIJAX_CACHE=cache bin/python $(CURDIR)/tests/lowest.py

docs: $(VENV)/.has-dev
	$(BIN)/mkdocs build --strict

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# One at a time: timings need a quiet machine. `make bench ONLY=crf` runs a single one.
ONLY ?= crf crf_search auto large_scene sweeps mcae corpus unet hsinet chains
bench: $(VENV)/.has-bench
	for name in $(ONLY); do $(BIN)/python -m experiments.benchmarks.$$name || exit 1; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-core: pyproject.toml requirements.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/.has-%: pyproject.toml requirements.txt | $(BIN)/python
	$(INSTALL) ".[$*]"
	touch $@
