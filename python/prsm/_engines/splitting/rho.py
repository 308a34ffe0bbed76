"""The rule that adapts rho, each row's own version of the paper's beta.

The x2 step forgets a row's error at once when its rho equals the curvature of g there, so rho
follows that curvature: row by row where g knows it, and as measured between two iterates where it
does not. The curvature is infinite on an active row and zero where g is linear. As rho approaches
these, an iteration becomes the exact solve on the support, so no separate polishing is needed.
"""

import numpy as np

from prsmcore._checks import Array
from prsmcore._loop import move_factors

from ..._model import Splitting, State

PACE = 4.0  # the most that a factor moves at once: the active set must be able to follow
SECANT_RANGE = 1e-16  # keeps a measured curvature within 1e8 of its unit when one side stands still

FactorLimits = tuple[float, float]


class AdaptiveRho:
    """rho = scales * factors, where a row's scale is the loss's curvature along it."""

    def __init__(self, m: int, beta: float | None = None) -> None:
        self.beta = beta  # the caller's, which fixes every row's rho
        self.factors = np.ones(m)
        self.active = np.zeros(m, np.uint8)

    def values(self, rows: Array, scales: Array, limits: FactorLimits) -> Array:
        """The rho of some rows. One with its own curvature may fall further than a linear one."""
        if self.beta:
            return np.full(len(rows), float(self.beta))
        lowest, highest = limits
        return scales * np.minimum(
            np.maximum(self.factors[rows], min(lowest, 1 / highest)), highest
        )

    def adapt(
        self,
        rows: Array,
        part: Splitting,
        scales: Array,
        before: State,
        state: State,
        limits: FactorLimits,
    ) -> bool:
        """Follows the curvature at x2 on the rows of `part`. Says whether rho has changed."""
        if self.beta or limits == (1, 1):
            return False
        wanted = part.g.curvature(state.x2) / scales
        if not part.g.knows_curvature and (unknown := np.isnan(wanted)).any():
            measured = secant_curvature(part, before, state, scales, unknown)
            wanted[unknown] = measured or self.factors[rows][unknown][0]
        coupled = not part.separable
        return move_factors(self.factors, self.active, rows, wanted, PACE, *limits, coupled, 0)

    def lift_active(self, splitting: Splitting, state: State, limit: float, too_few: float) -> bool:
        """Adapts the active rows alone, for methods whose beta follows g's curvature elsewhere."""
        wanted = np.where(np.isinf(splitting.g.curvature(state.x2)), np.inf, 1)
        rows = np.arange(splitting.m)
        return move_factors(self.factors, self.active, rows, wanted, PACE, 1, limit, False, too_few)


def secant_curvature(
    splitting: Splitting,
    before: State,
    state: State,
    scales: Array,
    rows: Array | slice = slice(None),
) -> float:
    """|change of multiplier| / |change of B x2|, in units of `scales`; 0 if nothing has moved."""
    scales = scales[rows]
    move = state.x2 - before.x2
    primal_move = (move if splitting.B is None else splitting.B @ move)[rows]
    dual_move = (state.multiplier - before.multiplier)[rows]
    primal = primal_move @ (primal_move * scales)
    dual = dual_move @ (dual_move / scales)
    if not dual + primal:
        return 0.0
    return float(np.sqrt((dual + SECANT_RANGE * primal) / (primal + SECANT_RANGE * dual)))
