PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint types unit benchmarks

demo: .venv/.installed
	$(BIN)/robust-swarm demo

test: lint types unit

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy does not follow the folder mapping of pyproject.toml, so it reads a copy laid out as installed.
types: .venv/.installed-dev
	rm -rf build/types && mkdir -p build/types
	cp -Rp robust_swarm_env build/types/
	cp -Rp filters agents train build/types/robust_swarm_env/
	cd build/types && ../../$(BIN)/mypy --config-file ../../pyproject.toml \
		--cache-dir ../../.mypy_cache -p robust_swarm_env

unit: .venv/.installed-dev
	$(BIN)/pytest -n 2 --dist worksteal

benchmarks: .venv/.installed
	$(BIN)/pip install -q -c constraints.txt -e ".[benchmarks]"
	$(BIN)/python benchmarks/run.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install -q -c constraints.txt -e .
	touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install -q -c constraints.txt -e ".[dev]"
	touch $@ .venv/.installed
