"""The coverage of debiased intervals, and the time and the error of the leave-one-out score."""

import argparse
import warnings

import numpy as np
from scipy.special import expit

import prsm
import timing

SHOWN = 8  # columns, of which the first, second and sixth have an effect
# The loss, the shape, the neighbours' correlation, how many effects and how large, and the strength
# in units of sqrt(2 log p / n); None leaves it to cross-validation.
COVERAGE = [
    ("squared", 100, 200, 0.5, 5, 1, 1),
    ("squared", 100, 200, 0.5, 5, 1, None),
    ("squared", 100, 200, 0.9, 5, 0.4, None),
    ("squared", 100, 200, 0.5, 40, 0.5, None),
    ("logistic", 200, 250, 0.5, 5, 1, None),
    ("logistic", 200, 250, 0.5, 5, 2, None),
    ("logistic", 200, 250, 0.5, 5, 1, 0.5),
]
LEAVING_OUT = [
    ("squared", 100, 2000, prsm.L1(1)),
    ("squared", 2000, 100, prsm.L1(1)),
    ("logistic", 2000, 100, prsm.L1(1)),
    ("logistic", 50_000, 100, prsm.L1(1)),
    ("squared", 400, 100, prsm.L1(1) + prsm.Fused(1)),
    ("logistic", 400, 100, prsm.GroupL2(1, np.arange(100).reshape(-1, 5))),
    ("squared", 400, 100, prsm.L1(1) + prsm.LinearConstraint(np.ones(100), 0, 0)),
]
MOST_LEFT_OUT = 2000  # rows, of which each takes a path


def draw(rng, loss, n, p, correlation, effects, size):
    X = rng.standard_normal((n, p))
    for j in range(1, p):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    truth, places = np.zeros(p), [0, 1, 5, *np.linspace(20, p - 1, effects - 3, dtype=int)]
    truth[places] = size * np.where(np.arange(effects) % 3 == 2, -1, 1)
    t = 0.5 + X @ truth
    y = t + rng.standard_normal(n) if loss == "squared" else rng.random(n) < expit(t)
    return X, y, np.append(0.5, truth)


def coverage(repeats, loss, n, p, correlation, effects, size, strength):
    rng, covered = np.random.default_rng(0), []
    for _ in range(repeats):
        X, y, truth = draw(rng, loss, n, p, correlation, effects, size)
        penalty = prsm.L1((strength or 1) * np.sqrt(2 * np.log(p) / n))
        problem = prsm.Problem(X, y, loss=loss, penalty=penalty)
        fit = (
            prsm.solve(problem)
            if strength
            else prsm.cross_validate(problem, 20, min_ratio=0.03).result
        )
        table, truth = prsm.infer(problem, fit, columns=np.arange(SHOWN)), truth[: SHOWN + 1]
        covered.append((table.lower < truth) & (truth < table.upper))
    intercept, *others = np.mean(covered, axis=0)
    shares = intercept, *(np.mean(others, where=(truth[1:] != 0) == real) for real in (True, False))
    cells = loss, f"{n} x {p}", correlation, f"{effects} of size {size}", strength or "by folds"
    timing.row(*cells, *(f"{share:.0%}" for share in shares))


def leaving_out(loss, n, p, penalty):
    X, y, _ = draw(np.random.default_rng(0), loss, n, p, 0.5, 10, 0.5)
    problem = prsm.Problem(X, y, loss=loss, penalty=penalty)
    path = prsm.path(problem, min_ratio=0.01)
    walk = timing.best_time(lambda: prsm.path(problem, min_ratio=0.01))
    scoring, error = timing.best_time(lambda: prsm.criteria(problem, path)), ""
    if n <= MOST_LEFT_OUT:
        exact = prsm.cross_validate(problem, path.strengths, folds=n).mean
        found = prsm.criteria(problem, path)
        errors = np.abs(found.loo / exact - 1)[found.df < n / 2]
        error = f"{np.median(errors):.1%}, {errors.max():.1%}"
    terms = " + ".join(type(term).__name__ for term in getattr(penalty, "terms", [penalty]))
    times = timing.seconds(walk), timing.seconds(scoring), f"{scoring / walk:.1f}"
    timing.row(loss, f"{n:,} x {p:,}", terms, *times, error)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=200, help="of each simulation")
    repeats = parser.parse_args().repeats
    warnings.filterwarnings("ignore", "the best strength")
    timing.header("loss", "shape", "terms", "path", "criteria", "in paths", "error: median, worst")
    for case in LEAVING_OUT:
        leaving_out(*case)
    print()
    timing.header(
        "loss", "shape", "correlation", "effects", "strength", "intercept", "effects", "zeros"
    )
    for case in COVERAGE if repeats else ():
        coverage(repeats, *case)


if __name__ == "__main__":
    main()
