PYTHON ?= python3
BIN := .venv/bin

.PHONY: report test lint types generate errata figure bench wheel-check

report: .venv/.core
	$(BIN)/symqueue report --out build/report

test: .venv/.dev
	$(BIN)/python -m pytest -n auto --dist worksteal

lint: .venv/.dev types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy cannot follow setuptools' package-dir, so it gets the installed layout as a tree of links.
types: .venv/.dev
	$(BIN)/python .ci/check_types.py

generate: .venv/.core
	$(BIN)/symqueue generate

errata: .venv/.core
	$(BIN)/python -m symqueue.verification.errata docs/errata.md

figure: .venv/.core
	$(BIN)/python -c "from symqueue._report.figures import *; \
	wait_against_service_variability().figure.savefig('docs/mean-waits.png', dpi=100)"

bench: .venv/.bench
	$(BIN)/python benchmarks/run.py

wheel-check: .venv/.dev
	bash .ci/check_wheel

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@ .venv/.core
