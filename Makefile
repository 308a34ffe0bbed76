PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
SOURCES = setup.py pyproject.toml $(shell find prsmcore -type f) $(shell find python -name '*.py')

.PHONY: demo test docs lint sanitize plain packages clean

demo: $(VENV)/installed
	$(BIN)/python bench/demo.py

test: $(VENV)/installed
	$(BIN)/python -m pytest -q -n 2

docs: $(VENV)/installed
	$(BIN)/pip install -q ".[docs]"
	$(BIN)/sphinx-build -W -q docs build/site

lint: $(VENV)/installed
	$(BIN)/pip install -q ruff mypy cython-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint prsmcore/*.pyx prsmcore/*.pxd prsmcore/*/*.pxi
	$(BIN)/mypy

# The kernel tests with bounds checks, AddressSanitizer and UBSan. Needs GCC on Linux.
sanitize: $(VENV)/installed
	PRSM_SANITIZE=1 $(BIN)/pip install -q --no-deps --upgrade --target build/sanitized .
	LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc PYTHONPATH=build/sanitized \
	$(BIN)/python -m pytest -q -s -W error::pytest.PytestUnraisableExceptionWarning tests/core

# The kernel tests on the plain C path, in strict C11. Needs Clang: GCC's -pedantic-errors rejects
# the function pointers in CPython's own slot tables.
plain: $(VENV)/installed
	PRSM_PLAIN_C=1 CC=clang CFLAGS="-std=c11 -pedantic-errors" \
	$(BIN)/pip install -q --no-deps --upgrade --target build/plain .
	PYTHONPATH=build/plain $(BIN)/python -c "from prsmcore import _base; assert _base.PLAIN_C"
	PYTHONPATH=build/plain $(BIN)/python -m pytest -q tests/core tests/losses tests/design/test_storages.py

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
