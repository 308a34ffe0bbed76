"""A small problem on each side of every gate between the engines and their forms.

As a script, it rewrites tests/driver/routes.json with the route and the work of each.
"""

import json
import tempfile
import warnings
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import scipy.sparse as sp

import prsm
from formulas import response
from prsm import L1, Box, Fused, GroupL2, LinearConstraint, Ridge

RECORD = Path(__file__).parent / "driver" / "routes.json"
GRID = prsm.grid((25, 40))
STEPS = np.repeat([0.0, 2, 1, 3], 50) + np.random.default_rng(0).standard_normal(200) / 3


def model(n, p, penalty, loss="squared", store=np.asarray, **options):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p))
    t = X[:, :6].sum(axis=1) / 2
    if loss == "multinomial":
        y = (X[:, :3] + rng.gumbel(size=(n, 3))).argmax(axis=1)
    elif loss == "cox":
        y = np.column_stack([rng.exponential(np.exp(-t)), rng.random(n) < 0.7])
    elif loss == "tasks":
        y, loss = t[:, None] + rng.standard_normal((n, 3)), "squared"
    else:
        y = response(rng, {"quantile": "squared"}.get(loss, loss), t)
    return prsm.Problem(store(X), y, loss=loss, penalty=penalty, **options)


def fit(n, p, penalty, loss="squared", store=np.asarray, stated=None, **options):
    return lambda **more: [
        prsm.solve(model(n, p, penalty, loss, store, **stated or {}), **options | more)
    ]


def path(n, p, penalty, strengths, loss="squared", **options):
    return lambda **more: prsm.path(model(n, p, penalty, loss), strengths, **options | more).results


def denoised(y, penalty, strengths=None, loss="squared", **options):
    problem = prsm.denoise(y, penalty, loss=loss)
    if strengths is None:
        return lambda **more: [prsm.solve(problem, **options | more)]
    return lambda **more: prsm.path(problem, strengths, **options | more).results


def diagonal(penalty, intercept):
    X = sp.identity(200, format="csr")
    return lambda **more: [
        prsm.solve(prsm.Problem(X, STEPS, penalty=penalty, intercept=intercept), **more)
    ]


def mapped(X):
    with tempfile.TemporaryFile() as file:
        copy = np.memmap(file, X.dtype, "w+", shape=X.shape)
    copy[:] = X
    return copy


def sparse(X):
    return sp.csr_matrix(X * (X > 0.5))


