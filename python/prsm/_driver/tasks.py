"""Finds a start for the multi-task lasso, whose tasks all share one Gram matrix.

It claims nothing. The ordinary rounds prove its point, or go on from it.
"""

import numpy as np

from prsmcore._base import Meter
from prsmcore._checks import Array
from prsmcore._direct import sweep_tasks

from .._base.budget import Budget
from .._base.matrices import is_selection
from .._design import Block
from .._model import DataFit, Model
from .compiled import Unproved

MOST_COLUMNS = 2500  # beyond these, a working set is quicker than the Gram matrix of them all
MOST_SWEEPS = 1000  # after which the columns are so collinear that a factor is quicker
GOAL_SHARE = 0.2  # of tol, for the residuals


def row_penalties(model: Model) -> tuple[Array, Array] | None:
    """Each row's strength and ridge, if every row of coefficients is a group of its own."""
    data, K = model.data, model.data.outputs
    if K == 1 or not data.loss.quadratic or data.columns > MOST_COLUMNS:
        return None
    others = [piece for piece in model.pieces if not piece.entrywise]
    if (
        len(others) != 1
        or others[0].matrix is None
        or others[0].latent
        or others[0].center is not None
    ):
        return None
    members, norms = others[0].operator, others[0].function.conic()
    if norms is None or members.shape[0] != model.space.size or not is_selection(members):
        return None
    if not np.array_equal(np.flatnonzero(norms.leads), np.arange(0, members.shape[0], K)):
        return None
    strengths, ridges = np.empty(data.columns), np.zeros((data.columns, K))
    strengths[members.indices[::K] // K] = norms.table[0, ::K]
    for table in (piece.function.table for piece in model.pieces if piece.entrywise):
        if table is None or table[0].any() or np.isfinite(table[2:]).any():
            return None
        ridges += table[1].reshape(ridges.shape)
    return (strengths, ridges[:, 0].copy()) if strengths.all() else None


def start_on_gram(
    model: Model, penalties: tuple[Array, Array], x: Array, budget: Budget, tol: float
) -> Unproved:
    """The centred columns leave the intercepts as they are."""
    rows, space = model.data.rows, model.space  # type: ignore[attr-defined]
    G = DataFit(rows, rows.layout, budget).gram(
        Block.sample_weights, np.arange(rows.p), 1, 0, False
    )
    x = model.data_fit(budget).start(x[: space.size])
    gradient = model.data_fit(budget).evaluate(x).gradient
    state = np.array([space.shaped(v[: space.size]).T for v in (x, gradient)], order="C")
    G = np.ascontiguousarray(G[:-1, :-1])
    sweep_tasks(G, state, *penalties, GOAL_SHARE * tol, MOST_SWEEPS, Meter(budget, 0))
    x[: space.size] = state[0].T.ravel()
    return Unproved(x, model.splitting.start(x), [])
