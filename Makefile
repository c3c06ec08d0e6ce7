PYTHON ?= python3
BIN := .venv/bin
SITE := import sysconfig; print(sysconfig.get_path("purelib"))

# Hundreds of processes import the same modules. Each is compiled once, when it is first needed.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick lint types unit portable floors benchmarks docs figures

demo: .venv/.installed
	$(BIN)/robust-swarm demo escort-v1 --episodes 20

test:
	$(MAKE) -j2 lint .venv/ros/.installed .venv/benchmarl/.installed
	@# The first tests all wait for one compiler, which leaves a core to the types and the docs.
	$(MAKE) -j2 unit types docs

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo --no-cache

types: .venv/.installed-dev
	$(BIN)/mypy -p robust_swarm_env

unit: .venv/.installed-dev .venv/ros/.installed .venv/benchmarl/.installed
	@# The third process has the cores while a real-time test waits.
	$(BIN)/pytest -n 3 --dist worksteal

quick: .venv/.installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not (realtime or processes or slow)"

docs: .venv/.installed-dev
	$(BIN)/sphinx-build -q -W --keep-going -b html docs build/docs
	@echo "Open build/docs/index.html"

figures: .venv/.installed
	$(BIN)/python docs/figures/draw.py

# The tests in random order, with the arithmetic of an older processor. Then those of users'
# components, with each index of a kernel checked.
WIDER = $(shell $(BIN)/python -c \
	"from numpy._core._multiarray_umath import __cpu_dispatch__ as found; print(*found)")
portable: .venv/.installed-dev .venv/ros/.installed .venv/benchmarl/.installed
	NUMBA_CPU_NAME=generic ATEN_CPU_CAPABILITY=default NPY_DISABLE_CPU_FEATURES="$(WIDER)" \
		$(BIN)/pytest -n 3 --dist worksteal --random-order-bucket=global
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -n 2 tests/test_components.py tests/network

# The tests, on the oldest version of each dependency that pyproject.toml admits.
floors:
	$(PYTHON) -m venv build/floors
	grep -oE '"[a-z0-9-]+>=[0-9.]+' pyproject.toml | sed 's/"//; s/>=/==/' | grep -v setuptools \
		> build/floors.txt
	build/floors/bin/pip install -q -c build/floors.txt -e ".[dev]"
	build/floors/bin/pytest -n 2 --dist worksteal

benchmarks: .venv/.installed
	$(BIN)/pip install -q -c constraints.txt -e ".[benchmarks,robots]"
	$(BIN)/python benchmarks/run.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

# The real rclpy, from third-party wheels. They restart Python, so they get a venv of their own.
.venv/ros/.installed: tests/drivers/ros-requirements.txt | $(BIN)/python
	$(call borrowing_venv,.venv/ros,$<)

# BenchMARL needs an older TorchRL.
.venv/benchmarl/.installed: tests/agents/benchmarl-requirements.txt | $(BIN)/python
	$(call borrowing_venv,.venv/benchmarl,$<)

# A venv that has some requirements of its own, and sees the packages of .venv behind them.
define borrowing_venv
	$(BIN)/python -m venv $(1)
	$(1)/bin/pip install -q --no-compile --no-deps -r $(2)
	echo "import site; site.addsitedir('$$($(BIN)/python -c '$(SITE)')')" \
		> "$$($(1)/bin/python -c '$(SITE)')/zz_borrowed.pth"
	touch $(1)/.installed
endef

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing the library and PyTorch into .venv. This takes a minute or two, once."
	$(BIN)/pip install -c constraints.txt -e .
	touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install -q --no-compile -c constraints.txt -e ".[dev]"
	touch $@ .venv/.installed
