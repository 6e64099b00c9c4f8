# `make run` and `make test` set themselves up. On Windows, see the README.
PYTHON ?= python3
BIN := .venv/bin
NOTEBOOKS := $(sort $(wildcard notebooks/*.ipynb))
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: run test setup lint benchmarks derived

run: setup
	$(BIN)/ecg-helpers fit --example -o out
	$(BIN)/python -m scripts.run_notebooks out $(NOTEBOOKS)
	@echo
	@echo "Open out/example/report.html in a browser. For the notebooks:"
	@echo "    $(BIN)/jupyter lab out/00_start_here.ipynb"

test: setup
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --nbval-lax --nbval-current-env -n 2 --dist loadfile --no-loadscope-reorder $(PYTEST_FLAGS)

setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -c constraints.txt torch
	$(BIN)/python -m pip install -c constraints.txt -e ".[dev]"
	touch $@

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

benchmarks: setup
	$(BIN)/python -m benchmarks

# Rebuilds data/derived and figures/ from the raw records. TRAIN=1 also repeats the training.
derived: setup
	$(BIN)/python -m scripts.derive $(if $(TRAIN),--train)
