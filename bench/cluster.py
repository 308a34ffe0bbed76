"""Times fits on two one-thread Dask workers against the same fits in memory."""

import argparse
import os
import pickle
import signal
import tempfile
from contextlib import contextmanager
from functools import partial

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster, wait

import large
import problems
import prsm
import readers
import timing
from prsm._design import cluster


def on_workers(X):
    """Two blocks of rows, which Dask can make again if a worker is lost."""
    halves = X[: X.shape[0] // 2], X[X.shape[0] // 2 :]
    blocks = [da.from_delayed(dask.delayed(half), half.shape, meta=X[:0, :0]) for half in halves]
    whole = da.concatenate(blocks).persist()
    wait(whole)
    return whole


@contextmanager
def traffic():
    """The bytes of the arguments and the results of each exchange, as the client sees them."""
    sizes, store = [], cluster.DaskStore
    originals = {name: getattr(store, name) for name in ("total", "total_with", "by_shard")}

    def measured(original, self, *call):
        result = original(self, *call)
        sizes.append(len(pickle.dumps((call, result))))
        return result

    for name, original in originals.items():
        setattr(store, name, lambda *call, original=original: measured(original, *call))
    try:
        yield sizes
    finally:
        for name, original in originals.items():
            setattr(store, name, original)


def jobs(folder, scratch):
    """Each has a name, its fit, and what gives its rows in memory and on the cluster."""
    model = problems.load("covtype", folder)[0] if folder else problems.tall(500_000)
    lasso = partial(prsm.sparse_logistic, y=model.y, strength=model.l1)
    rows = model.X.view, on_workers(model.X).copy
    yield "tall, L1", lambda X: prsm.solve(lasso(X)), *rows
    yield "tall, five folds of 10 strengths", lambda X: prsm.cross_validate(lasso(X), 10), *rows

    if folder:
        with readers.opened(folder, "fremtpl2.csv") as file:
            policies = pd.read_csv(file)
        factors = policies.loc[:, "VehPower":"Region"].drop(columns="Density")
        table = factors.astype(str).astype("category")
        table = table.assign(y=policies.ClaimNb / policies.Exposure, w=policies.Exposure)
        dd.from_pandas(table, npartitions=2).to_parquet(scratch)

        def motor(frame):
            stated = {"loss": "poisson", "penalty": prsm.L1(2e-5), "sample_weight": frame.w}
            return prsm.solve(prsm.Problem(frame[list(factors)], frame.y, **stated))

        yield "motor, from Parquet", motor, *(partial(m.read_parquet, scratch) for m in (pd, dd))

    _, X, y = large.click_log(500_000)
    rows = lambda: X, on_workers(X).copy
    for name, penalty in ("ridge", prsm.Ridge(2 / len(y))), ("lasso", prsm.L1(4 / len(y))):

        def clicks(X, penalty=penalty, **options):
            problem = prsm.Problem(X, y, loss="logistic", penalty=penalty, intercept=False)
            return prsm.solve(problem, tol=large.TOL, **options)

        yield f"clicks, {name}", clicks, *rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", help="a folder with covtype and fremtpl2")
    folder = parser.parse_args().data
    timing.describe_machine()
    timing.header("job", "on the cluster", "in memory", "ratio", "exchanges", "bytes of each")
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}),
        tempfile.TemporaryDirectory() as scratch,
        LocalCluster(n_workers=2, **options) as workers,
        Client(workers) as client,
    ):
        for name, fit, *rows in jobs(folder, scratch):
            with traffic() as sizes:
                calm = fit(rows[1]())
            near, far = (timing.best_time(lambda f=fit, X=X: f(X()), 3, 6) for X in rows)
            times = timing.seconds(far), timing.seconds(near), f"{far / near:.1f}"
            timing.row(name, *times, len(sizes), f"{np.mean(sizes):,.0f}")

        def kill_a_worker(progress):
            if progress.n_iter == 1:
                os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)

        shaken = fit(rows[1](), callback=kill_a_worker)
        change = abs(shaken.coef - calm.coef).max()
        print(f"\nWith a worker killed after a round, coefficients change by at most {change:g}")


if __name__ == "__main__":
    main()
