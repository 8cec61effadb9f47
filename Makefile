PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint bench docs notebooks notebooks-check

demo: $(VENV)/with-core
	$(BIN)/bayeshurdle demo

# The workers fill the cores, so BLAS's threads would only spin.
test: $(VENV)/with-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto

test-slow: $(VENV)/with-test
	$(BIN)/pytest -q -n auto -m slow -rP

lint: $(VENV)/with-test $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/with-bench
	$(BIN)/python -m benchmarks.run $(if $(AGAINST),--against $(AGAINST)) $(ONLY)

docs: $(VENV)/with-docs
	$(BIN)/python docs/_sphinx/build.py

notebooks: $(VENV)/with-notebooks
	$(BIN)/python notebooks/run.py

notebooks-check: $(VENV)/with-notebooks
	$(BIN)/python notebooks/run.py --check

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Modules are byte-compiled on first import instead, which halves the time to install.
unexport PYTHONDONTWRITEBYTECODE
$(VENV)/with-core: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q --no-compile -e .
	touch $@

$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q --no-compile -e ".[$*]"
	touch $@
