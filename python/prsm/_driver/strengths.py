"""Finds where a path begins."""

import numpy as np

from .._base.budget import Budget
from .._model import Model, assemble
from .._terms import Sum
from .._terms.functions import Function
from .plan import Plan

SEARCH_TOL = 1e-9  # of the fits below, whose multipliers give the strength to as many digits
SAME_VALUE = 1e-7  # relative: what such fits can tell apart
OUTWEIGHS = 100  # times the loss's curvature: a ridge then leaves a hundredth of the fit
CLIMB = 8  # the factor between tries, on the way up
MOST_CLIMBS = 20
DESCENT = 4  # the same on the way down, until a strength is known to be too low
MOST_BISECTIONS = 40
BRACKET = 0.98  # finer than the spacing of any usual grid
# The strength is rounded up, so that the path's first point is on the right side of it.
EXACT_MARGIN = 1e-12
SEARCHED_MARGIN = 1e-6
HUGE = 1e30  # makes `dual_scaling`, which is at most 1, measure any dual point


def unit_model(model: Model) -> Model:
    """With the penalty rescaled so that the first strength is 1."""
    terms = model.penalty._terms()
    strengths = [term._path_strength() for term in terms]
    if all(strength is None for strength in strengths):
        raise ValueError("a path needs a penalty with a strength, such as prsm.L1(1.0)")
    if any(strengths):
        return model.scaled(1 / next(filter(None, strengths)))
    return assemble(model.data, Sum([term._with_strength(1.0) for term in terms]), model.coupling)


def largest_useful(unit: Model, plan: Plan) -> float:
    """The strength above which the solution no longer changes, by fits to `SEARCH_TOL`.

    It is exact where the multipliers at that solution are unique, and otherwise within 2%.
    """
    data, terms = unit.data, unit.penalty._terms()
    norms = {k: unit.pieces[k].function for k, term in enumerate(terms) if term._reaches_zero}
    radii = np.concatenate([[], *(g.dual_radius() for g in norms.values())])
    f = unit.data_fit(Budget(plan.limits))
    gradient = f.evaluate(unit.layout.pack(0.0, f.null_intercept())).gradient
    steepness = float(np.linalg.norm(gradient)) or 1.0
    if not radii.any():  # nothing ever reaches zero, so start where the penalty outweighs the loss
        curvature = data.curvature_scale * data.layout.coef(data.mean_squares).max()
        return max(steepness, OUTWEIGHS * curvature)

    strength = 2 * steepness / radii[radii > 0].min()
    before = np.inf
    for _ in range(MOST_CLIMBS):
        least, high = _probe(unit, plan, norms, strength)
        if not least or least > (1 - SEARCH_TOL) * before:  # bounds may keep the norms above zero
            break
        strength *= CLIMB
        before = least
    if not least and unit.splitting.separable:
        return high * (1 + EXACT_MARGIN) or strength
    low = 0.0
    for attempt in range(MOST_BISECTIONS):
        if not high or low >= BRACKET * high:
            break
        trial = BRACKET * high if attempt == 0 else np.sqrt(low * high) or high / DESCENT
        value, allowed = _probe(unit, plan, norms, trial)
        if value > (1 + SAME_VALUE) * least:
            low = trial
        else:
            high = min(trial, allowed)
    return high * (1 + SEARCHED_MARGIN) or strength


def _probe(
    unit: Model, plan: Plan, norms: dict[int, Function], strength: float
) -> tuple[float, float]:
    """The norms' value at the solution, and the least strength that its multipliers allow."""
    result = plan.solve(unit.scaled(strength))
    value = sum(g.value(result.splits[k]) for k, g in norms.items())
    used = 0.0
    for k, g in norms.items():
        u = g.subgradient(np.zeros(g.size), result.multipliers[k] / strength)
        used = max(used, 1 / HUGE / g.dual_scaling(HUGE * u, False))
    return value, used * strength
