"""Hunts for false claims on ill-conditioned, badly scaled problems, with no outside solver.

Any point refutes a lower bound that lies above it. The points come from other methods, from the
same problem stated in another way, and from Newton's method in orthonormal coordinates, and all are
scored here in extended precision.
"""

import warnings
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

import prsm
from formulas import KINKED, dense, losses, response, slopes
from oracle import Case
from term_table import random_term

METHODS = ["newton-prsm", "svrg-prsm", "ss-prsm", "scas-admm", "svrg-admm", "sspb-scprsm"]
METHODS += ["s-admm", "sc-prsm", "admm"]
# Fixed here, so that a seed keeps its case.
LOSSES = ["squared", "logistic", "huber", "squared_hinge", "poisson", "gamma"]
TERMS = ["L1", "Ridge", "GroupL2", "LatentGroupL2", "GeneralizedL1", "Box", "LinearConstraint"]
HOMOGENEOUS = ("squared", "huber", "quantile")
DIFFERENCES = ("GeneralizedL1", "Fused")
LONG = np.longdouble


def hard_case(seed, among=LOSSES):
    """A case, and the condition number of its standardised columns."""
    rng = np.random.default_rng([seed, 1])
    n, p = int(rng.choice([8, 40, 150, 400])), int(rng.choice([2, 4, 8, 20]))
    loss, intercept = str(rng.choice(among)), bool(rng.random() < 0.75)
    k = min(n - 1, p)
    U, V = (np.linalg.qr(rng.standard_normal((size, k)))[0] for size in (n, p))
    digits = rng.uniform(0, 12)
    falls = np.linspace(0, 1, k) if rng.random() < 0.5 else np.arange(k) == k - 1
    X = np.sqrt(n) * (U * 10.0 ** (-digits * falls)) @ V.T
    X /= X.std(axis=0)
    signal = U @ rng.standard_normal(k)
    y = response(rng, loss, rng.choice([0.5, 1.5]) * signal / signal.std())

    units = 10.0 ** (rng.choice([0, 0, 3, 12]) * rng.uniform(-1, 1, p))
    if intercept and rng.random() < 0.25:
        X[:, -1] += 10 ** rng.uniform(1, 6)
    X = X * units
    if p > 2 and rng.random() < 0.1:
        X[:, 1] = X[:, 0]
    y_unit = 10.0 ** rng.choice([0, 0, -6, 6]) if loss in HOMOGENEOUS else 1.0
    weights = np.exp(rng.standard_normal(n)) if rng.random() < 0.25 else None
    offset = None
    if rng.random() < 0.25:
        level = rng.choice([0, 1e6 if loss in HOMOGENEOUS else 30]) * intercept
        offset = y_unit * (level + 0.3 * rng.standard_normal(n))

    inside = 0.2 * y_unit * rng.standard_normal(p) / np.maximum(units, 1) * (rng.random() < 0.6)
    terms = []
    for name in rng.choice(TERMS, rng.choice([0, 1, 1, 1, 2]), replace=False):
        strength = 10 ** rng.uniform(rng.choice([-4, -14]), 0) * (1 if name == "Ridge" else y_unit)
        terms.append(random_term(rng, str(name), p, strength, inside))
    centred = X - X.mean(axis=0) * intercept
    values = np.linalg.svd(np.unique(centred / np.linalg.norm(centred, axis=0), axis=1))[1][:k]
    X = [np.asarray, np.asfortranarray, sp.csr_matrix][rng.integers(3)](X)
    case = Case(X, y * y_unit, loss, terms, intercept, weights, offset, float(y_unit))
    return case, values[0] / values[-1]


def score(case, coef, intercept, factor=1):
    """The objective in extended precision, with the strengths times that factor."""
    level = case.y[0] if case.loss in HOMOGENEOUS else 0
    offset = np.zeros(1) if case.offset is None else case.offset
    t = predictor(case.X, coef, intercept, level, offset[0]) + (offset.astype(LONG) - offset[0])
    y = case.y.astype(LONG) - level
    total = case.shares @ losses(case.loss, t, y, case.threshold)
    return total + penalty_score(case.terms, coef, factor)


def predictor(X, coef, intercept, level, offset=0.0):
    """X w + intercept + offset - level. Far columns or a far level would round even in extended
    precision, so the first row's value is found exactly."""
    X = dense(X).astype(LONG)
    if not np.isfinite([*coef, intercept]).all():
        return np.full(len(X), np.nan)
    pairs = [*zip(X[0].astype(float), coef), (intercept, 1), (offset, 1), (level, -1)]
    first = sum(Fraction(float(a)) * Fraction(float(b)) for a, b in pairs)
    return (X - X[0]) @ coef + (LONG(float(first)) + float(first - Fraction(float(first))))


