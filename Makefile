PYTHON ?= python3
BIN := .venv/bin

.PHONY: report test test-lowest lint benchmarks results

report: .venv/has-package
	$(BIN)/mewma-validate reproduce table2

test: .venv/has-test
	$(BIN)/pytest -q -n 2

# The tests again, with the lowest version that pyproject.toml declares of each package.
test-lowest:
	$(PYTHON) -m venv .venv-lowest
	grep -oE '[a-z0-9-]+(\[[a-z]+\])?>=[0-9.]+' pyproject.toml | sed -E 's/\[.*\]//; s/>=/==/' > .venv-lowest/pins.txt
	.venv-lowest/bin/python -m pip install --quiet --disable-pip-version-check -c .venv-lowest/pins.txt -e ".[test]"
	.venv-lowest/bin/pytest -q -n 2

lint: .venv/has-test .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/has-package
	$(BIN)/python -m benchmarks

results: .venv/has-package
	$(BIN)/python -m simulations

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-package: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[$*]"
	touch $@
