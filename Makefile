PYTHON ?= python3
VENV := .venv
OLDEST := .venv-oldest
SCRIPTS := $(if $(filter Windows_NT,$(OS)),Scripts,bin)
BIN := $(VENV)/$(SCRIPTS)
# Python compiles only the modules that are used, which is quicker than pip compiling them all.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile -c constraints.txt

.PHONY: demo test test-oldest lint notebooks benchmark schemas

demo: $(VENV)/has-nfpipe
	$(BIN)/nfpipe run pipeline/nfpipe/example/table3

test: $(VENV)/has-dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4

# With every dependency at its lower bound. Older pydantic words the generated schemas differently.
test-oldest:
	$(PYTHON) -m venv --clear $(OLDEST)
	sed -n 's/.*"\([A-Za-z][A-Za-z0-9-]*\)>=\([0-9.]*\)".*/\1==\2/p' pyproject.toml > $(OLDEST)/bounds.txt
	$(OLDEST)/$(SCRIPTS)/python -m pip install --quiet -c $(OLDEST)/bounds.txt -e ".[test]"
	$(OLDEST)/$(SCRIPTS)/python -m pytest -q -n auto --maxprocesses 4 -k "not json_schemas_are_current"

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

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
