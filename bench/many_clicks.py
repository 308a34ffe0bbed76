"""Proves 1e-4 on a click log in memory maps, and samples the private memory meanwhile (Linux)."""

import argparse
import re
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import prsm
import timing
from large import LEVELS, TOL, factors

BLOCK = 250_000
PARTS = "data", "indices", "indptr"


def write(folder, n):
    rng, width = np.random.default_rng(0), len(LEVELS)
    truth = rng.normal(0, 0.5, LEVELS.sum()) * (rng.random(LEVELS.sum()) < 0.3)
    data, indices = (
        np.lib.format.open_memmap(folder / f"{name}.npy", "w+", dtype, (n, width))
        for name, dtype in zip(PARTS, (np.float32, np.int32))
    )
    t = np.empty(n)
    for rows in (slice(start, start + BLOCK) for start in range(0, n, BLOCK)):
        indices[rows] = columns = factors(rng, BLOCK, LEVELS) + (LEVELS.cumsum() - LEVELS)
        data[rows], t[rows] = 1, truth[columns].sum(axis=1)
    np.save(folder / "indptr.npy", width * np.arange(n + 1, dtype=np.int32))
    np.save(folder / "y.npy", t - t.mean() + rng.logistic(size=n) > 1.5)


def solve(folder):
    *parts, y = (np.load(folder / f"{name}.npy", mmap_mode="r").ravel() for name in (*PARTS, "y"))
    X, ridge = sp.csr_matrix(tuple(parts), (len(y), LEVELS.sum())), prsm.Ridge(2 / len(y))
    start, peak = time.perf_counter(), 0

    def fit():
        problem = prsm.Problem(X, y, loss="logistic", penalty=ridge, intercept=False)
        return prsm.solve(problem, tol=TOL)

    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(fit)
        while not wait([future], 0.02).done:
            status = Path("/proc/self/status").read_text()
            peak = max(peak, 1024 * int(re.search(r"RssAnon:\s*(\d+)", status)[1]))
    seconds, result = time.perf_counter() - start, future.result()
    assert result.converged
    passes = result.history.passes[-1]
    each = f"{1e6 * seconds / passes / len(y):.2f}"
    return timing.seconds(seconds), f"{passes:.0f}", each, f"{peak / 1e9:.2f} GB"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--millions", type=int, nargs="+", default=[2, 20], choices=range(1, 55))
    parser.add_argument("--folder", help="for the temporary files, of 0.3 GB a million rows")
    arguments = parser.parse_args()
    timing.describe_machine()
    timing.header("rows", "time", "passes", "microseconds a row and pass", "private memory")
    for n in (10**6 * millions for millions in arguments.millions):
        with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
            write(Path(folder), n)
            timing.row(f"{n:,}", *timing.isolated(solve, Path(folder)))


if __name__ == "__main__":
    main()
