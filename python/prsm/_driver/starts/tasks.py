"""Finds a start for the multi-task lasso, whose tasks all share one Gram matrix."""

import numpy as np

from prsmcore._checks import Array
from prsmcore._direct import sweep_tasks

from ..._base.budget import Budget
from ..._design import Block
from ..._engines.base import Handover
from ..._model import DataFit, Model

MOST_COLUMNS = 2500  # beyond these, a working set is quicker than the Gram matrix of them all
MOST_SWEEPS = 1000  # after which the columns are so collinear that a factor is quicker
GOAL_SHARE = 0.2  # of tol, for the residuals


def row_penalties(model: Model) -> tuple[Array, Array] | None:
    """Each row's strength and ridge, if every row of coefficients is a group of its own."""
    data, K = model.data, model.data.outputs
    if K == 1 or not data.loss.quadratic or data.columns > MOST_COLUMNS:
        return None
    outline = model.outline
    if outline.groups is None:
        return None
    members, starts, of_groups, scales = outline.groups
    if len(members) < outline.size or (scales != 1).any():
        return None
    l1, ridge, *_ = outline.entries.table
    if (np.diff(starts) != K).any() or not of_groups.all() or l1.any() or outline.entries.bounded:
        return None
    strengths = np.empty(data.columns)
    strengths[members[::K] // K] = of_groups
    return strengths, ridge[: outline.size : K].copy()


def start_on_gram(
    model: Model, penalties: tuple[Array, Array], x: Array, budget: Budget, tol: float
) -> Handover:
    """Sweeps the rows of the coefficients. The columns are centred, so the intercepts stay."""
    rows, space = model.data.rows, model.space
    G = DataFit(rows, rows.layout, budget).gram(
        Block.sample_weights, np.arange(rows.p), 1, 0, False
    )
    x = model.data_fit(budget).start(x[: space.size])
    gradient = model.data_fit(budget).evaluate(x).gradient
    state = np.array([space.shaped(v[: space.size]).T for v in (x, gradient)], order="C")
    G = np.ascontiguousarray(G[:-1, :-1])
    sweep_tasks(G, state, *penalties, GOAL_SHARE * tol, MOST_SWEEPS, budget)
    x[: space.size] = state[0].T.ravel()
    return Handover(
        x, model.splitting.start(x), minimizer="a head start of sweeps over the rows of the tasks"
    )
