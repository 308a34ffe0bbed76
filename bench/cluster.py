"""Solves an L1 logistic model whose blocks already lie on two one-thread Dask workers."""

import argparse
import contextlib
import pickle
import signal
from dataclasses import replace

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster, wait

import compare
import problems
import prsm
import timing
from prsm._design.cluster import DaskStore


def scatter(client, array, copies):
    """`copies` copies of the rows, each split between the workers."""
    halves, workers = np.array_split(array, 2), list(client.scheduler_info()["workers"])
    blocks = [
        da.from_delayed(client.scatter(half, [worker], hash=False), half.shape, half.dtype)
        for _ in range(copies)
        for half, worker in zip(halves, workers)
    ]
    whole = da.concatenate(blocks).persist()
    wait(whole)
    return whole


def traffic(model):
    """The bytes that one block's task receives and returns, in each round of a solve."""
    sizes, total = [], DaskStore.total

    def measured(store, threads, *call):
        result = total(store, threads, *call)
        sizes.append(len(pickle.dumps((call, result))))
        return result

    DaskStore.total = measured
    try:
        assert prsm.solve(model.problem()).converged
    finally:
        DaskStore.total = total
    return sizes


def dask_glm(model, lazy, optimum, limit):
    """Its ADMM with twice the iterations each time, until the time is up."""
    from dask_glm.algorithms import admm

    X = da.concatenate([lazy.X, da.ones((len(model.y), 1), chunks=(lazy.X.chunks[0], 1))], axis=1)
    X, y = X.rechunk({1: -1}).persist(), (lazy.y > 0).persist()
    outcome, iterations = "no iteration finished", 1
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, limit)
    with contextlib.suppress(KeyboardInterrupt):
        while True:
            w = admm(X, y, regularizer="l1", lamduh=model.l1 * len(model.y), max_iter=iterations)
            excess = model.objective(w[:-1], w[-1]) / optimum - 1
            outcome = f"{excess:.1e} above the optimum after {iterations} iterations"
            iterations *= 2
    print(f"\ndask-glm's ADMM within {limit:g} s: {outcome}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", help="a folder with covtype; without it, generated rows")
    parser.add_argument("--limit", type=float, default=60, help="seconds for dask-glm")
    arguments = parser.parse_args()
    model = (
        problems.load("covtype", arguments.data)[0] if arguments.data else problems.tall(500_000)
    )
    optimum = model.optimum()
    timing.describe_machine()
    print(
        "glum in memory:", timing.seconds(compare.fastest_peer(["glum"], model, optimum)[1]), "\n"
    )
    timing.header(
        "rows", "on the cluster", "in memory", "ratio", "rounds", "bytes a block and round"
    )
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        for copies in (10, 1):
            local = replace(model, X=np.tile(model.X, (copies, 1)), y=np.tile(model.y, copies))
            near = timing.best_time(lambda m=local: prsm.solve(m.problem()), 3, 15)
            lazy = replace(
                model, X=scatter(client, model.X, copies), y=scatter(client, model.y, copies)
            )
            far = timing.best_time(lambda m=lazy: prsm.solve(m.problem()), 3, 20)
            sizes = traffic(lazy)
            times = timing.seconds(far), timing.seconds(near), f"{far / near:.2f}"
            timing.row(
                f"{len(local.y):,}",
                *times,
                len(sizes),
                f"{np.median(sizes):,.0f} median, {max(sizes):,} most",
            )
        dask_glm(model, lazy, optimum, arguments.limit)


if __name__ == "__main__":
    main()
