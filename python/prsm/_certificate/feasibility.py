"""Tells whether the constraints contradict each other, by evidence that ignores all units.

The evidence is Farkas's: weights y on the rows with A'y = 0, under which the bounds add up to an
impossibility. A linear program proposes y, and plain products check it.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore._checks import Array

from .._base.budget import Budget
from .._model import Model

LP_SECONDS = 10  # after which the constraints are taken to be consistent
LP_TOLERANCE = 1e-10  # the tightest that HiGHS takes
CANCELS = 1e-12  # A'y over its terms: what a vertex of the linear program leaves of a zero
BALANCING_STEPS = 20  # of geometric scaling, each of which spreads a unit one row further
MOST_REPAIRS = 20  # each mends one set of rows


def reconciled(model: Model, tol: float, budget: Budget) -> Model | None:
    """The model, or None if its constraints contradict each other by over tol of their bounds.

    Where they do so by less, as redundant rows in float32 do, those rows are shifted to agree.
    """
    splitting = model.splitting
    if not splitting.g.bounded:
        return model
    lower, upper = splitting.g.bounds()
    if (lower > upper).any():
        return None
    image = splitting.image(splitting.clip(np.zeros(splitting.size)))
    if ((lower <= image) & (image <= upper)).all():
        return model
    b = splitting.b
    for _ in range(MOST_REPAIRS):
        y = _farkas_weights(splitting.A, lower + b, upper + b, budget)
        sides = np.where(y > 0, upper + b, np.where(y < 0, lower + b, 0))
        excess = -y @ sides  # 0 = y'A x <= y . sides, for any x within the bounds
        if not excess > CANCELS * (np.abs(y) @ np.abs(sides)):
            break
        movable = np.abs(sides) * (splitting.lengths > 1)  # a box is met exactly
        if excess > tol * (np.abs(y) @ movable):
            return None
        b = b + np.sign(y) * movable * excess / (np.abs(y) @ movable)
    return model if b is splitting.b else model.shifted(b)


def _farkas_weights(A: Any, lower: Array, upper: Array, budget: Budget) -> Array:
    """The y with A'y = 0 whose bounds contradict each other most, or zeros."""
    from scipy.optimize import linprog

    above, below = np.flatnonzero(upper < np.inf), np.flatnonzero(lower > -np.inf)
    inequalities = sp.vstack([A[above], -A[below]], "csr")  # times x <= sides
    sides = np.append(upper[above], -lower[below])
    table, row_scales = _balanced(sp.hstack([inequalities, sides[:, None]], "csr"))
    *_, last = table.shape
    outcome = linprog(
        table[:, last - 1].toarray().ravel(),
        A_eq=table[:, : last - 1].T,
        b_eq=np.zeros(last - 1),
        bounds=(0, 1),
        method="highs-ds",
        options={
            "time_limit": min(LP_SECONDS, budget.seconds_left),
            "primal_feasibility_tolerance": LP_TOLERANCE,
            "dual_feasibility_tolerance": LP_TOLERANCE,
        },
    )
    y = np.zeros(len(lower))
    if outcome.x is None:
        return y
    weights = np.where(outcome.x > LP_TOLERANCE, outcome.x, 0) * row_scales
    y[above] += weights[: len(above)]
    y[below] -= weights[len(above) :]
    cancels = np.abs(A.T @ y) <= CANCELS * (abs(A).T @ np.abs(y))
    return y * cancels.all()


def _balanced(M: Any) -> tuple[Any, Array]:
    """M with rows and columns scaled to entries of geometric mean 1, and the rows' factors."""
    M = M.tocoo()
    M.eliminate_zeros()
    logs = np.log(np.abs(M.data))
    rows, columns = np.zeros(M.shape[0]), np.zeros(M.shape[1])
    for _ in range(BALANCING_STEPS):
        rows = -_means(M.row, logs + columns[M.col], len(rows))
        columns = -_means(M.col, logs + rows[M.row], len(columns))
    scaled = sp.diags(np.exp(rows)) @ M @ sp.diags(np.exp(columns))
    return scaled.tocsc(), np.exp(rows)


def _means(groups: Array, values: Array, count: int) -> Array:
    return np.bincount(groups, values, count) / np.maximum(np.bincount(groups, minlength=count), 1)
