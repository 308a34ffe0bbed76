"""The hunt's other families: a far level of y, kinked and joint losses, signals, models with
free columns or groups, and paths.

Each draws a `Quarry`, whose fits at several tolerances and budgets must not refute one another.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

import hunt
import prsm
from formulas import FORMULAS, KINKED, QUANTILE, TRIALS, dense, losses, response
from hunt import HOMOGENEOUS, LONG, Outcome, Scored, false_claims
from joint_oracle import starts, wild_joint_case, with_late_entries
from oracle import Case
from term_table import random_term

MOST_ROUNDS = 40


class Quarry(NamedTuple):
    problem: prsm.Problem
    score: Callable  # of a result, and a factor on the strengths
    least: float
    exact: Callable  # likewise
    is_latent: bool = False
    twin: "Quarry | None" = None  # the same problem, without its far level
    linear: np.ndarray | None = None  # the c of such a term


def of_case(case, twin=None):
    return Quarry(
        case.problem(),
        lambda fit, factor: hunt.score(case, fit.coef, fit.intercept, factor),
        case.least_loss,
        lambda fit, factor: hunt.exact_level(case, fit.coef, factor),
        hunt.is_latent(case),
        twin,
    )


def raised(rng, y):
    """y on a far level, and y as that rounds it."""
    level = rng.choice([-1, 1]) * np.nanstd(y) * 10 ** rng.uniform(1, 13)
    return y + level, (y + level) - level


def far_level(seed):
    """An intercept absorbs it, or a column of ones, or nothing."""
    rng, (case, _) = np.random.default_rng([seed, 4]), hunt.hard_case(seed, HOMOGENEOUS)
    high, low = raised(rng, case.y)
    if case.intercept:
        return of_case(replace(case, y=high), of_case(replace(case, y=low)))
    X = dense(case.X).copy()
    X[:, 0] = 1
    if rng.random() < 0.3:
        return of_case(replace(case, X=X, y=high))
    free = [("L1", case.threshold * 10 ** rng.uniform(-6, 0), 1.0 * (np.arange(X.shape[1]) > 0))]
    case = replace(case, X=X, terms=free)
    return of_case(replace(case, y=high), of_case(replace(case, y=low)))


def kinked(seed):
    case, _ = hunt.hard_case(seed, [*KINKED, *KINKED, "tweedie"])
    if case.loss == "quantile" and seed % 3 == 0:  # many rows then tie at the kink
        case.y = case.threshold * np.round(case.y / case.threshold)
    return of_case(case)


def joint(seed, late=False):
    """Some have a far column, a far value, or a column on which the fit runs off."""
    rng, case = np.random.default_rng([seed, 5]), wild_joint_case(seed)
    X, kind = dense(case.X).copy(), rng.integers(6)
    if kind == 0 and case.intercept:
        X[:, 0] += X[:, 0].std() * 10 ** rng.uniform(2, 9)
    elif kind == 1:
        X[rng.integers(len(X)), 0] = 1e3 * X[:, 0].std()
    elif kind == 2 and case.kind == "tasks":
        case.y = raised(rng, case.y)[0]
    elif kind <= 3:
        eventless = case.y[:, 1] == 0 if case.y.ndim > 1 else case.y != case.y[0]
        X[:, 0] = eventless & (rng.random(len(X)) < 0.4)
        case.terms = [("L1", 10 ** rng.uniform(-3, -1), 1.0 * (np.arange(X.shape[1]) > 0))]
    case.X = sp.csr_matrix(X) if sp.issparse(case.X) else X
    return of_joint_case(with_late_entries(case, seed) if late else case)


def late_entries(seed):
    """The next of the joint family's cases that has Cox's loss, with starts."""
    seeds = (100 * seed + k for k in count())
    return joint(next(own for own in seeds if wild_joint_case(own).outputs == 1), late=True)


def trials(seed):
    """The binomial losses. Some fits are monotone, or have columns that are excluded."""
    rng, (case, _) = np.random.default_rng([seed, 10]), hunt.hard_case(seed, [*TRIALS, "squared"])
    p, strength = case.X.shape[1], case.threshold * 10 ** rng.uniform(-5, 0)
    weights = rng.choice([0, 1, 3, np.inf], p, p=[0.1, 0.4, 0.3, 0.2])
    more = [
        ("Monotone", bool(seed % 2)),
        ("L1", strength, weights),
        ("Ridge", strength, None, weights),
    ]
    if case.loss == "squared" or rng.random() < 0.3:  # zero meets these, but not all the others
        case.terms = [t for t in case.terms if t[0] not in ("Box", "LinearConstraint")]
        case.terms.append(more[rng.integers(3)])
    return of_case(case)


def features(seed):
    """Splines, bins and crosses, whose columns add up to the intercept's, or nearly do."""
    rng = np.random.default_rng([seed, 12])
    n, loss = int(rng.choice([30, 200])), str(rng.choice([*hunt.LOSSES, *TRIALS, "quantile"]))
    x = rng.standard_normal(n) ** rng.choice([1, 3]) * 10.0 ** rng.choice([0, -6, 6])
    table = pd.DataFrame({"x": x, "z": rng.random(n).round(1), "g": rng.choice([*"abc"], n)})
    spline = prsm.Spline("x", int(rng.integers(2, 9)), int(rng.integers(4)))
    each = [spline, prsm.Bins("z", 4), "g", prsm.Cross(spline, "g"), prsm.Cross("z", "g")]
    stated = [each[k] for k in rng.permutation(5)[: rng.integers(1, 4)]]
    y = response(rng, loss, np.sin(3 * table["z"].to_numpy()) * np.tanh(x / x.std()))
    read = prsm.Problem(table, y, features=stated)
    X = read._assembled.data.store.whole().design.to_dense()
    names = rng.choice(["L1", "Ridge", "GeneralizedL1", "GroupL2"], rng.integers(3), replace=False)
    terms = [random_term(rng, str(k), X.shape[1], 10 ** rng.uniform(-6, -1), None) for k in names]
    case = Case(X, y, loss, terms, rng.random() < 0.8)
    return of_case(case)._replace(problem=replace(case, X=table).problem(features=stated))


