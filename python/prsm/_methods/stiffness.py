"""Gives each row of the constraint its own penalty, in place of the paper's single beta.

The x2 step forgets a row's error at once when its penalty equals the curvature of g there. That is
infinite on a row pinned at a kink or bound, and zero where g is linear. As the penalties approach
these, an iteration becomes the exact solve on the support, so no separate polishing is needed.
"""

import numpy as np

from prsmcore._checks import Array
from prsmcore._stiffness import adapt_levels

from .._data import Data, Snapshot
from .._splitting import Splitting, State

EVERY = slice(None)
PACE = 4.0  # the most that a level moves at once
SOFTEST = 1e-4  # below this, a wide model with too many free variables overshoots


class Stiffness:
    def __init__(self, m: int, beta: float | None) -> None:
        self.beta = beta  # the caller's, which fixes every row's penalty
        self.levels = np.ones(m)  # each row's penalty, over the loss's curvature along the row
        self.pinned = np.zeros(m, np.uint8)
        self.informed = False  # whether x2 has come from the prox, rather than from a guess

    def penalties(self, rows: Array, scales: Array, limit: float) -> Array:
        if self.beta:
            return np.full(len(rows), float(self.beta))
        return scales * np.minimum(np.maximum(self.levels[rows], 1 / limit), limit)

    def adapt(
        self, rows: Array, part: Splitting, scales: Array, before: State, state: State, limit: float
    ) -> bool:
        """Moves the levels towards the curvature at x2. Says whether that is worth a new factor."""
        if self.beta or limit == 1:
            return False
        wanted = part.g.curvature(state.x2) / scales
        if not part.g.has_conjugate:
            unknown = np.isnan(wanted)
            wanted[unknown] = (
                secant(part, before, state, scales, unknown) or self.levels[rows][unknown][0]
            )
        limits = max(1 / limit, SOFTEST), limit
        return adapt_levels(
            self.levels, self.pinned, rows, wanted, PACE, *limits, not part.separable
        )


def secant(
    splitting: Splitting, before: State, state: State, scales: Array, rows: Array | slice = EVERY
) -> float:
    """The curvature of g between two iterates, in units of `scales`; 0 if nothing has moved."""
    move, scales = state.x2 - before.x2, scales[rows]
    primal = (move if splitting.B is None else splitting.B @ move)[rows]
    dual = (state.multiplier - before.multiplier)[rows]
    dual, primal = dual @ (dual / scales), primal @ (primal * scales)
    if not dual + primal:
        return 0.0
    return float(np.sqrt((dual + 1e-16 * primal) / (primal + 1e-16 * dual)))


def floored_diagonal(
    diagonal: Array, typical: Array, point: Snapshot, data: Data, caution: float
) -> Array:
    """A Hessian's diagonal, made positive so that it can set the scale of the penalties."""
    typical = typical * max(point.curvature / data.curvature, caution, 1e-30)
    return np.where(diagonal > 0, np.maximum(diagonal, 1e-4 * typical), typical)