def penalty_score(terms, coef, factor):
    """Infinite at a point that breaks a constraint. There may be a column for each output."""
    W, total = coef.astype(LONG).reshape(len(coef), -1), 0
    for name, *arguments in terms:
        if name in ("Box", "LinearConstraint"):
            C = np.eye(len(W)) if name == "Box" else arguments[0]
            outside = np.maximum(arguments[-2] - (C @ W).T, (C @ W).T - arguments[-1])
            total += np.inf if (outside > 1e-15 * (np.abs(C) @ np.abs(W)).T).any() else 0
        elif name == "Monotone":
            total += np.inf if (np.diff(W, axis=0) * (1 if arguments[0] else -1) < 0).any() else 0
        elif name == "Linear":
            total += arguments[0] @ W.ravel()
        else:
            total += factor * arguments[0] * norm_of(name, W, *arguments[1:])
    return total


def norm_of(name, W, *arguments):
    if name in ("L1", "Ridge"):  # a coefficient of zero may have an infinite weight
        each = np.abs(W).T if name == "L1" else W.T**2 / 2
        return np.sum(each * np.where(each > 0, (arguments or [1])[-1], 0))
    if name == "GeneralizedL1":
        return np.abs(dense(arguments[0]) @ W).sum()
    if name == "Fused":
        return np.abs(np.diff(W, *arguments, axis=0)).sum()
    if name == "SortedL1":
        return np.sort(np.abs(W).ravel())[::-1] @ arguments[0]
    total, left = 0, W.copy()
    for group, weight in zip(*arguments):
        total += weight * np.sqrt(np.sum(left[group] ** 2))
        left[group] *= name == "GroupL2"  # a latent column goes whole to its first group: a bound
    return total


def exact_level(case, coef, factor=1):
    """What the manual calls exact: a fit whose residuals, and the terms of |D w|, are rounding."""
    return exact_loss(case.loss, case.y) + factor * penalty_rounding(case.terms, coef)


def penalty_rounding(terms, coef):
    total = 0
    for name, strength, *arguments in (term for term in terms if term[0] in DIFFERENCES):
        D = np.diff(np.eye(len(coef)), *arguments, 0) if name == "Fused" else dense(arguments[0])
        total += 1e-14 * strength * (abs(D) @ abs(coef)).sum()
    return total


def exact_loss(loss, y):
    spread, mean = (np.std(y), np.abs(y).mean()) if loss in HOMOGENEOUS else (1, 1)
    if loss in KINKED:
        return 2e-8 * spread + 1e-14 * mean
    size = np.mean(y) if loss in ("poisson", "tweedie", "negative_binomial") else 1
    return max(size, 1) * ((2e-8 * spread) ** 2 + (1e-14 * mean) ** 2)


class Scored(NamedTuple):
    result: prsm.Result
    score: float  # of its point; NaN if only a bound on that is known
    least: float  # of the loss
    exact: float  # an objective within this of the least is excused its gap
    unit: float = 1  # the result's objective over the score


def false_claims(runs, best):
    """What is untrue of each result, given the score of some point."""
    for result, own, least, exact, unit in runs:
        objective, gap = result.objective / unit, result.gap / unit
        slack = 1e-14 * (abs(objective) + abs(least))
        excess = max(objective, own if own < np.inf else -np.inf) - best
        if excess > gap + slack + 1e-8 * exact:
            yield f"{result.method}: gap {gap:.2e}, but {excess:.2e} above another point"
        within = gap <= result.tol * (objective - least + slack)
        if result.converged and not (within or max(objective - least, gap / 3) <= exact + slack):
            yield f"{result.method}: converged with the gap {gap:.2e} at {objective - least:.2e}"
        if result.status == "infeasible":  # every case admits a point
            yield f"{result.method}: infeasible"


def is_latent(case):
    return any(name == "LatentGroupL2" for name, *_ in case.terms)


def orthonormal_fit(case):
    """The unpenalised optimum, roughly, by damped Newton steps in coordinates that hide nothing."""
    X = dense(case.X)
    center, scale = X.mean(axis=0) * case.intercept, X.std(axis=0)
    Z = np.column_stack([(X - center) / scale, np.full(len(X), 1.0 * case.intercept)])
    U, values, Vt = np.linalg.svd(Z, full_matrices=False)
    kept = values > 1e-13 * values[0]
    U, offset = U[:, kept], np.zeros(len(X)) if case.offset is None else case.offset

    def value(v):
        return case.shares @ losses(case.loss, U @ v + offset, case.y, case.threshold)

    def slope(t):
        return slopes(case.loss, t, case.y, case.threshold)

    v, h = -U.T @ offset, 1e-5 * case.threshold
    for _ in range(12):
        t = U @ v + offset
        bend = case.shares * ((slope(t + h) - slope(t - h)) / (2 * h) + 1e-6)
        step = np.linalg.lstsq(U.T * bend @ U, U.T @ (case.shares * slope(t)), rcond=None)[0]
        v = min((v - length * step for length in (0, 1, 0.3, 0.01)), key=value)
    x = (v / values[kept]) @ Vt[kept]
    return x[:-1] / scale, (x[-1] - center @ (x[:-1] / scale)) * case.intercept


