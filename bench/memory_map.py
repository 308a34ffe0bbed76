"""Solves from a float32 file with private memory capped at a quarter of it (Linux)."""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

import prsm
import timing

COLUMNS, BLOCK = 100, 100_000


def write(folder, n):
    rng = np.random.default_rng(0)
    truth = np.float32(rng.standard_normal(COLUMNS) * (rng.random(COLUMNS) < 0.3) / 3)
    X = np.lib.format.open_memmap(folder / "X.npy", "w+", np.float32, (n, COLUMNS))
    y = np.lib.format.open_memmap(folder / "y.npy", "w+", np.int8, (n,))
    for start in range(0, n, BLOCK):
        X[start : start + BLOCK] = rows = rng.standard_normal((BLOCK, COLUMNS), np.float32)
        y[start : start + BLOCK] = rows @ truth + rng.logistic(size=BLOCK) > 0
    X.flush()
    y.flush()


def solve(folder):
    X, y = (np.load(folder / f"{name}.npy", mmap_mode="r") for name in "Xy")
    resource.setrlimit(resource.RLIMIT_DATA, (X.nbytes // 4,) * 2)
    try:
        np.empty(X.nbytes // 4, np.uint8)
    except MemoryError:
        print(
            f"X is {X.shape[0]:,} x {COLUMNS}, {X.nbytes / 1e9:.1f} GB; the cap of a quarter holds"
        )
    else:
        raise SystemExit("this system does not enforce the cap")

    start = time.perf_counter()
    result = prsm.solve(prsm.sparse_logistic(X, y, 1e-3))
    seconds = time.perf_counter() - start
    print(f"{result}\n{result.history.passes[-1]:.0f} passes; {seconds:.1f} s with validation")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=4)
    parser.add_argument("--folder", help="where to write the temporary file")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        write(Path(folder), round(arguments.gigabytes * 1e9 / (4 * COLUMNS * BLOCK)) * BLOCK)
        timing.isolated(solve, Path(folder))


if __name__ == "__main__":
    main()
