# Every target sets up what it needs in .venv, at the versions in constraints.txt.
PYTHON ?= python3
DATA ?= generated
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --constraint constraints.txt

.PHONY: demo test lint bench theseus setup

demo: setup
	$(BIN)/ijp demo --data "$(DATA)" --out runs/demo

test: setup
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: setup
	$(INSTALL) --editable ".[bench]"
	$(BIN)/python benchmarks/speed.py --data "$(DATA)"
	$(BIN)/python benchmarks/devices.py --data "$(DATA)"

# theseus-ai is published as source only. It needs torch at build time, and SuiteSparse's headers.
theseus: setup
	$(INSTALL) wheel setuptools scikit-sparse || \
		{ echo "SuiteSparse is needed first; on Debian: apt-get install libsuitesparse-dev" >&2; exit 1; }
	$(INSTALL) --no-build-isolation theseus-ai

setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable ".[dev,qpth,sim]"
	touch $@
