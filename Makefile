PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
LAYERS := formulations solvers controller scenarios

# The matrices are small, so BLAS threads only get in the way of the worker processes.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test lint install
.PRECIOUS: $(VENV)/.has-%

demo: $(VENV)/.has-base
	$(BIN)/ddsmpc run aircraft

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

# mypy and the import check do not follow pyproject.toml's package-dir, so they get the installed layout.
lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	tree=$$(mktemp -d) && trap 'rm -rf "$$tree"' EXIT && \
	cp -R src/ddsmpc pyproject.toml "$$tree" && cp -R $(LAYERS) "$$tree/ddsmpc" && cd "$$tree" && \
	$(BIN)/mypy --cache-dir "$(CURDIR)/.mypy_cache" -p ddsmpc && $(BIN)/lint-imports --no-cache

install: $(VENV)/.has-base

$(VENV)/.has-base: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e .
	touch $@

$(VENV)/.has-%: $(VENV)/.has-base
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[$*]"
	touch $@
