# Every target sets up what it needs in .venv, at the versions in constraints.txt.
PYTHON ?= python3
DATA ?= generated
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --constraint constraints.txt

.PHONY: demo test lint bench docs tutorial theseus setup

demo: setup
	@$(BIN)/ijp demo --data "$(DATA)" --out runs/demo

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

docs: setup
	$(INSTALL) --editable ".[docs]"
	$(BIN)/pdoc docs/public_api.py docs/config_keys.py --docformat google --output-directory build/docs

# Runs the notebook, and stores its pictures in it.
tutorial: setup
	$(INSTALL) --editable ".[docs]"
	$(BIN)/jupyter-execute --inplace --NbClientApp.timeout=180 docs/tutorial.ipynb

# theseus-ai is published as source only. It needs torch at build time, and SuiteSparse's headers.
theseus: setup
	$(INSTALL) wheel setuptools scikit-sparse || \
		{ echo "SuiteSparse is needed first; on Debian: apt-get install libsuitesparse-dev" >&2; exit 1; }
	$(INSTALL) --no-build-isolation theseus-ai

setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@echo "Installing into .venv, which takes a few minutes the first time"
	@$(PYTHON) -m venv .venv
	@$(INSTALL) --quiet --disable-pip-version-check --editable ".[dev,qpth,sim]"
	@touch $@
