"""Proves 1e-4 on generated problems that are too large for a Hessian."""

import argparse
import resource
import time
from functools import partial

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy import fft
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator

import prsm
import timing

TOL = 1e-4
LEVELS = np.geomspace(4, 300_000, 39).astype(int)


def factors(rng, n, levels):
    """Codes of correlated factors with Zipf's frequencies."""
    ranks = rng.random((n, len(levels)))
    ranks = np.where(rng.random(ranks.shape) < 0.3, rng.random((n, 1)), ranks)
    return ((levels + 1) ** ranks - 1).astype(np.int32)


def click_log(n, levels=LEVELS):
    """The codes, their dummies, and the clicks."""
    rng = np.random.default_rng(0)
    codes = factors(rng, n, levels)
    columns = (codes + (levels.cumsum() - levels)).ravel()
    starts = len(levels) * np.arange(n + 1)
    X = sp.csr_matrix((np.ones(codes.size), columns, starts), (n, levels.sum()))
    t = X @ (rng.normal(0, 0.5, X.shape[1]) * (rng.random(X.shape[1]) < 0.3))
    return codes, X, t - t.mean() + rng.logistic(size=n) > 1.5


def clicks(terms, method="auto", as_table=False, n=500_000):
    codes, X, y = click_log(n)
    if as_table:
        columns = map(pd.Categorical.from_codes, codes.T, map(np.arange, LEVELS))
        X = pd.DataFrame({f"field{k}": column for k, column in enumerate(columns)})
    fields = np.split(np.arange(LEVELS[:10].sum()), LEVELS[:9].cumsum())
    lasso = prsm.L1(4 / n)
    penalty = {
        "ridge": prsm.Ridge(2 / n),
        "lasso": lasso,
        "fused": sum((prsm.Fused(4 / n).on(field) for field in fields), lasso),
        "groups": lasso + prsm.GroupL2(4 / n, fields),
    }[terms]
    stated = partial(prsm.Problem, X, y, loss="logistic", penalty=penalty, intercept=False)
    return lambda: [prsm.solve(stated(), method, tol=TOL)]


def genotypes(n=20_000, p=200_000):
    rng = np.random.default_rng(0)
    G = np.empty((n, p), np.int8, order="F")
    for block in np.split(G.T, p // 1000):
        thresholds = rng.integers(13, 128, (len(block), 1), np.uint8)
        block[:] = (rng.integers(256, size=(2, *block.shape), dtype=np.uint8) < thresholds).sum(0)
    covariates = rng.standard_normal((n, 10))
    effects = G[:, :: p // 200] @ rng.standard_normal(200)
    y = covariates[:, 0] + effects / effects.std() + rng.standard_normal(n)
    penalty = prsm.L1(1, np.arange(10 + p) >= 10)

    def fit():
        problem = prsm.Problem((covariates, G), y, penalty=penalty)
        strengths = prsm.path(problem, 1).strengths[0] * np.geomspace(1, 0.1, 50)
        return prsm.path(problem, strengths, tol=TOL).results

    return fit


def sensing(p=2**20):
    """A sparse signal from a quarter of its cosine transform."""
    rng = np.random.default_rng(0)
    seen = rng.permutation(p)[: p // 4]
    X = LinearOperator(
        (len(seen), p),
        lambda w: fft.dct(w.ravel(), norm="ortho")[seen],
        lambda v: fft.idct(np.bincount(seen, v.ravel(), p), norm="ortho"),
        dtype=float,
    )
    y = X @ (rng.standard_normal(p) * (rng.random(p) < 0.02)) + rng.normal(0, 0.01, len(seen))
    return lambda: [prsm.solve(prsm.lasso(X, y, 0.02 / len(y), intercept=False), tol=TOL)]


def restoration(X, image, noise, strength, tol):
    y = X @ image.ravel() + np.random.default_rng(0).normal(0, noise, X.shape[0])
    penalty = prsm.GeneralizedL1(strength / len(y), prsm.grid(image.shape))
    return lambda: [prsm.solve(prsm.Problem(X, y, penalty=penalty, intercept=False), tol=tol)]


def discs(side):
    """Thirty of them, which overlap."""
    rng, places = np.random.default_rng(0), np.indices((side, side)).T / side
    radii, centers = rng.uniform(0.02, 0.25, 30), rng.random((30, 2))
    inside = np.linalg.norm(places[:, :, None] - centers, axis=-1) < radii
    return inside @ rng.uniform(-0.3, 0.3, 30)


def deblurring(side=256, tol=TOL):
    def blur(w):
        return gaussian_filter(w.reshape(side, side), 1.5, mode="wrap").ravel()

    return restoration(LinearOperator((side**2,) * 2, blur, blur), discs(side), 0.01, 1e-3, tol)


def tomography(side=128, angles=30):
    """Each view adds up the pixels whose centres fall on one detector."""
    turns = np.pi * np.arange(angles)[:, None] / angles
    down, across = np.indices((side, side)).reshape(2, -1) - side / 2
    detectors = (np.cos(turns) * down + np.sin(turns) * across + side).astype(int)
    rows = (detectors + 2 * side * np.arange(angles)[:, None]).ravel()
    X = sp.csr_matrix((np.full(len(rows), 0.01), (rows, np.tile(np.arange(side**2), angles))))
    return restoration(X, discs(side), 0.002, 1e-4, TOL)


JOBS = {
    "clicks, ridge": partial(clicks, "ridge"),
    "clicks, lasso": partial(clicks, "lasso"),
    "clicks, lasso and ten fused fields": partial(clicks, "fused"),
    "clicks, lasso and ten groups": partial(clicks, "groups"),
    "clicks as a table, lasso": partial(clicks, "lasso", as_table=True),
    "clicks, lasso by ss-prsm": partial(clicks, "lasso", "ss-prsm"),
    "genotypes, a path of 50": genotypes,
    "a cosine transform, lasso": sensing,
    "deblurring 256 x 256, total variation": deblurring,
    "tomography 128 x 128, total variation": tomography,
}


def measure(name):
    fit = JOBS[name]()
    start = time.perf_counter()
    results = fit()
    seconds = time.perf_counter() - start
    assert all(result.converged for result in results)
    passes = sum(result.history.passes[-1] for result in results)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return timing.seconds(seconds), f"{passes:.0f}", f"{peak:.1f} GB"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a part of the jobs' names")
    only = parser.parse_args().only
    timing.describe_machine()
    timing.header("job", "time", "passes", "peak memory")
    for name in (name for name in JOBS if only in name):
        timing.row(name, *timing.isolated(measure, name))


if __name__ == "__main__":
    main()
