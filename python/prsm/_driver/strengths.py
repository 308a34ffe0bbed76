"""Finds where a path begins."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from prsmcore._checks import Array

from .._base.budget import Budget
from .._model import Model, assemble
from .._model.data_fit import Snapshot
from .._model.dataset import FAR_FROM_ZERO
from .._terms import Sum
from .._terms.functions import Function
from .convex import solve_convex
from .linear import linear_places
from .plan import Plan
from .result import Result

SEARCH_TOL = 1e-9  # of the fits below, whose multipliers give the strength to as many digits
SAME_VALUE = 1e-7  # relative: what such fits can tell apart
OUTWEIGHS = 100  # times the loss's curvature: a ridge then leaves a hundredth of the fit
CLIMB = 8  # the factor between tries, on the way up
MOST_CLIMBS = 30
DESCENT = 4  # the factor between tries on the way down, until a strength is known to be too low
MOST_BISECTIONS = 40
BRACKET = 0.98  # finer than the spacing of any usual grid
# The strength is rounded up, so that the path's first point is on the right side of it.
EXACT_MARGIN = 1e-12
SEARCHED_MARGIN = 1e-6
FITTED_MARGIN = 1e-3
NO_EFFECT = 1e-9  # of the first guess: a penalty that changes nothing even here never will
HUGE = 1e30  # makes `dual_scaling`, which is at most 1, measure any dual point


def unit_model(model: Model) -> Model:
    """The model with its penalty rescaled so that the first strength is 1."""
    terms = model.penalty._terms()
    strengths = [term._path_strength() for term in terms]
    if all(strength is None for strength in strengths):
        raise ValueError("a path needs a penalty with a strength, such as prsm.L1(1.0)")
    if any(strengths):
        return model.scaled(1 / next(filter(None, strengths)))
    unit = Sum([term._with_strength(1.0) for term in terms])
    return assemble(model.data, unit, model.coupling, model.shape)


class Grid(NamedTuple):
    strengths: Array
    null_loss: float  # the excess of the fit with no coefficients
    start: Result | None = None  # the solution at the first, if the search has had to find it


def null_fit(model: Model, budget: Budget) -> Snapshot:
    f = model.data_fit(budget)
    with budget.uncounted():
        return f.evaluate(f.start(0.0))


def automatic_grid(unit: Model, plan: Plan, count: int, min_ratio: float) -> Grid:
    """Spaces strengths from the largest useful one down. `plan` fits to `SEARCH_TOL`."""
    budget = Budget(plan.limits)  # the whole search may use what one fit may
    terms, data = unit.penalty._terms(), unit.data
    norms = {k: unit.pieces[k].function for k, term in enumerate(terms) if term._reaches_zero}
    pull = min((unit.pieces[k].weakest_pull() for k in norms), default=np.inf)
    null = null_fit(unit, budget)
    pulls = (np.linalg.norm(unit.pieces[k].operator.data) / unit.unit for k in linear_places(unit))
    steepness = float(np.linalg.norm(null.gradient) + sum(pulls)) or 1.0
    if pull < np.inf:
        guess = 2 * steepness / pull
        # The penalty may ignore a far level of y, which then says nothing of the strength.
        far = not data.has_intercept and 0 < FAR_FROM_ZERO**2 * data.t_variance < data.t_mean**2
        lowest = guess * sqrt(data.t_variance) / abs(data.t_mean) if far else guess
        first, start = _largest_useful(_Prober(unit, plan, budget, norms), lowest, guess)
        # The signal engine would accept that start as it is, and not make its zeros exact.
        start = None if start and start.engine == "signal" else start
        return Grid(first * _falling(count, min_ratio), null.loss, start)

    # Nothing ever reaches zero, so start where the penalty outweighs the loss. A ridge does so by
    # its curvature, in any units of y, and its fit keeps changing for twice as many decades.
    curvature = OUTWEIGHS * data.curvature_scale * data.layout.coef(data.mean_squares).max()
    curvature, steepness = unit.unit * curvature, unit.unit * steepness
    if unit.splitting.g.has_conjugate:
        return Grid((curvature or 1.0) * _falling(count, min_ratio**2), null.loss)
    return Grid(max(steepness, curvature) * _falling(count, min_ratio), null.loss)


def _falling(count: int, min_ratio: float) -> Array:
    return np.geomspace(1, min_ratio, count)


class Probe(NamedTuple):
    value: float  # of the norms, at the solution
    allowed: float  # the least strength that the solution's multipliers allow
    result: Result


class _Prober(NamedTuple):
    unit: Model
    plan: Plan
    budget: Budget
    norms: dict[int, Function]

    def __call__(self, strength: float) -> Probe | None:
        """Solves at that strength. Returns None once the budget has run out."""
        result = solve_convex(self.unit.scaled(strength), self.plan, self.budget)
        if result.status in ("max_iter", "max_passes", "max_time", "infeasible"):
            return None
        if result.status == "unbounded" and linear_places(self.unit):  # a larger one may hold it
            return Probe(np.inf, strength, result)
        value = sum(g.value(result.splits[k]) for k, g in self.norms.items())
        used = 0.0
        for k, g in self.norms.items():
            u = g.subgradient(
                np.zeros(g.size), self._own_part(result, k) / strength / self.unit.unit
            )
            used = max(used, 1 / HUGE / g.dual_scaling(HUGE * u, False))
        return Probe(value, used * strength, result)

    def _own_part(self, result: Result, k: int) -> Array:
        """Term k's subgradient, less whatever a box on the same entries can hold instead."""
        pieces = self.unit.pieces
        u = -result.multipliers[k]
        for piece, z, multiplier in zip(pieces, result.splits, result.multipliers):
            is_box = piece.entrywise and piece.function.bounded and piece is not pieces[k]
            if is_box and pieces[k].entrywise:
                u = u - multiplier
                u -= piece.function.subgradient(z, u)
        return u


def _largest_useful(probe: _Prober, lowest: float, guess: float) -> tuple[float, Result | None]:
    """The strength above which the solution no longer changes, or a guess if the budget is short.

    It is exact where the multipliers at that solution are unique, and otherwise within 2%.
    """
    strength, before = lowest, np.inf
    for _ in range(MOST_CLIMBS):
        top = probe(strength)
        if top is None:
            return strength, None
        least, high, solution = top
        # Bounds may keep the norms above zero.
        if not least or (strength > guess and np.inf > least > (1 - SEARCH_TOL) * before):
            break
        strength *= CLIMB
        before = least
    splitting, layout, smooth = probe.unit.splitting, probe.unit.layout, probe.unit.data.loss.smooth
    if not least and splitting.separable and smooth:  # so the multipliers are unique
        exact = probe.unit.data.loss.has_conjugate and not splitting.shifted
        if exact and layout.coef(splitting.has_dual_slack).all():
            return high * (1 + EXACT_MARGIN) or strength, None
        # With free columns or a KKT test, they are only as accurate as the fit that gave them.
        return high * (1 + FITTED_MARGIN) or strength, solution
    low = 0.0
    for attempt in range(MOST_BISECTIONS):
        if not high or low >= BRACKET * high:
            break
        if not low and high < NO_EFFECT * lowest:  # as with L1 on the simplex, where it is constant
            return guess, None
        trial = BRACKET * high if attempt == 0 else np.sqrt(low * high) or high / DESCENT
        found = probe(trial)
        if found is None:
            break
        if found.value > (1 + SAME_VALUE) * least:
            low = trial
        else:
            high, solution = min(trial, found.allowed), found.result
    return high * (1 + (SEARCHED_MARGIN if smooth else FITTED_MARGIN)) or strength, solution
