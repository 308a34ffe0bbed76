"""Times a solver at equal accuracy, in a process of its own."""

import multiprocessing
import os
import platform
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from importlib import metadata

import numpy as np

ACCURACY = 1e-6


def isolated(function, *arguments):
    """Peers pin threads and leave pools spinning, so none may share a process."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def best_time(work, repeats=9, budget=3.0):
    """The least of up to `repeats` timings, stopping once `budget` seconds are spent."""
    times = []
    while len(times) < repeats and sum(times) < budget:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def time_to_accuracy(fit, error):
    """The time of fit(tol) at the loosest power of ten whose answer has error <= ACCURACY."""
    warnings.simplefilter("ignore")
    for tol in np.geomspace(1e-1, 1e-10, 10).tolist():
        start = time.perf_counter()
        answer = fit(tol)
        once = time.perf_counter() - start
        if error(answer) <= ACCURACY:
            return once if once > 10 else min(once, best_time(lambda tol=tol: fit(tol)))
    return np.inf


def seconds(value):
    return (
        "failed" if value == np.inf else f"{value * 1e3:.3g} ms" if value < 1 else f"{value:.3g} s"
    )


def against(mine, theirs):
    """The cells with each peer's time, and with the speed-up over the fastest."""
    listed = ", ".join(f"{peer} {seconds(time)}" for peer, time in theirs.items())
    return listed, f"{min(theirs.values(), default=np.nan) / mine:.2f}"


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells):
    row(*cells)
    row(*["---"] * len(cells))


def describe_machine():
    installed = {d.metadata["Name"].lower(): d.version for d in metadata.distributions()}
    wanted = "numpy scipy scikit-learn celer skglm glum adelie cyanure cvxpy clarabel dask"
    wanted += " glmstar pyfixest piqp prox_tv tvdcondat2013 scikit-survival sortedl1"
    versions = ", ".join(
        f"{name} {installed[name]}" for name in wanted.split() if name in installed
    )
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {versions}\n")
