PYTHON ?= python3
OLDEST_PYTHON ?= python3.10
VENV ?= .venv
BIN = $(VENV)/bin
SOURCES = setup.py pyproject.toml $(shell find prsmcore -type f) $(shell find python -name '*.py')

.PHONY: demo test wheel docs lint sanitize plain packages recipes oldest arm clean

demo: $(VENV)/demo.installed
	$(BIN)/python bench/demo.py

test: $(VENV)/test.installed
	$(BIN)/python -m pytest -q -n 2

# A manylinux wheel in dist/, built from the sdist so that it proves that one whole too.
wheel: | $(BIN)/python
	$(BIN)/pip install -q build auditwheel patchelf
	rm -rf build/wheel dist
	$(BIN)/python -m build -q --outdir build/wheel .
	PATH="$(abspath $(BIN)):$$PATH" auditwheel repair --wheel-dir dist build/wheel/*.whl
	mv build/wheel/*.tar.gz dist

docs: $(VENV)/docs.installed
	$(BIN)/sphinx-build -W -q docs build/site

lint: $(VENV)/test.installed
	$(BIN)/pip install -q ruff mypy cython-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint prsmcore/*.pyx prsmcore/*.pxd prsmcore/*/*.pxi
	$(BIN)/mypy

# The kernel tests with bounds checks, AddressSanitizer and UBSan. Needs GCC on Linux.
sanitize: $(VENV)/test.installed
	PRSM_SANITIZE=1 $(BIN)/pip install -q --no-deps --upgrade --target build/sanitized .
	LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc PYTHONPATH=build/sanitized \
	$(BIN)/python -m pytest -q -s -W error::pytest.PytestUnraisableExceptionWarning tests/core

# The kernel tests on the plain C path, in strict C11. Needs Clang: GCC's -pedantic-errors rejects
# the function pointers in CPython's own slot tables.
plain: $(VENV)/test.installed
	PRSM_PLAIN_C=1 CC=clang CFLAGS="-std=c11 -pedantic-errors" \
	$(BIN)/pip install -q --no-deps --upgrade --target build/plain .
	PYTHONPATH=build/plain $(BIN)/python -c "from prsmcore import _base; assert _base.PLAIN_C"
	PYTHONPATH=build/plain $(BIN)/python -m pytest -q tests/core tests/losses tests/design/test_storages.py

packages: wheel
	sh tests/packages.sh $(abspath $(BIN))/python

recipes:
	$(MAKE) VENV=build/peers build/peers/recipes.installed
	build/peers/bin/python -m pytest -q -rs tests/test_recipes.py

oldest:
	sh tests/oldest.sh $(OLDEST_PYTHON)

arm: $(VENV)/test.installed
	sh tests/arm.sh $(abspath $(BIN))/python

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Installs prsm with one of its extras.
$(VENV)/%.installed: $(SOURCES) | $(BIN)/python
	$(BIN)/pip install -q ".[$*]"
	touch $@

clean:
	rm -rf $(VENV) build dist python/*.egg-info