def linear(seed):
    """A linear term of any size beside the others, where they hold it."""
    rng, (case, _) = (
        np.random.default_rng([seed, 13]),
        hunt.hard_case(seed, [*hunt.LOSSES, *KINKED]),
    )
    X = dense(case.X)
    theta = rng.uniform(-1, 1, len(X)) * 10 ** rng.uniform(-6, 0.5) * case.threshold
    c = (X - X.mean(axis=0) * case.intercept).T @ (case.shares * theta)
    if rng.random() < 0.4:
        c = c * rng.standard_normal(len(c))
        case.terms.append(("Ridge", np.mean(X.var(axis=0)) * 10 ** rng.uniform(-4, 0)))
    case.terms.append(("Linear", c))
    return of_case(case)._replace(linear=c)


def of_joint_case(case):
    X = dense(case.X)
    weights = np.ones(len(X)) if case.weights is None else case.weights
    levels = case.y[0] if case.kind == "tasks" else np.zeros(case.outputs)

    def score(fit, factor):
        W, b = fit.coef.reshape(-1, case.outputs), np.ravel(fit.intercept)
        b = b if case.outputs > 1 else -X[0] @ W  # Cox's loss ignores it
        T = np.column_stack([hunt.predictor(X, *each) for each in zip(W.T, b, levels)])
        T = T + (0 if case.offset is None else case.offset.reshape(len(X), -1))
        if case.kind == "tasks":
            total = weights @ np.sum((T - (case.y.astype(LONG) - levels)) ** 2, axis=1) / 2
        elif case.kind == "multinomial":
            own = T[case.y[:, None] == np.unique(case.y)]
            total = weights @ np.logaddexp.reduce(T - own[:, None], axis=1)
        else:
            total = cox_total(case, T[:, 0], weights)
        return total / weights.sum() + hunt.penalty_score(case.terms, W, factor)

    least = 0 if case.outputs > 1 else cox_total(case, None, weights) / weights.sum()

    def exact(fit, factor):
        loss = hunt.exact_loss("squared" if case.kind == "tasks" else case.kind, case.y)
        return case.outputs * loss + factor * hunt.penalty_rounding(case.terms, fit.coef)

    return Quarry(case.problem(), score, least, exact, hunt.is_latent(case))


