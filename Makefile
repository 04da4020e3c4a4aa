# Every target sets up what it needs in .venv. PYTHON must be 3.11 or newer.
PYTHON ?= python3
BIN := .venv/bin
# Installing again compiles the kernels whose sources changed.
SOURCES := setup.cfg setup.py $(wildcard $(addprefix pyomo_dc/kernels/*.,py pyx pxd pxi h))
# A peer's script is started by the benchmark that it belongs to.
SCRIPTS := $(shell grep -l '^if __name__' benchmarks/*.py)
BENCHMARKS ?= $(filter-out %_peer,$(basename $(notdir $(SCRIPTS))))

.PHONY: demo test lint docs benchmarks dist clean

demo: .venv/.core
	$(BIN)/python examples/var_portfolio.py

test: .venv/.test
	@scripts/install_ipopt.sh $(BIN)/python
	$(BIN)/python -m pytest --numprocesses=2

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.docs
	$(BIN)/mkdocs build

benchmarks: .venv/.benchmarks
	@scripts/install_ipopt.sh $(BIN)/python
	for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || exit 1; done

dist: | $(BIN)/python
	$(BIN)/python -m pip install --quiet build
	$(BIN)/python -m build

clean:
	rm -rf .venv .venv-dccp build dist site *.egg-info pyomo_dc/kernels/*.so

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: $(SOURCES) | $(BIN)/python
	@echo "Installing. The first time, compiling the kernels takes a minute or two."
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/.%: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@
