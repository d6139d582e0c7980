PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Container images often set this, and each of a robot's processes would then compile its sources.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint format test-install test-compose bench clean

demo: $(VENV)/.sim,view
	$(BIN)/limbcast demo

test: $(VENV)/.dev
	$(BIN)/pytest -q -n 2

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

test-install: $(VENV)/.dev
	$(BIN)/pytest -q -rs -m install tests/deploy

test-compose: $(VENV)/.dev
	$(BIN)/pytest -q -rs -m compose tests/deploy

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/run.py

clean:
	rm -rf $(VENV) build dist

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "limbcast needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

# One stamp per extra, so that the demo does not wait for the test tools.
$(VENV)/.sim,view $(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[$*]'
	@touch $@