def blocks(p, size):
    return np.array_split(np.arange(p), p // size)


def falling(first, last, count):
    return np.geomspace(first, last, count)


def total(p, level):
    return LinearConstraint(np.ones(p), level, level)


FREE = np.arange(20) > 0
GATES = {
    # The settings and the storage
    "lasso": fit(100, 20, L1(0.05)),
    "lasso by ss-prsm": fit(100, 20, L1(0.05), method="ss-prsm"),
    "lasso with alpha": fit(100, 20, L1(0.05), alpha=0.3),
    "lasso with beta": fit(100, 20, L1(0.05), method="newton-prsm", beta=1),
    "sparse lasso": fit(100, 20, L1(0.05), store=sp.csr_matrix),
    "mapped lasso": fit(100, 20, L1(0.05), store=mapped),
    "mapped integers": fit(100, 20, L1(0.05), store=lambda X: mapped(X.astype("i2"))),
    "lasso on Dask": fit(100, 20, L1(0.05), store=partial(da.from_array, chunks=50)),
    "columns near 900": fit(100, 20, L1(0.05), store=lambda X: X / X.std(axis=0) + 900),
    "columns near 2000": fit(100, 20, L1(0.05), store=lambda X: X + 2000),
    "the paper's form": fit(100, 20, L1(0.05), stated={"A": np.eye(20)}),
    # The loss
    "huber": fit(100, 20, L1(0.05), "huber"),
    "quantile": fit(100, 20, L1(0.05), "quantile"),
    "multinomial": fit(150, 20, L1(0.02), "multinomial"),
    "multinomial ridge": fit(150, 20, Ridge(0.02), "multinomial"),
    "wide multinomial path": path(60, 200, L1(1), falling(0.2, 0.05, 4), "multinomial"),
    "large multinomial": fit(14_000, 100, L1(0.02), "multinomial"),
    "large multinomial path": path(14_000, 100, L1(1), [0.05, 0.02], "multinomial"),
    "cox": fit(150, 20, L1(0.02), "cox"),
    "cox with groups": fit(150, 20, GroupL2(0.02, blocks(20, 4)), "cox"),
    "tasks under L1": fit(100, 20, L1(0.05), "tasks"),
    "tasks by rows": fit(100, 20, GroupL2(0.05, blocks(20, 1)), "tasks"),
    "path of tasks by rows": path(100, 20, GroupL2(1, blocks(20, 1)), [0.3, 0.1, 0.03], "tasks"),
    # Entrywise terms
    "no penalty": fit(100, 20, None),
    "a free column": fit(100, 20, L1(0.05, FREE)),
    "a free column in a box": fit(100, 20, L1(0.05, FREE) + Box(-1, 0.4)),
    "100 free columns": fit(500, 240, L1(0.05, np.arange(240) >= 100)),
    "101 free columns": fit(500, 240, L1(0.05, np.arange(240) >= 101)),
    "mostly free columns": fit(3000, 20, L1(0.05, np.arange(20) > 10)),
    "cox with a free column": fit(150, 20, L1(0.02, FREE), "cox"),
    "fewer rows than free columns": fit(
        8, 20, L1(0.05, np.arange(20) > 8) + Box(-9, 9) + total(20, 1)
    ),
    "a logistic box": fit(100, 20, Box(-1, 0.4), "logistic"),
    "not negative": fit(100, 20, Box(0, None)),
    "not negative, 801 columns": fit(2500, 801, Box(0, None)),
    "ridge on 200 columns": fit(50, 200, Ridge(0.1)),
    "ridge on 201 columns": fit(50, 201, Ridge(0.1)),
    "ridge on 501 rows": fit(501, 300, Ridge(0.1)),
    "a sparse ridge": fit(600, 1000, Ridge(0.5), "logistic", sparse),
    "a sparse hinge": fit(3000, 150, Ridge(0.05), "hinge", sparse),
    "a weak sparse hinge": fit(3000, 150, Ridge(1e-3), "hinge", sparse),
    "elastic net": fit(50, 400, L1(0.1) + Ridge(0.1)),
    "nearly a ridge": path(30, 900, L1(1) + Ridge(1000), [0.3, 1e-3, 1e-4]),
    "a centre": fit(100, 20, L1(0.05, center=0.1)),
    "a centre beside L1": fit(100, 20, L1(0.05, center=0.1) + L1(0.01)),
    "a centred ridge": fit(100, 20, Ridge(0.05, center=0.1)),
    "sorted L1": fit(100, 20, prsm.SortedL1(0.05, np.linspace(2, 1, 20))),
    "sorted L1 in a box": fit(100, 20, prsm.SortedL1(0.05, np.linspace(2, 1, 20)) + Box(-1, 1)),
    "MCP of differences": fit(100, 20, prsm.MCP(0.1).through(prsm.chain(20)) + L1(0.01)),
    "MCP": fit(100, 20, prsm.MCP(0.1)),
    # Linear rows
    "32 fused pairs": fit(100, 33, L1(0.05) + Fused(0.05)),
    "33 fused pairs": fit(100, 34, L1(0.05) + Fused(0.05)),
    "fused alone": fit(100, 20, Fused(0.05)),
    "a short fused path": path(100, 40, L1(1) + Fused(1), falling(0.2, 0.05, 9)),
    "a long fused path": path(100, 40, L1(1) + Fused(1), falling(0.2, 0.05, 10)),
    "a wide fused path": path(60, 210, L1(1) + Fused(1), falling(0.2, 0.1, 10)),
    "zero sum, 801 columns": fit(60, 801, L1(0.2) + total(801, 0)),
    "unit sum, 800 columns": fit(60, 800, L1(0.2) + total(800, 1)),
    "unit sum, 801 columns": fit(60, 801, L1(0.2) + total(801, 1)),
    "a fused pair among many": fit(900, 2000, L1(0.03) + Fused(0.01).on([0, 1])),
    "a graph on 1,000 columns": fit(501, 1000, prsm.GeneralizedL1(0.05, GRID), tol=1e-3),
    "that graph on 500 rows": fit(500, 1000, prsm.GeneralizedL1(0.05, GRID), tol=1e-3),
    "that graph on few in use": fit(501, 1000, prsm.GeneralizedL1(0.01, GRID) + L1(0.1), tol=1e-3),
    "a portfolio": fit(300, 150, Box(0, None) + total(150, 1)),
    "contradicting rows": fit(100, 20, L1(0.05) + Box(0, 0.01) + total(20, 1)),
    "contradicting boxes": fit(100, 20, L1(0.05) + Box(0, 1) + Box(2, 3)),
    "a chain of 599": fit(80, 599, Fused(1)),
    "a chain of 600": fit(80, 600, Fused(1)),
    "a path on a long chain": path(80, 600, Fused(1), [3, 1, 0.5]),
    # Groups
    "groups on 200 columns": fit(80, 200, GroupL2(0.1, blocks(200, 4))),
    "groups on 204 columns": fit(80, 204, GroupL2(0.1, blocks(204, 4))),
    "sparse groups": fit(80, 204, GroupL2(0.1, blocks(204, 4)) + L1(0.05), "logistic"),
    "groups with a ridge": fit(80, 204, GroupL2(0.1, blocks(204, 4)) + Ridge(0.05)),
    "groups on a tall X": fit(1000, 204, GroupL2(0.1, blocks(204, 4))),
    "groups of 200": fit(500, 400, GroupL2(0.07, blocks(400, 200))),
    "groups of 201": fit(500, 402, GroupL2(0.07, blocks(402, 201))),
    "groups that leave a column": fit(80, 205, GroupL2(0.1, blocks(204, 4))),
    "groups in a box": fit(80, 20, GroupL2(0.1, blocks(20, 4)) + Box(-1, 1)),
    "groups beside a chain": fit(80, 20, GroupL2(0.1, blocks(20, 4)) + Fused(0.1)),
    "latent groups": fit(100, 20, prsm.LatentGroupL2(0.05, [np.arange(12), np.arange(8, 20)])),
    # The direct engine's forms, and its hand-over
    "tall logistic": fit(5000, 40, L1(0.01), "logistic"),
    "tall squared path": path(5000, 40, L1(1), falling(0.3, 0.01, 8)),
    "wide path": path(200, 3000, L1(1), falling(0.3, 0.1, 5)),
    "a square crowd": fit(2100, 2000, L1(1e-3), tol=1e-3),
    "a square few": fit(2100, 2000, L1(0.1)),
    "a path to zero": path(100, 20, L1(1), [0.3, 0.03, 0, 0]),
    "a path to next to nothing": path(100, 20, L1(1), [0.3, 1e-17, 1e-18]),
    "two rounds": fit(100, 20, L1(0.01), "logistic", max_iter=2),
    "three passes": fit(100, 20, L1(0.01), "logistic", max_passes=3),
    "a path of few passes": path(100, 20, L1(1), [0.1, 0.03, 0.01], "logistic", max_passes=5),
    # Signals
    "steps": denoised(STEPS, Fused(2)),
    "steps by admm": denoised(STEPS, Fused(2), method="admm"),
    "a trend": denoised(STEPS, Fused(2, order=2)),
    "an image": denoised(STEPS.reshape(10, 20), Fused(0.5)),
    "an image of order 2": denoised(STEPS.reshape(10, 20), Fused(0.5, order=2)),
    "counts": denoised(np.round(np.exp(STEPS)), Fused(3), loss="poisson"),
    "counts, unpenalised": denoised(1 + np.round(np.exp(STEPS)), None, loss="poisson"),
    "a median signal": denoised(STEPS, Fused(2), loss="quantile"),
    "a centred signal": denoised(STEPS, Fused(2) + L1(0.1, center=1)),
    "a grouped signal": denoised(STEPS, GroupL2(1, blocks(200, 4))),
    "a contradicting signal": denoised(STEPS, Fused(2) + Box(0, 1) + Box(2, 3)),
    "a signal's path": denoised(STEPS, Fused(1), [5, 1, 0.2, 0]),
    "a path of counts to zero": denoised(1 + np.round(np.exp(STEPS)), Fused(1), [3, 0], "poisson"),
    "a signal that is handed on": denoised(
        np.where(np.arange(200) % 3, STEPS, np.nan), Fused(1, order=3), [1e14, 1], max_iter=8
    ),
    "a diagonal X": diagonal(Fused(0.01), True),
    "a diagonal X with L1": diagonal(Fused(0.01) + L1(0.001), False),
    "a diagonal X with L1 and an intercept": diagonal(Fused(0.01) + L1(0.001), True),
}


def run(name, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", prsm.ConvergenceWarning)
        return GATES[name](**options)


def record(name):
    """The engines that took a round or ended a fit, in their order, and the total work."""
    results = run(name)
    legs = [leg for result in results for leg in result.route]
    engines = [leg.engine for leg in legs if leg.rounds or not leg.reason]
    return {
        "engines": list(dict.fromkeys(engines)),
        "status": results[-1].status,
        "rounds": sum(result.n_iter for result in results),
        "passes": round(sum(float(result.history.passes[-1]) for result in results), 3),
    }


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(record(name))}" for name in GATES)
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