def cox_total(case, t, weights):
    """The negative log partial likelihood; without t, its infimum."""
    start, (time, event), total = starts(case.y), case.y.T[-2:], 0
    strata = np.zeros(len(time)) if case.strata is None else case.strata
    for stratum, when in {(s, u) for s, u, e in zip(strata, time, event * weights) if e}:
        at_risk = weights * (strata == stratum) * (time >= when) * (start < when)
        tied = at_risk * (time == when) * event
        count = np.count_nonzero(tied) if case.kind == "efron" else 1
        leads = 0 * tied if t is None else t - t[tied.argmax()]
        for k in range(count):
            shares = (tied if t is None else at_risk) - k / count * tied
            kept = shares > 0
            logs = np.log(shares[kept].astype(LONG)) + leads[kept]
            total += tied.sum() / count * np.logaddexp.reduce(logs)
        total -= tied @ leads
    return total


def signal(seed):
    rng = np.random.default_rng([seed, 6])
    loss = str(rng.choice([*HOMOGENEOUS, "squared", "squared", "poisson", "logistic"]))
    shape = [(12,), (60,), (7, 8)][rng.integers(3)]
    order = int(rng.integers(1, 5 if len(shape) == 1 else 3))
    truth = np.sin(np.linspace(0, 6, np.prod(shape))).round(rng.choice([0, 3]))
    y = response(rng, loss, truth)
    if loss in HOMOGENEOUS:
        y = truth + rng.choice([0, 1e-6, 0.1, 1]) * (y - truth)
    weights = np.exp(rng.standard_normal(len(y))) if rng.random() < 0.3 else np.ones(len(y))
    weights[2:] *= rng.random(len(y) - 2) > rng.choice([0, 0.2])
    strength, sparse = 10 ** rng.uniform(-3, 2 * order), rng.choice([0, 0, 0, 0.1])
    penalty = (
        prsm.Fused(strength, order) + prsm.L1(sparse) if sparse else prsm.Fused(strength, order)
    )

    def quarry(y, twin=None):
        def score(fit, factor):
            w, level = fit.coef.astype(LONG), y[0] if loss in HOMOGENEOUS else 0
            steps = sum(np.abs(np.diff(w - level, order, k)).sum() for k in range(w.ndim))
            each = losses(loss, w.ravel() - level, y.astype(LONG) - level)
            total = weights[weights > 0] @ each[weights > 0]
            return total + factor * (strength * steps + sparse * np.abs(w).sum())

        def exact(fit, factor):
            terms = factor * strength * 2**order * len(shape) * np.abs(fit.coef).sum()
            return weights.sum() * hunt.exact_loss(loss, y) + 1e-14 * terms

        options = {"loss": loss, "sample_weight": weights.reshape(shape)}
        options |= {"quantile": QUANTILE} if loss == "quantile" else {}
        problem = prsm.denoise(y.reshape(shape), penalty, **options)
        return Quarry(problem, score, weights @ FORMULAS[loss].least(y), exact, twin=twin)

    if loss not in HOMOGENEOUS or rng.random() < 0.4:
        return quarry(y)
    high, low = raised(rng, y)
    return quarry(high, None if sparse else quarry(low))


