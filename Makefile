PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: run test setup

run: setup
	$(BIN)/echelon compare paper

test: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -c "from decomposition.warm_up import warm_up; warm_up(large=True)"
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

setup: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml requirements-dev.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --constraint requirements-dev.txt --editable ".[dev]"
	touch $@
