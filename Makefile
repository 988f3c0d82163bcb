PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test lint notebooks benchmark schemas

demo: $(VENV)/has-nfpipe
	$(BIN)/nfpipe run pipeline/nfpipe/example/table3

test: $(VENV)/has-dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

notebooks: $(VENV)/has-dev
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter-execute notebooks/*.ipynb

benchmark: $(VENV)/has-nfpipe
	$(INSTALL) -e ".[benchmark]"
	$(BIN)/python benchmarks/run.py $(PARTS)

schemas: $(VENV)/has-nfpipe
	$(BIN)/python -m nfpipe.schemas schemas

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-nfpipe: pyproject.toml constraints.txt | $(VENV)/pyvenv.cfg
	$(INSTALL) -e .
	@touch $@

$(VENV)/has-dev: pyproject.toml constraints.txt | $(VENV)/pyvenv.cfg
	$(INSTALL) -e ".[dev]"
	@$(INSTALL) --only-binary PyNEC PyNEC || echo "No PyNEC wheel for this system, so its test is skipped."
	@touch $@ $(VENV)/has-nfpipe
