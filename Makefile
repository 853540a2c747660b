PYTHON ?= python3
CHROMIUM ?= chromium
BIN := .venv/bin
SUDO = $(if $(filter 0,$(shell id -u)),,sudo)
WORKERS ?= 2
PYTEST = CHROMIUM=$(CHROMIUM) $(BIN)/pytest -q -n $(WORKERS) --dist loadgroup

.PHONY: report kernels test test-slow test-all properties test-browser browser-tools test-tex test-dist test-lowest lint docs pictures benchmarks results chromium pdftotext tex

report: .venv/has-package
	$(BIN)/mewma-validate reproduce table2

kernels: .venv/has-test
	$(BIN)/python -m compileall -q mewma_validate
	$(BIN)/python -m tests.compile_kernels

test: kernels
	$(PYTEST) -m "not slow"

test-slow: kernels
	$(PYTEST) -m slow

test-all: kernels
	$(PYTEST)

# Search for counterexamples with a new random seed. `make properties SEED=123` repeats an earlier search.
properties: SEED := $(shell od -An -N4 -tu4 /dev/urandom | tr -d ' ')
properties: kernels
	@echo "The seed of this search is $(SEED)."
	$(PYTEST) tests/properties --hypothesis-profile=search --hypothesis-seed=$(SEED)

# Test the design page, a report and the manual in a real browser.
test-browser: kernels browser-tools
	$(PYTEST) tests/browser

# Install Playwright, Chromium and a reader of PDF files, and build the manual. Without these, the tests in tests/browser are skipped.
browser-tools: .venv/has-browser chromium pdftotext docs

# Compile the LaTeX tables with a real TeX.
test-tex: kernels tex
	REQUIRE_TEX=1 $(PYTEST) tests/report/test_latex_compiles.py

# Build the wheel and the source distribution, then install and run each outside the checkout.
test-dist: .venv/has-dist
	rm -rf dist
	$(BIN)/python -m build
	for package in dist/*; do PYTHON=$(abspath $(BIN))/python tests/installed.sh $$package || exit; done

# Run the tests with the lowest version of each package that pyproject.toml allows.
# That Matplotlib calls functions that pyparsing 3.3 deprecates, so pyparsing is held back too.
test-lowest:
	$(PYTHON) -m venv .venv-lowest
	grep -oE '[a-z0-9-]+(\[[a-z]+\])?>=[0-9.]+' pyproject.toml | sed -E 's/\[.*\]//; s/>=/==/' > .venv-lowest/pins.txt
	echo 'pyparsing<3.3' >> .venv-lowest/pins.txt
	.venv-lowest/bin/python -m pip install --quiet --disable-pip-version-check -c .venv-lowest/pins.txt -e ".[test]"
	.venv-lowest/bin/pytest -q -n $(WORKERS) --dist loadgroup

lint: .venv/has-test .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/has-docs
	rm -rf build/manual build/jupyter_execute
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/manual
	@echo The manual is build/manual/index.html

# Redraw the manual's pictures. `make results` redraws those of the reports.
pictures: .venv/has-browser chromium
	CHROMIUM=$(CHROMIUM) $(BIN)/python docs/pictures/draw.py

benchmarks: .venv/has-arrow
	$(BIN)/python -m benchmarks

results: .venv/has-package
	$(BIN)/python -m simulations

chromium:
	command -v $(CHROMIUM) || { $(SUDO) apt-get update -qq && $(SUDO) apt-get install -y -qq --no-install-recommends chromium; }

pdftotext:
	command -v pdftotext || { $(SUDO) apt-get update -qq && $(SUDO) apt-get install -y -qq --no-install-recommends poppler-utils; }

# Install pdfLaTeX, LuaLaTeX, and the packages and fonts that the first line of a LaTeX table can name.
TEX := texlive-latex-base texlive-latex-recommended texlive-luatex lmodern fontconfig fonts-cmu fonts-dejavu-core
tex:
	test "$$(dpkg-query -W -f '$${db:Status-Status}\n' $(TEX) | grep -cx installed)" = $(words $(TEX)) \
		|| { $(SUDO) apt-get update -qq && $(SUDO) apt-get install -y -qq --no-install-recommends $(TEX); }

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-package: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[$*]"
	touch $@
