# `make demo` and `make test` each set up what they need in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
# The tests start many processes, and without stored bytecode each would compile the package again.
PYTEST := OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses 2 --dist loadgroup --no-loadscope-reorder

.PHONY: demo test test-full test-rest quick test-databricks lint install

install: $(VENV)/.installed

# make demo TABLE=my.csv tells the story on your own table.
demo: $(VENV)/.installed
	$(BIN)/ramark demo $(if $(TABLE),"$(TABLE)")

test: lint $(VENV)/.azurite
	$(PYTEST)

# Every test: also the whole sweeps, the further cases and the benchmarks' own tests.
test-full: lint $(VENV)/.azurite
	$(PYTEST) -m ""

# Only what `make test` leaves out.
test-rest: $(VENV)/.installed-dev $(VENV)/.azurite
	$(PYTEST) -m full

# For use while editing: no Ray, no Spark, and nothing slow.
quick: $(VENV)/.installed-dev
	$(PYTEST) -m "not spark and not ray and not slow and not full"

# The tracing path again, on the library versions of Databricks Runtime 17.3.
test-databricks:
	$(PYTHON) -m venv .venv-databricks
	.venv-databricks/bin/python -m pip install --quiet --constraint constraints-databricks.txt \
		--editable '.[spark]' --requirement requirements-dev.txt
	.venv-databricks/bin/pytest tests/profile tests/tables tests/registry tests/tracing tests/golden tests/spark

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt requirements-dev.txt | $(BIN)/python
	$(INSTALL) --editable '.[all]' --requirement requirements-dev.txt
	@touch $@ $(VENV)/.installed

# Azure's emulator. Without npm, the tests that need it skip.
$(VENV)/.azurite: | $(BIN)/python
	if command -v npm >/dev/null; then \
		npm install --prefix $(VENV)/azurite --no-audit --no-fund --ignore-scripts --loglevel error azurite@3.37.0 && touch $@; \
	fi
