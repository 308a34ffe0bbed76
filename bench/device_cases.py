"""The jobs on which bench/devices.py switches the tuned devices off.

Each builder returns a function that solves its job and returns the results.
"""

import sys
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import gaussian_filter1d

import large
import problems
import prsm
import readers
from prsm import L1, Box, Fused, GroupL2, LinearConstraint, Ridge


def data(n, p, loss="squared", used=20, correlation=0.5):
    """Columns that share one factor, of which the first few make y."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p)) + correlation * rng.standard_normal((n, 1))
    X = np.asfortranarray(X) if p > n else X
    outputs = {"multinomial": 6, "tasks": 12}.get(loss, 1)
    T = X[:, :used] @ rng.standard_normal((used, outputs))
    T = 2 * (T - T.mean(axis=0)) / T.std(axis=0)
    t, noise = T[:, 0], rng.standard_normal(T.shape)
    y = {
        "squared": t + noise[:, 0],
        "huber": t + np.random.default_rng(1).standard_t(3, n),
        "logistic": t + rng.logistic(size=n) > 0,
        "multinomial": (T + rng.gumbel(size=T.shape)).argmax(axis=1),
        "tasks": T + noise,
        "cox": np.column_stack([rng.exponential(np.exp(-t / 2)), rng.random(n) < 0.7]),
    }[loss]
    return prsm.Problem(X, y, loss=loss.replace("tasks", "squared"))


def fit(problem, penalty, share=None):
    """At the penalty's own strength, or at that share of its largest useful one."""
    problem = problem.with_penalty(penalty)
    strengths = [share * prsm.path(problem, 1).strengths[0]] if share else None
    return lambda: prsm.path(problem, strengths).results if share else [prsm.solve(problem)]


def path(problem, penalty, count=50, least=0.01):
    problem = problem.with_penalty(penalty)
    strengths = prsm.path(problem, 1).strengths[0] * np.geomspace(1, least, count)
    return lambda: prsm.path(problem, strengths).results


def folds(problem):
    problem = problem.with_penalty(L1(1))
    return lambda: prsm.cross_validate(problem, np.geomspace(1, 1e-3, 50)).path.results


def stated(model):
    problem = model.problem()
    return lambda: [prsm.solve(problem)]


def clicks(penalty, n=150_000):
    _, X, y = large.click_log(n, np.geomspace(4, 80_000, 39).astype(int))
    problem = prsm.Problem(X, y, loss="logistic", penalty=penalty)
    return lambda: [prsm.solve(problem, tol=large.TOL, max_time=20)]


def portfolio(n, p):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, 5)) @ rng.uniform(0, 1, (5, p)) + rng.standard_normal((n, p))
    terms = Box(-0.002, 0.05) + LinearConstraint(np.ones(p), 1, 1)
    return fit(prsm.Problem(X, np.zeros(n), intercept=False), terms)


def collinear(n, p, digits):
    """Eight logistic fits with next to no ridge, on columns that lose that many digits."""
    each = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        U, V = (np.linalg.qr(rng.standard_normal((size, p)))[0] for size in (n, p))
        X = np.sqrt(n) * (U * np.geomspace(1, 10.0**-digits, p)) @ V.T
        t = np.sqrt(n) * U @ rng.standard_normal(p) / np.sqrt(p) + rng.standard_normal(n) / 3
        each.append(prsm.Problem(X, t > 0, loss="logistic", penalty=Ridge(1e-16)))
    return lambda: [prsm.solve(problem, max_iter=200) for problem in each]


def hunted(*seeds):
    """Badly scaled problems from the hunt for false claims."""
    sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
    import hunt

    each = [hunt.hard_case(seed)[0].problem() for seed in seeds]
    return lambda: [prsm.solve(problem, max_iter=200) for problem in each]


def refit(problem):
    """Solves again from a result that is already proved."""
    problem = problem.with_penalty(Box(0, None))
    start = prsm.solve(problem)
    return lambda: [prsm.solve(problem, warm_start=start)]


def real(reader, folder, loss):
    X, y = reader(folder)
    if X.shape[1] > len(y):
        X = X.tocsc() if sp.issparse(X) else np.asfortranarray(X)
    return prsm.Problem(X, np.sign(y) if loss == "logistic" else y, loss=loss)


def smooth(n, p, classes, scale):
    """Columns that are running means of one another, as neighbouring pixels are."""
    rng = np.random.default_rng(0)
    X = gaussian_filter1d(rng.standard_normal((n, p)), scale, axis=1) * np.sqrt(4 * scale)
    T = X @ rng.standard_normal((p, classes)) / np.sqrt(p * scale) * 2
    y = (T + rng.gumbel(size=T.shape)).argmax(axis=1)
    return prsm.Problem(X, y, loss="multinomial" if classes > 2 else "logistic")


def powers(n, features, degree):
    """Each feature's first powers, which are nearly collinear, for groups of that size."""
    rng = np.random.default_rng(0)
    x = rng.random((n, features))
    X = readers.standardize((x[:, :, None] ** np.arange(1, degree + 1)).reshape(n, -1))
    y = np.sin(9 * x[:, :10]).sum(axis=1) + rng.standard_normal(n) / 3
    return prsm.Problem(np.asfortranarray(X), y)


