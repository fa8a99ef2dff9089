PYTHON ?= python3
VENV ?= .venv
WORKERS ?= 2
BIN := $(abspath $(VENV))/bin
PYTEST := $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

# The matrices are small, so BLAS threads only get in the way of the worker processes.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test test-all lint docs field nonlinear office install
.PRECIOUS: $(VENV)/.has-%

demo: install
	$(BIN)/ddsmpc run aircraft

test: install $(VENV)/.has-test
	$(PYTEST) -m "not slow"

test-all: install $(VENV)/.has-test
	$(PYTEST)

lint: install $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p ddsmpc
	$(BIN)/lint-imports --no-cache

docs: install $(VENV)/.has-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/docs

field: install $(VENV)/.has-field
	$(BIN)/python -m benchmarks.field --set all --mode compare ride faults logs time guard --workers $(WORKERS) --picture docs/field.png

nonlinear: install $(VENV)/.has-field $(VENV)/.has-pcgym
	$(BIN)/python -m benchmarks.nonlinear --set all --mode compare half ride time --workers $(WORKERS)

office: install $(VENV)/.has-office
	$(BIN)/python -m benchmarks.office --workers $(WORKERS)

install: $(VENV)/.linked

# Each file in src/ddsmpc has a link of its own, so a new file needs new links.
$(VENV)/.linked: $(VENV)/.has-base tools/link_package.py $(wildcard src/ddsmpc/*.py src/ddsmpc/*/__init__.py)
	$(BIN)/python tools/link_package.py
	touch $@

$(VENV)/.has-base: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e .
	touch $@

# Only its equations are read, so it needs none of JAX, Diffrax and do-mpc. An extra cannot say that.
$(VENV)/.has-pcgym: $(VENV)/.has-base
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt --no-deps pcgym
	touch $@

$(VENV)/.has-%: $(VENV)/.has-base
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[$*]"
	touch $@
