PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
FLOORS := build/floors

define pytest
$(1)/python -c "from echelon.lagrangian.warm_up import warm_up; warm_up(large=True)" & \
$(1)/python -c "from cvxlift.decomposition.warm_up import warm_up; warm_up()" && wait $$!
OPENBLAS_NUM_THREADS=1 $(1)/pytest -q -n 2 --dist worksteal $(2)
endef

.PHONY: run test quick docs test-floors setup setup-docs

run: setup
	$(BIN)/echelon compare paper

test: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(call pytest,$(BIN))

# Without the tests that are marked slow.
quick: setup
	$(call pytest,$(BIN),-m "not slow")

# The manual, with an API reference. A broken link to a page, a heading or a file is an error.
docs: setup-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs . build/docs
	@echo "Open build/docs/README.html"

# The same tests, with every dependency at the lower bound that pyproject.toml gives it.
test-floors:
	$(PYTHON) -m venv --clear $(FLOORS)
	grep -oE '"[a-z0-9-]+>=[0-9.]+' pyproject.toml | sed 's/"//; s/>=/==/' | sort -u > $(FLOORS)/floors.txt
	$(FLOORS)/bin/pip install --quiet --constraint $(FLOORS)/floors.txt --editable ".[test]"
	$(call pytest,$(FLOORS)/bin)

setup: $(VENV)/.installed

setup-docs: $(VENV)/.installed-docs

$(VENV)/.installed-docs: $(VENV)/.installed
	$(BIN)/pip install --quiet --constraint requirements-dev.txt --editable ".[docs]"
	touch $@

$(VENV)/.installed: pyproject.toml requirements-dev.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --constraint requirements-dev.txt --editable ".[dev]"
	touch $@
