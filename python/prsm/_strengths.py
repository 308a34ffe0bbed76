"""Chooses the strengths of a path."""

from typing import Any

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array

from ._assembly import Assembly
from ._penalties import Bounds, Ridge, Sum, Weighted
from ._problem import Problem
from ._solve import Plan


def unit_assembly(problem: Problem) -> Assembly:
    """With the penalty rescaled so that the first strength is 1."""
    terms = problem.penalty._terms()
    scalable = [term for term in terms if not isinstance(term, Bounds)]
    if not scalable:
        raise ValueError("a path needs a penalty with a strength, such as prsm.L1(1.0)")
    strengths = [term.strength if isinstance(term, Weighted) else 1.0 for term in scalable]
    if any(strengths):
        return problem._assembly.scaled(1 / next(filter(None, strengths)))
    ones = [term._with_strength(1.0) if isinstance(term, Weighted) else term for term in terms]
    return problem.with_penalty(Sum(ones))._assembly


def strength_grid(
    problem: Problem, strengths: Any, min_ratio: float, options: dict[str, Any]
) -> Array:
    if np.ndim(strengths):
        grid = -np.sort(-check.weights("strengths", strengths))
        if not len(grid):
            raise ValueError("strengths must not be empty")
        return grid
    count = check.count("strengths", strengths, 1)
    if check.number("min_ratio", min_ratio, positive=True) > 1:
        raise ValueError(f"min_ratio must not exceed 1, not {min_ratio}")
    return _largest_useful(problem, options.get("threads")) * np.geomspace(1, min_ratio, count)


def _largest_useful(problem: Problem, threads: int | None) -> float:
    """The strength above which the solution no longer changes.

    It is exact where the multipliers at that solution are unique, and otherwise within 2%.
    """
    assembly, data = unit_assembly(problem), problem._data.session(threads)
    plan = Plan(problem, {"tol": 1e-9, "threads": threads})
    norms = {
        k: assembly.parts[k].function
        for k, term in enumerate(problem.penalty._terms())
        if isinstance(term, Weighted) and not isinstance(term, Ridge)
    }
    radii = np.concatenate([[], *(function.radius() for function in norms.values())])
    gradient = data.evaluate(np.append(np.zeros(data.p), data.null_intercept())).gradient
    strength = float(np.linalg.norm(gradient)) or 1.0
    if not radii.any():  # nothing ever reaches zero, so start where the penalty outweighs the loss
        return max(strength, 100 * data.curvature * data.spread[:-1].max())

    def fit(strength: float) -> tuple[float, float]:
        """The norms' value at the solution, and the least strength that its multipliers allow."""
        result = plan.solve(data, assembly.scaled(strength))
        value = sum(function.value(result.splits[k]) for k, function in norms.items())
        used = 0.0
        for k, function in norms.items():
            dual = function.subgradient(0 * result.splits[k], result.multipliers[k] / strength)
            used = max(used, 1e-30 / function.shrinkage(1e30 * dual, False))
        return value, used * strength

    strength, before = 2 * strength / radii[radii > 0].min(), np.inf
    for _ in range(20):
        least, high = fit(strength)
        if not least or least > (1 - 1e-9) * before:  # bounds may keep the norms above zero
            break
        strength, before = 8 * strength, least
    if not least and assembly.splitting.separable:
        return high * (1 + 1e-12) or strength
    low = 0.0
    for attempt in range(40):
        if not high or low >= 0.98 * high:
            break
        trial = 0.98 * high if attempt == 0 else np.sqrt(low * high) or high / 4
        value, allowed = fit(trial)
        low, high = (trial, high) if value > (1 + 1e-7) * least else (low, min(trial, allowed))
    return high * (1 + 1e-6) or strength
