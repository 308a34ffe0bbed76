#!/bin/sh
# Builds and tests with each dependency at the minimum that pyproject.toml declares.
set -eu
work=build/oldest
rm -rf "$work"
mkdir -p "$work"
grep -oE '"[A-Za-z-]+(\[[a-z,]+\])?>=[0-9.]+"' pyproject.toml |
    sed -E 's/"//g; s/\[.*\]//; s/>=/==/' | sort -u | awk -F== '!seen[$1]++' >"$work/pins.txt"
cat "$work/pins.txt"
"$1" -m venv "$work/env"
"$work/env/bin/pip" install -q -c "$work/pins.txt" setuptools Cython scipy build
# The sdist keeps the C files of a newer Cython, which the checkout may hold, out of this build.
"$work/env/bin/python" -m build -q --sdist --no-isolation --outdir "$work" .
"$work/env/bin/pip" install -q -c "$work/pins.txt" --no-build-isolation "$(ls "$work"/*.tar.gz)[test]"
"$work/env/bin/python" -m pytest -q -n 2
