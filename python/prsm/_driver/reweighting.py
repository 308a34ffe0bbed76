"""Goes from the lasso's solution to a stationary point of a concave penalty.

Each round replaces that penalty by its tangent, a weighted L1 term that lies above it, and solves
the convex problem from the last point. So the true objective never rises.
"""

from dataclasses import replace
from math import sqrt

import numpy as np

from prsmcore._checks import Array

from .._base.budget import Budget
from .._base.floats import TINY
from .._engines.base import MOST_REWEIGHTINGS, REWEIGHTED_TOL, Record, history_array
from .._engines.legs import Route
from .._model import Model
from .._model.assembly import assemble_pieces
from .._terms import Piece
from .._terms.functions import Separable
from .convex import solve_convex
from .linear import objective_size
from .plan import Plan
from .result import Result

TIGHT_ROUNDS = (
    30  # for the tight tol: a fit that needs more is running off to infinity, or crawling
)


def is_concave(model: Model) -> bool:
    return any(piece.concavity for piece in model.pieces)


def stationary_point(model: Model, first: Result, plan: Plan, budget: Budget) -> Result:
    """Goes on from the solution of the model's first convex problem.

    `error` is the larger of the convex fit's, and the slopes' change in units of the loss.
    """
    # A tangent may leave columns free, so an engine that took the first problem may not take it.
    engine = "splitting" if plan.engine == "splitting" else "auto"
    plan = replace(plan, engine=engine)
    tight = None  # once that fails, the user's tol must do. A kink's optimum is sharp in any case
    if model.data.loss.smooth and first.tol > REWEIGHTED_TOL:
        tight = replace(plan, settings=replace(plan.settings, tol=REWEIGHTED_TOL))
    result, used, records, routes = first, model.pieces, [], [first.route]
    scales = model.splitting.row_scales(model.curvature_scales)
    while True:
        pieces, correction, change = list(used), 0.0, 0.0
        for k, piece in enumerate(model.pieces):
            if piece.concavity:
                z = result.splits[k] if model.paper_form else piece.image(result.coef.ravel())
                # The split variable has the exact zeros, but in a cut fit it is not yet that image.
                value = _tangent(piece, z, model.unit)[0]
                slopes = _tangent(piece, result.splits[k], model.unit)[1]
                before = used[k].function
                assert before.table is not None
                correction += value - before.value(z)
                change += np.sum((slopes - before.table[0]) ** 2 / scales[model.term_rows[k]])
                pieces[k] = replace(piece, function=Separable.of(len(z), l1=slopes))
        objective = result.objective + model.unit * correction
        scale = objective_size(model, objective, result) / model.unit
        error = max(sqrt(change / max(scale, TINY)), result.error)
        last = Record(*result.history[-1].tolist())
        records.append(last._replace(objective=objective, gap=np.nan, error=error))
        if error <= first.tol or not result.converged or len(records) > MOST_REWEIGHTINGS:
            break
        used = pieces
        convex = assemble_pieces(model.data, model.penalty, used, model.coupling, model.shape)
        if tight:
            with budget.at_most(TIGHT_ROUNDS):
                result = solve_convex(convex, replace(tight, warm_start=result), budget)
            routes.append(result.route)
            cut = result.status == "max_iter" and plan.limits.max_iter > TIGHT_ROUNDS
            tight = None if cut or result.status in ("stalled", "unproved") else tight
        if not tight:
            result = solve_convex(convex, replace(plan, warm_start=result), budget)
            routes.append(result.route)
    status = "max_iter" if result.converged and not error <= first.tol else result.status
    claims = {"objective": objective, "gap": np.nan, "certificate": "stationary", "error": error}
    rounds = {
        "n_iter": len(records) - 1,
        "history": history_array(records),
        "route": Route.total(routes),
    }
    return replace(result, status=status, tol=first.tol, **claims, **rounds)  # type: ignore[arg-type]


def _tangent(piece: Piece, z: Array, unit: float) -> tuple[float, Array]:
    """The value and the slopes at z. The term itself knows only the user's units."""
    assert piece.function.table is not None
    values, slopes = piece.concavity._tangent(np.abs(z), unit * piece.function.table[0])
    return float(values.sum()) / unit, slopes / unit
