# Needs only Python 3.11 to 3.14. Everything is installed into .venv.
PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
INSTALLED_DEV := .venv/.installed-dev

.PHONY: install demo test test-all test-slow test-floors lint bench constraints

install: $(INSTALLED)

# `make demo ARGS=--exit` stops instead of serving.
demo: $(INSTALLED)
	$(BIN)/visitscreen demo $(ARGS)

PYTEST := -m pytest --numprocesses 2 --dist loadfile
test: $(INSTALLED_DEV)
	$(BIN)/python $(PYTEST) -m "not slow" $(ARGS)

test-slow: $(INSTALLED_DEV)
	$(BIN)/python $(PYTEST) -m slow $(ARGS)

test-all: $(INSTALLED_DEV)
	$(BIN)/python $(PYTEST) $(ARGS)

# The oldest releases that pyproject.toml allows, in a temporary environment.
test-floors: | $(BIN)/python
	@set -e; scratch=$$(mktemp -d); trap 'rm -rf "$$scratch"' EXIT; \
	$(BIN)/python -m venv $$scratch; \
	$$scratch/bin/python -m pip install --quiet --disable-pip-version-check uv; \
	uv="$$scratch/bin/uv --quiet pip"; export VIRTUAL_ENV=$$scratch; \
	$$uv compile pyproject.toml --resolution lowest-direct --only-binary :all: --output-file $$scratch/floors.txt; \
	$$uv install --constraint $$scratch/floors.txt --editable '.[dev]'; \
	$$scratch/bin/python $(PYTEST) -m "not slow" $(ARGS)

lint: $(INSTALLED_DEV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# `make bench ONLY=screening ARGS=latency` runs one.
BENCHMARKS = $(basename $(notdir $(shell grep -l '^if __name__' benchmarks/*.py)))
bench: $(INSTALLED_DEV)
	@set -e; for name in $(or $(ONLY),$(BENCHMARKS)); do \
		echo "== $$name"; $(BIN)/python -m benchmarks.$$name $(ARGS); \
	done

# Pins the versions that are installed in .venv.
constraints: $(INSTALLED_DEV)
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if (3, 11) <= sys.version_info < (3, 15) else "Python 3.11 to 3.14 is needed, and this is %d.%d. Name another: make PYTHON=python3.13" % sys.version_info[:2])'
	$(PYTHON) -m venv .venv

$(INSTALLED): pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable .
	$(BIN)/python -m compileall -q app visitscreen worker
	touch $@

$(INSTALLED_DEV): pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[dev]'
	touch $(INSTALLED) $@
