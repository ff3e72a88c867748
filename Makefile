PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FLOORS ?= .venv-floors
ENGINE := build_engine.py $(wildcard jaxdsge/engine/native/*)

# Without bytecode, every process that a test starts would compile JAX and pandas from source.
unexport PYTHONDONTWRITEBYTECODE

PYTEST := pytest -n auto --maxprocesses 4 --dist loadfile
SLOW := --timeout 1500 -m slow

.PHONY: demo test test-slow test-engine test-floors lint api notebooks

demo: $(VENV)/.installed
	$(BIN)/jaxdsge estimate an_schorfheide --out save

test: $(VENV)/.installed-dev
	$(BIN)/$(PYTEST)

test-slow: $(VENV)/.installed-dev
	$(BIN)/$(PYTEST) $(SLOW)

# The engine's own tests again: on the build for older processors, and under the address and
# undefined-behaviour sanitisers. Python itself leaks, so leaks are not looked for.
ENGINE_TESTS := tests/engine -m 'not slow and not compiles'
test-engine: $(VENV)/.installed-dev
	JAXDSGE_ENGINE=jaxdsge/engine/engine_baseline.so $(BIN)/$(PYTEST) $(ENGINE_TESTS)
	$(BIN)/python build_engine.py --sanitise --out build/sanitised
	JAXDSGE_ENGINE=$$(ls build/sanitised/*.so | head -n 1) ASAN_OPTIONS=detect_leaks=0:malloc_context_size=0 \
		LD_PRELOAD="$$(c++ -print-file-name=libasan.so) $$(c++ -print-file-name=libstdc++.so)" \
		$(BIN)/$(PYTEST) $(ENGINE_TESTS)

# Every test, with each dependency at the oldest release that pyproject.toml allows. Use Python 3.11.
test-floors: $(FLOORS)/.installed-floors
	$(FLOORS)/bin/$(PYTEST)
	$(FLOORS)/bin/$(PYTEST) $(SLOW)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python build_engine.py --lint

api: $(VENV)/.installed-dev
	$(BIN)/python docs/make_api.py
	$(BIN)/python docs/make_combinations.py

notebooks: $(VENV)/.installed-dev
	$(BIN)/python notebooks/run.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml $(ENGINE) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml $(ENGINE) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	touch $@ $(VENV)/.installed

$(FLOORS)/bin/python:
	$(PYTHON) -m venv $(FLOORS)

# Some floors have no wheels for Python 3.13; --only-binary says so at once rather than compile them.
$(FLOORS)/.installed-floors: pyproject.toml tests/floors.py $(ENGINE) | $(FLOORS)/bin/python
	$(FLOORS)/bin/python tests/floors.py > $(FLOORS)/floors.txt
	$(FLOORS)/bin/python -m pip install --quiet --no-compile --only-binary :all: \
		--constraint $(FLOORS)/floors.txt --editable '.[dev]'
	touch $@
