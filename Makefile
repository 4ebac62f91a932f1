# Every target sets up .venv first, from Python 3.11 or later: make demo PYTHON=python3.13
PYTHON ?= python3
VENV ?= .venv
VERSIONS ?= build/versions
LOWEST ?= python3.11
NEWEST ?= $(PYTHON)
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: demo test test-slow test-long lint docs paper bench image versions

demo: $(VENV)/.base
	test -e out/demo/study.yaml || $(BIN)/sensi init --demo --out out/demo/study.yaml
	$(BIN)/sensi run out/demo/study.yaml --out out/demo/study.zarr

test: $(VENV)/.full
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not slow and not long"

test-slow: $(VENV)/.full
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "slow and not long"

test-long: $(VENV)/.full
	$(BIN)/python -m pytest -m "slow or long"

# Without running the notebook: make docs SPHINXOPTS="-D nb_execution_mode=off"
docs: $(VENV)/.docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees $(SPHINXOPTS) docs out/docs
	@echo "The manual: out/docs/index.html"

lint: $(VENV)/.full
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

paper: $(VENV)/.base
	$(BIN)/python studies/paper/reproduce.py

# All of them, or some: make bench ONLY="distance simulation"
bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ONLY)

# For clients with this Python: make image PYTHON=python3.12
image:
	PYTHON="$(PYTHON)" bash deploy/check-image.sh

# The lowest versions on Python 3.11, and the newest on any: make versions NEWEST=python3.13 ONLY=newest
versions: $(VERSIONS)/tools/bin/uv
	$(VERSIONS)/tools/bin/python -m tests.versions.check $(VERSIONS) "$(LOWEST)" "$(NEWEST)" $(ONLY)

$(VERSIONS)/tools/bin/uv:
	$(PYTHON) -m venv $(VERSIONS)/tools
	$(VERSIONS)/tools/bin/python -m pip install --quiet uv

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Sensi needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/.docs: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[docs]"
	touch $@ $(VENV)/.base

$(VENV)/.full: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[test,lint,docs]"
	touch $@ $(VENV)/.base $(VENV)/.docs

$(VENV)/.bench: $(VENV)/.full
	$(INSTALL) ".[bench]"
	touch $@
