"""Times the kernels against a plain X @ w at the same number of threads."""

import os
from functools import partial

import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

import prsmcore
import timing

RNG = np.random.default_rng(0)


def scattered(n, p, per_row):
    columns = np.sort(RNG.integers(p, size=(n, per_row), dtype="i4"), axis=1).ravel()
    values = RNG.standard_normal(n * per_row) / np.sqrt(per_row)
    return sp.csr_matrix((values, columns, np.arange(n + 1, dtype="i4") * per_row), (n, p))


def against_product(name, X, kernel, threads=1):
    y, w = RNG.choice([-1.0, 1.0], X.shape[0]), RNG.standard_normal(X.shape[1])
    with threadpool_limits(threads):
        product = timing.best_time(lambda: X @ w)
    with threadpool_limits(1):
        ours = timing.best_time(lambda: kernel(X, y, w), 15)
    timing.row(name, threads, timing.seconds(ours), f"{ours / product:.2f}")


def epoch(X, y, w):
    prsmcore.svrg_inner(X, y, w, w / 1000, loss="logistic", step=0.1, curvature=0.01)


def main():
    timing.describe_machine()
    timing.header("kernel", "threads", "time", "times X @ w")
    dense = RNG.standard_normal((40_000, 1000)) / np.sqrt(1000)
    against_product("SVRG epoch, dense 40,000 x 1,000", dense, epoch)
    for p in (50_000, 500_000):
        against_product(
            f"SVRG epoch, CSR 100,000 x {p:,}, 80 a row", scattered(100_000, p, 80), epoch
        )
    for X in (dense, RNG.standard_normal((600_000, 54)) / 7):
        for threads in sorted({1, os.cpu_count()}):
            snapshot = partial(prsmcore.snapshot_pass, loss="logistic", threads=threads)
            against_product(
                "snapshot pass, dense {:,} x {:,}".format(*X.shape), X, snapshot, threads
            )


if __name__ == "__main__":
    main()
