#!/bin/sh
# Installs prsm in each way that users do, outside the checkout, from what `make wheel` left.
set -eu
checkout=$(pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
wheel=$(ls "$checkout"/dist/*manylinux*.whl)
"$1" -m venv "$work/env"
cd "$work"

solves() {
    env/bin/python -c "
import prsm
result = prsm.solve(prsm.lasso([[1, 0], [0, 1]], [3, 0.5], 0.5, intercept=False))
assert result.converged and abs(result.coef - [2, 0]).max() < 1e-3, result"
    echo "$1 installs and solves with the required dependencies alone"
}

# The environment's own programs are all that is on this path.
without_a_compiler() {
    PATH="$work/env/bin" "$@"
}

for source in "$checkout"/dist/*.tar.gz "git+file://$checkout"; do
    env/bin/pip install -q "$source"
    solves "$source"
    env/bin/pip uninstall -qy prsm
done

"$1" -m venv --clear env
without_a_compiler pip install -q --only-binary :all: "$wheel"
solves "$wheel"
without_a_compiler pip install -q --only-binary :all: "$wheel[demo]"
without_a_compiler python "$checkout/bench/demo.py"
test -s demo.png
