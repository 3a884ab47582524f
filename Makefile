PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Test processes run side by side, and threads in the linear algebra would only get in their way.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest

.PHONY: install demo test lint docs validate bench

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	$(BIN)/python -m compileall -q bayes_epi
	touch $@

demo: install
	@$(BIN)/bayes-epi demo --out runs/demo --force

test: install
	$(PYTEST) -n 2 --dist loadfile -q -m "not slow"

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a searchable site, in site/. A broken link fails the build.
docs: install
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	$(BIN)/mkdocs build --strict

validate: install
	$(PYTEST) -n 2 -q -m slow
	$(PYTEST) validation -n 2 --dist loadfile -rPxXs --durations=20

# Stan needs Python 3.12, so the peers have an environment of their own: make bench PYTHON=python3.12
bench:
	test -d .venv-bench || $(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python -m pip install --quiet --editable ".[bench]"
	.venv-bench/bin/python -m compileall -q bayes_epi
	.venv-bench/bin/python benchmarks/run.py $(PARTS)