def restated(case, rng):
    """The same problem in another form, and its objective's factor."""
    X, names = dense(case.X), {name for name, *_ in case.terms}
    kind = rng.integers(4)
    if kind == 0 and names <= {"L1", "GeneralizedL1", "Box", "LinearConstraint"}:
        d = 2.0 ** rng.integers(-20, 20, X.shape[1])  # other units for the columns
        rewrite = {
            "L1": lambda s, weights=1: (s, weights * d),
            "GeneralizedL1": lambda s, D: (s, dense(D) * d),
            "Box": lambda lower, upper: (lower / d, upper / d),
            "LinearConstraint": lambda C, *bounds: (C * d, *bounds),
        }
        terms = [(name, *rewrite[name](*arguments)) for name, *arguments in case.terms]
        return replace(case, X=X * d, terms=terms), 1
    if kind == 1 and case.loss in HOMOGENEOUS:
        c = 2.0 ** rng.integers(-20, 20)  # other units for y
        rewrite = {
            "Ridge": lambda s: (s,),
            "Box": lambda lower, upper: (c * lower, c * upper),
            "LinearConstraint": lambda C, lower, upper: (C, c * lower, c * upper),
        }
        scaled = [rewrite.get(name, lambda s, *rest: (c * s, *rest)) for name, *_ in case.terms]
        terms = [(term[0], *change(*term[1:])) for term, change in zip(case.terms, scaled)]
        offset = None if case.offset is None else c * case.offset
        other = replace(
            case, y=c * case.y, terms=terms, offset=offset, threshold=c * case.threshold
        )
        return other, c * c
    shift = X[0] * (np.abs(X / X[0] - 1) < 0.25).all(axis=0)  # where subtracting it is exact
    if kind <= 2 and case.intercept and shift.any():
        return replace(case, X=X - shift), 1
    rows = np.append(np.arange(len(X)), rng.integers(len(X), size=len(X)))  # repeated rows
    offset = None if case.offset is None else case.offset[rows]
    weights = case.shares[rows] / np.bincount(rows)[rows]
    return replace(case, X=X[rows], y=case.y[rows], weights=weights, offset=offset), 1


@dataclass
class Outcome:
    condition: float
    status: str
    false_claims: list


def hunt(seed):
    case, condition = hard_case(seed)
    rng = np.random.default_rng([seed, 2])
    other, factor = restated(case, rng)
    early = {"max_iter": int(rng.choice([0, 1, 3, 8])), "tol": rng.choice([1e-1, 1e-2, 1e-4, 1e-9])}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        problem = case.problem()
        main = prsm.solve(problem, max_iter=200 if condition < 1e7 else 25)
        loose = prsm.solve(problem, tol=rng.choice([1e-1, 1e-2, 1e-3]), max_iter=8)
        stopped = prsm.solve(problem, rng.choice(METHODS), max_passes=60, **early)
        again = prsm.solve(other.problem(), max_iter=12)
        # Each is scored in its own form: restating a huge intercept would lose its last digits.
        runs = [(result, case, 1) for result in (main, loose, stopped)] + [(again, other, factor)]
        scores = [score(form, fit.coef, fit.intercept) / unit for fit, form, unit in runs]
        best = np.nanmin([*scores, score(case, *orthonormal_fit(case))])

    scored = []
    for (fit, form, unit), own in zip(runs, scores):
        exact = exact_level(form, fit.coef) / unit
        scored.append(Scored(fit, np.nan if is_latent(case) else own, case.least_loss, exact, unit))
    false = [*false_claims(scored, best)]
    if any(fit.status == "unbounded" for fit, *_ in runs) and not separable(case):
        false.append("unbounded")
    return Outcome(condition, main.status, false)


def separable(case):
    """Whether a ray that no term charges or bounds separates the classes, by a linear program."""
    X = dense(case.X)
    center, scale = X.mean(axis=0) * case.intercept, X.std(axis=0)
    eye, fixed, falling = np.diag(1 / scale), [np.empty((0, len(scale)))], []
    for name, *arguments in case.terms:
        if name in ("Box", "LinearConstraint"):
            C = eye if name == "Box" else arguments[0] @ eye
            falling += [C[arguments[-1] < np.inf], -C[arguments[-2] > -np.inf]]
        elif name == "GeneralizedL1":
            fixed.append(dense(arguments[1]) @ eye)
        elif name == "GroupL2":
            fixed.append(eye[np.concatenate(arguments[1])])
        else:
            fixed.append(
                eye[np.asarray(arguments[1]) > 0] if name == "L1" and arguments[1:] else eye
            )
    rows = np.vstack([*falling, *fixed, *(-part for part in fixed)])
    rows = np.column_stack([rows, np.zeros(len(rows))])
    Z = case.y[:, None] * np.column_stack([(X - center) / scale, np.full(len(X), case.intercept)])
    rows /= np.abs(rows).max(axis=1, keepdims=True, initial=1e-300)
    U = np.linalg.svd(np.vstack([-Z, rows]), full_matrices=False)[0]  # the same cone, well scaled
    sides = np.append(-np.ones(len(X)), np.zeros(len(rows)))
    return case.loss == "logistic" and linprog(0 * U[0], U, sides, bounds=(None, None)).success