def with_a_pure_level(n, p):
    """The first column marks a few rows, all of one class."""
    rng = np.random.default_rng(0)
    X = 1.0 * (rng.random((n, p)) < 0.1)
    y = X[:, 1:21] @ rng.standard_normal(20) > rng.logistic(size=n)
    X[:, 0] = y & (rng.random(n) < 0.01)
    return prsm.Problem(sp.csr_matrix(X), y, loss="logistic")


def blocks(p, size):
    return GroupL2(1, np.arange(p).reshape(-1, size))


GENERATED = {
    "few columns": lambda: fit(data(4000, 12, used=12), L1(1e-4)),
    "tiny ridge path": lambda: path(data(20, 30, "logistic"), Ridge(1)),
    "narrow path": lambda: path(data(2000, 120, used=100), L1(1), 100, 1e-3),
    "narrow path, small ridge": lambda: path(
        data(2000, 120, used=100), L1(1) + Ridge(1e-6), 100, 1e-3
    ),
    "tall path, free columns": lambda: path(data(30_000, 40, "logistic"), L1(1, np.arange(40) > 9)),
    "a level of one class": lambda: path(with_a_pure_level(5000, 100), L1(1, np.arange(100) > 0)),
    "MCP path": lambda: path(data(100, 40), prsm.MCP(1), 15),
    "wide net path": lambda: path(data(70, 7000, "logistic"), L1(1) + Ridge(20), 100),
    "tall folds": lambda: folds(data(100_000, 100)),
    "tall logistic": lambda: stated(problems.tall()),
    "tall Huber": lambda: fit(data(30_000, 100, "huber"), L1(1e-3)),
    "ridge path": lambda: path(data(1000, 200, correlation=3), Ridge(1), 20),
    "wide lasso": lambda: fit(data(100, 8000), L1(1), 0.01),
    "wide path": lambda: path(data(100, 8000), L1(1), 100),
    "wide logistic path": lambda: path(data(100, 8000, "logistic"), L1(1), 100),
    "wide net": lambda: fit(data(100, 8000), L1(0.01) + Ridge(3)),
    "crowded net path": lambda: path(data(600, 5000, used=300), L1(1) + Ridge(100), 15, 0.003),
    "path in a far box": lambda: path(data(100, 4000, "logistic"), L1(1) + Box(-1e6, 1e6)),
    "square crowd": lambda: fit(data(4000, 2000, used=2000, correlation=0), L1(2e-3)),
    "square ridge": lambda: fit(data(3000, 3000, "logistic", correlation=0), Ridge(0.1)),
    "pixels": lambda: fit(smooth(12_000, 4100, 2, 2), Ridge(1e-4)),
    "classes of pixels": lambda: fit(smooth(6000, 400, 10, 4), Ridge(1e-5)),
    "group path": lambda: path(data(200, 4000, correlation=1), blocks(4000, 10), 30, 0.05),
    "groups of powers": lambda: fit(powers(1500, 300, 8), blocks(2400, 8), 0.01),
    "zero-sum path": lambda: path(data(150, 300), L1(1) + LinearConstraint(np.ones(300), 0, 0)),
    "portfolio": lambda: portfolio(1500, 500),
    "refit": lambda: refit(data(1000, 300)),
    "multinomial path": lambda: path(data(100, 2000, "multinomial"), L1(1), 50, 0.03),
    "tall multinomial path": lambda: path(data(20_000, 50, "multinomial"), L1(1), 10, 0.03),
    "Cox path": lambda: path(data(5000, 50, "cox"), L1(1)),
    "wide Cox, free columns": lambda: fit(data(200, 400, "cox"), L1(1e-3, np.arange(400) > 2)),
    "wide fused classes": lambda: fit(data(60, 500, "multinomial"), Fused(1e-2)),
    "tasks": lambda: fit(data(500, 100, "tasks", correlation=2), blocks(100, 1), 0.02),
    "clicks": lambda: clicks(L1(2.5e-5)),
    "clicks, weak lasso": lambda: clicks(L1(7e-6)),
    "clicks, weak ridge": lambda: clicks(Ridge(1e-6)),
    "large groups of classes": lambda: fit(
        data(1200, 450, "multinomial", used=200), blocks(450, 1), 0.03
    ),
    "deblurring": lambda: large.deblurring(64, 1e-6),
    "pixels with a factor": lambda: fit(
        data(2000, 1600, used=400, correlation=3), prsm.GeneralizedL1(0.01, prsm.grid((40, 40)))
    ),
    "long chain": lambda: fit(data(500, 3000), Fused(1)),
    "collinear columns": lambda: collinear(1000, 40, 9),
    "hunted kinks": lambda: hunted(83, 85, 441, 691),
    "hunted units": lambda: hunted(73, 184, 192, 265),
}
REAL = {  # each takes the folder of the data
    "leukemia": lambda at: fit(real(readers.leukemia, at, "squared"), L1(1), 0.01),
    "weak news20": lambda at: fit(real(readers.news20, at, "logistic"), L1(1), 1e-3),
    "sparse ridge": lambda at: fit(real(readers.news20, at, "logistic"), Ridge(1e-5)),
    "news20 path": lambda at: path(real(readers.news20, at, "logistic"), L1(1)),
    "a9a": lambda at: stated(problems.load("a9a", at)[0]),
    "nsl_kdd": lambda at: stated(problems.load("nsl_kdd", at)[0]),
}
