"""Solves any convex model, at one strength or along a path."""

from collections.abc import Iterator

from prsmcore._checks import Array

from .._base.budget import Budget
from .._model import Model
from .linear import LinearFits, linear_places
from .plan import Plan, solving
from .result import Result
from .route import AS_STATED, Driver


def convex_fits(
    unit: Model, strengths: Array, plan: Plan, budget: Budget, reweights: bool = False
) -> Iterator[Result]:
    if linear_places(unit):
        return LinearFits(unit, plan, budget).results(strengths)
    return Driver(unit, len(strengths), plan, budget, reweights).results(strengths)


def solve_convex(model: Model, plan: Plan, budget: Budget) -> Result:
    with solving(model):
        return next(convex_fits(model, AS_STATED, plan, budget))
