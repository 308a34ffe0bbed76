"""Times large multinomial fits beside scikit-learn's, and how each family grows with the rows."""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from sklearn.linear_model import LogisticRegression

import prsm
import readers
import timing

RIDGE = 1e-4
ROWS = 20_000
COLUMNS = 30


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def growth():
    timing.header("loss", f"{ROWS:,} rows", "ten times as many", "ratio")
    rng = np.random.default_rng(0)
    X = rng.standard_normal((10 * ROWS, COLUMNS))
    T = X[:, :3] + rng.gumbel(size=(len(X), 3))
    targets = {
        "tweedie": np.exp(T[:, 0] / 3) * (T[:, 1] > 0),
        "quantile": T[:, 0],
        "hinge": T[:, 0] > 0,
        "multinomial": T.argmax(axis=1),
        "squared": T,
        "cox": np.column_stack([np.exp(-T[:, 0]), T[:, 1] > 0]),
    }
    for loss, y in targets.items():
        times = []
        for n in (ROWS, 10 * ROWS):
            problem = prsm.Problem(X[:n], y[:n], loss=loss, penalty=prsm.L1(0.01))
            runs = [timed(lambda problem=problem: prsm.solve(problem)) for _ in range(3)]
            assert runs[0][0].converged
            times.append(min(seconds for _, seconds in runs))
        timing.row(loss, *map(timing.seconds, times), f"{times[1] / times[0]:.1f}")


def many_classes(folder):
    """scikit-learn fits a ridge alone, at its default tolerance, and proves nothing."""
    timing.header("model", "prsm", "status", "scikit-learn, plain")
    with np.load(Path(folder, "covtype.npz")) as arrays:
        forest = readers.standardize(arrays["X"]), arrays["y"]
    with readers.opened(folder, "train-labels-idx1-ubyte") as file:
        clothes = readers.fashion(folder)[0], np.frombuffer(file.read()[8:], np.uint8)
    variation = prsm.L1(1e-3) + prsm.GeneralizedL1(1e-3, prsm.grid((28, 28)))
    for name, (X, y), penalty in (
        ("covtype, ridge", forest, prsm.Ridge(RIDGE)),
        ("fashion, L1 and total variation", clothes, variation),
    ):
        problem = prsm.Problem(X, y, loss="multinomial", penalty=penalty)
        result, ours = timed(lambda problem=problem: prsm.solve(problem))
        peer = LogisticRegression(C=1 / (RIDGE * len(y)), max_iter=10_000)
        _, theirs = timed(lambda peer=peer, X=X, y=y: peer.fit(X, y))
        timing.row(name, timing.seconds(ours), result.status, timing.seconds(theirs))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", help="a folder of data sets, for the multinomial fits")
    folder = parser.parse_args().data
    warnings.simplefilter("ignore", prsm.ConvergenceWarning)
    timing.describe_machine()
    growth()
    if folder:
        print()
        many_classes(folder)


if __name__ == "__main__":
    main()