def everyday(seed):
    """Some columns are free, and the others have an L1 term, a ridge, groups or a sorted norm.

    The free ones may be a factor's levels, rare, or bounded. X may be wide, and have a fused pair.
    """
    rng = np.random.default_rng([seed, 8])
    is_joint = seed % 3 == 0
    case = wild_joint_case(seed) if is_joint else hunt.hard_case(seed)[0]
    X, unit = dense(case.X).copy(), 1 if is_joint else case.threshold
    if rng.random() < 0.5:  # well conditioned, so that most fits end in the direct engine
        X = (X + X.std(axis=0) * rng.standard_normal(X.shape)) / (X.std(axis=0) + 1e-300)
    if rng.random() < 0.3:
        X = np.hstack([X, rng.standard_normal((len(X), 70)) + X[:, :1] / (X[:, 0].std() or 1)])
    n, p = X.shape
    free, kind = int(rng.integers(min(p, 6))), rng.integers(6)
    if kind == 0 and free:
        X[:, :free] = rng.integers(free, size=(n, 1)) == np.arange(free)
    elif kind == 1:
        X[:, 0] = rng.random(n) < 0.1
        if case.y.ndim == 1 and rng.random() < 0.7:  # it separates its rows
            X[:, 0] *= case.y == case.y[np.argsort(case.y)[0]]
    case.X, case.terms = sp.csr_matrix(X) if sp.issparse(case.X) else X, []
    if kind == 2:
        case.terms = [("Box", np.r_[0, np.full(p - 1, -np.inf)], np.full(p, np.inf))]
    l1, ridge, radius = 10 ** rng.uniform(rng.choice([-3, -9]), 0, 3) * [unit, 1, unit]
    has = rng.permutation([True, rng.random() < 0.5, rng.random() < 0.3])
    case.terms += [("L1", l1, rng.uniform(0.5, 2, p) * (np.arange(p) >= free))] * int(has[0])
    case.terms += [("GeneralizedL1", l1, np.eye(p)[-1:] - np.eye(p)[:1])] * int(kind == 3)
    groups = np.array_split(free + rng.permutation(p - free), 1 + (p - free) // 3)
    groups = groups[: len(groups) if rng.random() < 0.7 else 1]
    scales = 2.0 ** rng.integers(-3, 4, p) if rng.random() < 0.3 else np.ones(p)
    weights = rng.choice([0, 1, 2], len(groups), p=[0.1, 0.6, 0.3])
    more = [prsm.Ridge(ridge).on(slice(free, None))] * int(has[1])
    more += [prsm.GroupL2(radius, groups, weights).through(sp.diags(scales))] * int(has[2])
    ranks = np.zeros((p - free) * (case.outputs if is_joint else 1))
    if kind >= 4 and rng.random() < 0.5:
        has[1:], ranks = False, -np.sort(-rng.uniform(0.3, 2, len(ranks)).round(1))
        more = [prsm.SortedL1(radius, ranks).on(slice(free, None))]
    elif kind == 5 and rng.random() < 0.5:  # rows as groups, which suit several tasks
        has[2], groups, weights = True, np.arange(free, p)[:, None], np.ones(p - free)
        more = [*more[: int(has[1])], prsm.GroupL2(radius, groups).through(sp.diags(scales))]
    quarry = of_joint_case(case) if is_joint else of_case(case)
    own = [quarry.problem.penalty] * bool(case.terms)

    def score(fit, factor):
        W = fit.coef.astype(LONG).reshape(p, -1)
        of_groups = has[2] * radius * hunt.norm_of("GroupL2", scales[:, None] * W, groups, weights)
        of_ridge = has[1] * ridge * hunt.norm_of("Ridge", W[free:])
        of_ranks = radius * hunt.norm_of("SortedL1", W[free:], ranks)
        return quarry.score(fit, factor) + factor * (of_groups + of_ridge + of_ranks)

    return quarry._replace(problem=quarry.problem.with_penalty(sum(own + more)), score=score)


def for_epochs(seed):
    """Penalties near the size at which dual ascent takes them, if X is large enough for that."""
    rng, (case, _) = np.random.default_rng([seed, 9]), hunt.hard_case(seed, [*KINKED, *hunt.LOSSES])
    X = dense(case.X) * (rng.random(case.X.shape) < 0.5)
    (n, p), kind = X.shape, rng.integers(6)
    ridge = np.mean(X**2) * p / n * 10 ** rng.uniform(-3, 2)
    ridge /= case.threshold if case.loss == "quantile" else 1
    l1 = np.sqrt(np.mean(X**2)) * case.threshold * p / n * 10 ** rng.uniform(-2, 0)
    terms = [("Ridge", ridge)] * int(kind < 2)
    terms += [("L1", l1, rng.choice([0, 1, 2], p) if kind == 2 else np.ones(p))] * int(kind > 0)
    terms += [("GeneralizedL1", l1, np.diff(np.eye(p), axis=0)[:3])] * int(kind == 3 and p > 1)
    terms += [("GroupL2", l1, [np.arange(p)[:3], np.arange(p)[-2:]], [1, 2])] * int(kind == 4)
    terms += [("Box", np.zeros(p), np.full(p, np.inf))] * int(kind == 5)
    return of_case(replace(case, X=sp.csr_matrix(X), terms=terms))


FAMILIES = {"level": far_level, "kinked": kinked, "joint": joint, "signal": signal}
FAMILIES["everyday"] = everyday
FAMILIES |= {"late entries": late_entries, "trials": trials, "features": features, "linear": linear}


def refuted(quarry, fits, factor=1, other=np.inf):
    """The false claims among those fits, at that factor on the strengths."""
    scores = [quarry.score(fit, factor) for fit in fits]
    gains = [0 if quarry.linear is None else min(quarry.linear @ fit.coef, 0) for fit in fits]
    runs = (  # tol is relative to the size of a linear term, and not to its value
        Scored(
            fit,
            np.nan if quarry.is_latent else own,
            quarry.least + 2 * z,
            quarry.exact(fit, factor),
        )
        for fit, own, z in zip(fits, scores, gains)
    )
    best = np.nanmin([*scores, other])
    false = [*false_claims(runs, best)]
    if any(fit.status == "unbounded" for fit in fits) and not vanishes(quarry, fits, factor):
        proved = any(fit.gap < np.inf and fit.converged for fit in fits)
        false += ["unbounded"] * (quarry.linear is None or proved)
    return false


def vanishes(quarry, fits, factor):
    """Whether the loss falls to its least value beyond an unbounded fit. Its intercepts and its
    free coefficients are multiplied, so the check holds only where all the others are zero."""
    fit = next(fit for fit in fits if fit.status == "unbounded")
    far = (replace(fit, coef=c * fit.coef, intercept=c * fit.intercept) for c in (1, 10, 1e3, 1e6))
    values = [quarry.score(each, 0) - quarry.least for each in far]
    return np.inf in values or min(values) < 1e-3


def other_engine(result):
    """A wrong proof in the direct engine would stop its rival at the same point."""
    return "splitting" if result.engine == "direct" else "auto"


def single_fits(quarry, rng, engine="auto"):
    problem = quarry.problem
    early = {"max_iter": int(rng.choice([0, 1, 3, 8])), "tol": rng.choice([1e-1, 1e-2, 1e-4, 1e-9])}
    main = prsm.solve(problem, max_iter=MOST_ROUNDS, engine=engine)
    loose = prsm.solve(problem, tol=rng.choice([1e-1, 1e-2, 1e-3]), max_iter=8, engine=engine)
    stopped = prsm.solve(problem, engine=str(rng.choice(["auto", "splitting"])), **early)
    tight = prsm.solve(problem, tol=1e-11, max_iter=5, warm_start=main, engine=other_engine(main))
    other = np.inf
    if twin := quarry.twin:
        other = twin.score(prsm.solve(twin.problem, tol=1e-9, max_iter=15), 1)
    return main.status, refuted(quarry, [main, loose, stopped, tight], 1, other)


def path_fits(quarry, rng):
    """Each point is set against a tighter fit at its strength."""
    first = next((term.strength for term in terms_of(quarry) if hasattr(term, "strength")), None)
    if first is None:
        return single_fits(quarry, rng)
    factors = 2.0 ** np.array([4, 2, 1, 0, -3])
    options = {"tol": rng.choice([1e-2, 1e-4, 1e-6, 1e-6]), "max_iter": 15}
    path, false = prsm.path(quarry.problem, first * factors, **options), []
    for factor, point in zip(factors, path.results):
        tighter = {"tol": 1e-11, "max_iter": 3, "warm_start": point, "engine": other_engine(point)}
        (tight,) = prsm.path(quarry.problem, [first * factor], **tighter).results
        false += refuted(quarry, [point, tight], factor)
    return point.status, false


def terms_of(quarry):
    return getattr(quarry.problem.penalty, "terms", [quarry.problem.penalty])


def hunt_in(family, seed):
    """The family "path" takes its problems from all the others."""
    rng = np.random.default_rng([seed, 7])
    draws = [lambda seed: of_case(hunt.hard_case(seed)[0])] * 2 + [*FAMILIES.values()]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if family == "epochs":
            return Outcome(1, *single_fits(for_epochs(seed), rng, "splitting"))
        if family == "path":
            return Outcome(1, *path_fits(draws[seed % len(draws)](seed), rng))
        return Outcome(1, *single_fits(FAMILIES[family](seed), rng))
