"""Finds the splitting engine a point that is nearly optimal, where a model's structure allows.

A head start claims nothing. The ordinary rounds prove its point, or go on from it.
"""

from ..._base.budget import Budget
from ..._engines.base import Handover
from ..._engines.start import WarmStart, first_point
from ..._model import Model
from .segments import SmallSolver, long_chain, start_on_segments


def head_start(
    model: Model, start: WarmStart | None, budget: Budget, solve: SmallSolver
) -> Handover | None:
    signal = None if model.paper_form else long_chain(model)
    if signal is None:
        return None
    with budget.uncounted():
        x, _ = first_point(model, model.data_fit(budget), start)
    return start_on_segments(model, signal, x, budget, solve)
