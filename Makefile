# `make run` and `make test` set themselves up. On Windows, see the README.
PYTHON ?= python3
BIN := .venv/bin
NOTEBOOKS := $(sort $(wildcard notebooks/*.ipynb))
export PATH := $(CURDIR)/$(BIN):$(PATH)
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder
# With -qq, pip prints only errors.
INSTALL := $(BIN)/python -m pip install -qq --disable-pip-version-check -c constraints.txt

.PHONY: run example test test-quick setup lint benchmarks derived

run: example
	@$(MAKE) --no-print-directory setup
	@echo "Running the notebooks, which takes a few minutes. You can read the report meanwhile."
	@$(BIN)/python -m scripts.run_notebooks out $(NOTEBOOKS)
	@echo
	@echo "Open out/example/report.html in a browser. For the notebooks:"
	@echo "    $(BIN)/jupyter lab out/00_start_here.ipynb"

example: .venv/installed-light
	$(BIN)/ecg-helpers fit --example -o out

test: setup
	$(PYTEST) --nbval-lax --nbval-current-env $(PYTEST_FLAGS)

test-quick: setup
	$(PYTEST) -q -m "not slow" $(PYTEST_FLAGS)

setup: .venv/installed

.venv/installed-light: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	@echo "Installing ecg-helpers into .venv, which takes about a minute."
	@test -x $(BIN)/python || $(PYTHON) -m venv .venv
	@$(INSTALL) -e .
	@touch $@

.venv/installed: .venv/installed-light
	@echo "Installing what the notebooks and tests need, including PyTorch, which is large."
	@$(INSTALL) torch
	@$(INSTALL) -e ".[dev]"
	@# One fit compiles the package now, so that parallel tests and notebooks do not each do so.
	@$(BIN)/ecg-helpers fit --example -q --method ppo+solver -o .venv/first-fit > /dev/null
	@touch $@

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
