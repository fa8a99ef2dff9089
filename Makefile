PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin

# The matrices are small, so BLAS threads only get in the way of the worker processes.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test lint install
.PRECIOUS: $(VENV)/.has-%

demo: $(VENV)/.has-base
	$(BIN)/ddsmpc run aircraft

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p ddsmpc
	$(BIN)/lint-imports --no-cache

install: $(VENV)/.has-base

$(VENV)/.has-base: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e .
	$(BIN)/python tools/link_package.py
	touch $@

$(VENV)/.has-%: $(VENV)/.has-base
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[$*]"
	touch $@
