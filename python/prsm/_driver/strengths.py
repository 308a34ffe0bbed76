"""Finds where a path begins."""

from typing import NamedTuple

import numpy as np

from prsmcore._checks import Array

from .._base.budget import Budget
from .._model import Model, assemble
from .._terms import Sum
from .._terms.functions import Function
from .plan import Plan
from .result import Result
from .route import solve_convex

SEARCH_TOL = 1e-9  # of the fits below, whose multipliers give the strength to as many digits
SAME_VALUE = 1e-7  # relative: what such fits can tell apart
OUTWEIGHS = 100  # times the loss's curvature: a ridge then leaves a hundredth of the fit
CLIMB = 8  # the factor between tries, on the way up
MOST_CLIMBS = 20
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


def automatic_grid(unit: Model, plan: Plan, count: int, min_ratio: float) -> Array:
    """Spaces strengths from the largest useful one down. `plan` fits to `SEARCH_TOL`."""
    budget = Budget(plan.limits)  # the whole search may use what one fit may
    terms = unit.penalty._terms()
    norms = {k: unit.pieces[k].function for k, term in enumerate(terms) if term._reaches_zero}
    radii = np.concatenate([[], *(g.dual_radius() for g in norms.values())])
    f = unit.data_fit(budget)
    with budget.uncounted():
        gradient = f.evaluate(f.start(0.0)).gradient
    steepness = float(np.linalg.norm(gradient)) or 1.0
    if radii.any():
        start = 2 * steepness / radii[radii > 0].min()
        return _largest_useful(_Prober(unit, plan, budget, norms), start) * _falling(
            count, min_ratio
        )

    # Nothing ever reaches zero, so start where the penalty outweighs the loss. A ridge does so by
    # its curvature, in any units of y, and its fit keeps changing for twice as many decades.
    data = unit.data
    curvature = OUTWEIGHS * data.curvature_scale * data.layout.coef(data.mean_squares).max()
    curvature, steepness = unit.unit * curvature, unit.unit * steepness
    if unit.splitting.g.has_conjugate:
        return (curvature or 1.0) * _falling(count, min_ratio**2)
    return max(steepness, curvature) * _falling(count, min_ratio)


def _falling(count: int, min_ratio: float) -> Array:
    return np.geomspace(1, min_ratio, count)


class Probe(NamedTuple):
    value: float  # of the norms, at the solution
    allowed: float  # the least strength that the solution's multipliers allow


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
        value = sum(g.value(result.splits[k]) for k, g in self.norms.items())
        used = 0.0
        for k, g in self.norms.items():
            u = g.subgradient(
                np.zeros(g.size), self._own_part(result, k) / strength / self.unit.unit
            )
            used = max(used, 1 / HUGE / g.dual_scaling(HUGE * u, False))
        return Probe(value, used * strength)

    def _own_part(self, result: Result, k: int) -> Array:
        """Term k's subgradient, less whatever a box on the same entries can hold instead."""
        pieces = self.unit.pieces
        u = -result.multipliers[k]
        for piece, z, multiplier in zip(pieces, result.splits, result.multipliers):
            if piece.entrywise and piece.function.bounded and pieces[k].entrywise:
                u = u - multiplier
                u -= piece.function.subgradient(z, u)
        return u


def _largest_useful(probe: _Prober, start: float) -> float:
    """The strength above which the solution no longer changes, or a guess if the budget is short.

    It is exact where the multipliers at that solution are unique, and otherwise within 2%.
    """
    strength = start
    before = np.inf
    for _ in range(MOST_CLIMBS):
        top = probe(strength)
        if top is None:
            return strength
        least, high = top
        if not least or least > (1 - SEARCH_TOL) * before:  # bounds may keep the norms above zero
            break
        strength *= CLIMB
        before = least
    splitting, layout = probe.unit.splitting, probe.unit.layout
    if not least and splitting.separable:
        # With free columns, the multipliers are only as accurate as the fit that gave them.
        exact = layout.coef(splitting.has_dual_slack).all() and not splitting.shifted
        exact = exact and probe.unit.data.loss.smooth
        return high * (1 + (EXACT_MARGIN if exact else FITTED_MARGIN)) or strength
    low = 0.0
    for attempt in range(MOST_BISECTIONS):
        if not high or low >= BRACKET * high:
            break
        if not low and high < NO_EFFECT * start:  # as with L1 on the simplex, where it is constant
            return start
        trial = BRACKET * high if attempt == 0 else np.sqrt(low * high) or high / DESCENT
        found = probe(trial)
        if found is None:
            break
        if found.value > (1 + SAME_VALUE) * least:
            low = trial
        else:
            high = min(trial, found.allowed)
    return high * (1 + SEARCHED_MARGIN) or strength
