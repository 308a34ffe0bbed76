"""Finds the splitting engine a point that is nearly optimal, where a model's structure allows.

A head start claims nothing. The ordinary rounds prove its point, or go on from it.
"""

from contextlib import suppress

from ..._base.budget import Budget, OutOfBudget
from ..._engines.base import Handover
from ..._engines.start import WarmStart, first_point
from ..._model import Model
from .segments import SmallSolver, long_chain, start_on_segments
from .tasks import row_penalties, start_on_gram


def head_start(
    model: Model, start: WarmStart | None, budget: Budget, tol: float, solve: SmallSolver
) -> Handover | None:
    if model.paper_form:
        return None
    signal, penalties = long_chain(model), row_penalties(model)
    if signal is None and penalties is None:
        return None
    with budget.uncounted():
        x, _ = first_point(model, model.data_fit(budget), start)
    with suppress(OutOfBudget):
        if penalties:
            return start_on_gram(model, penalties, x, budget, tol)
    return start_on_segments(model, signal, x, budget, solve) if signal else None
