"""Estimates the negative binomial's theta by maximum likelihood, in turns with the coefficients."""

from collections.abc import Callable
from dataclasses import replace
from itertools import takewhile
from math import exp, inf, log

import numpy as np

from prsmcore._checks import Array

from .. import _losses
from .._base.budget import Budget
from .._base.notices import warn
from .._design import Block
from .._engines.base import REWEIGHTED_TOL
from .._losses.negative_binomial import likelihood_slopes
from .._model import Model
from .path import fits
from .plan import Plan, solving
from .result import Result
from .route import AS_STATED

MOST_TURNS = 50  # theta and the coefficients are nearly orthogonal, so a few are usual
SETTLED = 1e-6  # the relative change of theta in a turn; the next would be far smaller
ESTIMATING_TOL = REWEIGHTED_TOL  # a gap is second order in the coefficients, which set theta
# The share of a Poisson variance that is added, below which rounding hides the likelihood's slope.
LEAST_OVERDISPERSION = 1e-5
SMALLEST_THETA = 1e-10
HOPELESS = ("infeasible", "diverged")

PILOT_TOL = 1e-6
PILOT_TURNS = 3  # a path's theta serves all its strengths, so it needs only a few digits
PILOT_STRENGTHS = 8  # among which a path finds the one that gives its theta
ROWS_PER_COEFFICIENT = 10  # with fewer, a fit follows the noise, and hides the overdispersion


def at_theta(model: Model, theta: float) -> Model:
    return replace(model, data=model.data.under(_losses.named(model.data.loss.name, theta=theta)))


def own_theta(model: Model, plan: Plan, budget: Budget) -> float:
    """The theta that is best together with the model's own coefficients. `plan` is for those."""
    theta, start = _null_theta(model, budget), None
    for _ in range(MOST_TURNS):
        own = replace(plan, limits=budget.rest(), warm_start=start)
        with solving():
            start = next(fits(at_theta(model, theta), AS_STATED, own))
        if start.status in HOPELESS:  # as the fit itself will say
            return theta
        theta, before = _best_theta(model, start.coef, start.intercept, budget), theta
        if start.status.startswith("max_"):
            break
        if theta == before or abs(theta - before) <= SETTLED * min(theta, before):
            return _announced(theta)
    warn(f"the estimate of theta, {theta:.6g}, has not settled; raise the budgets, or pass theta")
    return theta


def shared_theta(
    unit: Model, strengths_of: Callable[[Model], Array], plan: Plan, budget: Budget
) -> float:
    """One theta for a path: that of its weakest fit with rows enough for its coefficients.

    A larger theta makes every strength weaker, so that fit is chosen anew in each turn.
    """
    theta = _null_theta(unit, budget)
    for _ in range(PILOT_TURNS):
        model = at_theta(unit, theta)
        fit = _pilot_fit(model, strengths_of(model), replace(plan, limits=budget.rest()))
        if fit.status in HOPELESS:
            return theta
        theta = _best_theta(unit, fit.coef, fit.intercept, budget)
    return _announced(theta)


def _pilot_fit(unit: Model, strengths: Array, plan: Plan) -> Result:
    places = np.linspace(0, len(strengths) - 1, PILOT_STRENGTHS).round().astype(int)

    def has_rows_enough(fit: Result) -> bool:
        return ROWS_PER_COEFFICIENT * np.count_nonzero(np.unique(fit.coef)) <= unit.data.n

    with solving():
        each = fits(unit, strengths[np.unique(places)], plan)
        return [next(each), *takewhile(has_rows_enough, each)][-1]


def _announced(theta: float) -> float:
    if theta == inf:
        warn("the counts are not overdispersed, so this is the Poisson fit, at theta=inf")
    return theta


def _null_theta(model: Model, budget: Budget) -> float:
    x = model.data_fit(budget).start(0.0)
    return _best_theta(model, *model.data.user_fit(x), budget)


def _best_theta(model: Model, coef: Array, intercept: float, budget: Budget) -> float:
    """Infinite if the likelihood still rises where the counts are all but Poisson's."""
    from scipy.optimize import brentq

    data = model.data
    x = data.layout.pack(coef.ravel(), intercept + data.level(coef.ravel()))

    def slope(log_theta: float) -> float:
        return data.store.total(budget.threads, _likelihood_slope, x, exp(log_theta))

    ends = log(SMALLEST_THETA), log(max(data.y_mean, 1) / LEAST_OVERDISPERSION)
    if not slope(ends[1]) < 0:
        return inf
    return exp(brentq(slope, *ends, xtol=SETTLED**2) if slope(ends[0]) > 0 else ends[0])


def _likelihood_slope(block: Block, x: Array, theta: float) -> float:
    """In the logarithm of theta."""
    with np.errstate(all="ignore"):
        slopes = likelihood_slopes(theta, block.y, np.exp(block.predictor(x)))
    return theta * float(block.weighted(slopes).sum())
