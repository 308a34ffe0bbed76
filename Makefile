PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
SOURCES = setup.py pyproject.toml $(wildcard prsmcore/*) $(shell find python -name '*.py')

.PHONY: demo test lint sanitize packages clean

demo: $(VENV)/installed
	$(BIN)/python bench/demo.py

test: $(VENV)/installed
	$(BIN)/python -m pytest -q

lint: $(VENV)/installed
	$(BIN)/pip install -q ruff mypy cython-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint prsmcore/*.pyx prsmcore/*.pxd
	$(BIN)/mypy

# The kernel tests with bounds checks, AddressSanitizer and UBSan. Needs GCC on Linux.
sanitize: $(VENV)/installed
	PRSM_SANITIZE=1 $(BIN)/pip install -q --no-deps --upgrade --target build/sanitized .
	LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc PYTHONPATH=build/sanitized \
	$(BIN)/python -m pytest -q -s -W error::pytest.PytestUnraisableExceptionWarning tests/core

# A wheel, an sdist and a git URL must each install and solve outside the checkout.
packages: $(VENV)/installed
	$(BIN)/pip install -q build
	sh tests/packages.sh $(BIN)/python

$(VENV)/installed: $(SOURCES)
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q ".[test]"
	touch $@

clean:
	rm -rf $(VENV) build dist python/*.egg-info
