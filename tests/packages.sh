#!/bin/sh
# Installs prsm in each way that users do, with its required dependencies alone, and solves.
set -eu
checkout=$(pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
"$1" -m build --outdir "$work/dist" . >"$work/log" 2>&1 || { cat "$work/log"; exit 1; }
"$1" -m venv "$work/env"
cd "$work"
for source in dist/*.whl dist/*.tar.gz "git+file://$checkout"; do
    env/bin/pip install -q "$source"
    env/bin/python -c "
import prsm
result = prsm.solve(prsm.lasso([[1, 0], [0, 1]], [3, 0.5], 0.5, intercept=False))
assert result.converged and abs(result.coef - [2, 0]).max() < 1e-3, result"
    echo "$source installs and solves"
    env/bin/pip uninstall -qy prsm
done
