"""Penalties that start as the lasso's and level off, so that large coefficients are not shrunk."""

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array

from .functions import Separable
from .piece import Piece
from .space import Space
from .weighted import Weighted


class Concave(Weighted):
    """Its piece is the L1 term that touches it at zero. The driver reweights that."""

    _knee: float  # times the strength: the size from which the slope falls

    def __init__(self, strength: float, concavity: float) -> None:
        super().__init__(strength)
        self.concavity = check.number("concavity", concavity)
        if not self.concavity > self._knee:
            raise ValueError(f"concavity must exceed {self._knee:g}, not {concavity!r}")

    def _as_piece(self, space: Space) -> Piece:
        return Piece(Separable.of(space.size, l1=self.strength), concavity=self)

    def _value(self, w: Array, space: Space) -> float:
        return float(self._tangent(np.abs(w), np.array(self.strength))[0].sum())

    def _tangent(self, sizes: Array, strengths: Array) -> tuple[Array, Array]:
        """The values and the slopes."""
        knee, end = self._knee * strengths, self.concavity * strengths
        bent = np.clip(sizes, knee, end) - knee
        slopes = np.where(sizes < end, strengths - bent / (self.concavity - self._knee), 0)
        slopes = np.maximum(slopes, 0)
        return strengths * np.minimum(sizes, knee) + bent * (strengths + slopes) / 2, slopes

    def _bends(self, sizes: Array, strengths: Array) -> Array:
        """The second derivatives, away from zero."""
        bent = (self._knee * strengths < sizes) & (sizes < self.concavity * strengths)
        return -1 / (self.concavity - self._knee) * bent


class MCP(Concave):
    """The minimax concave penalty, whose slope is ``max(strength - |w| / concavity, 0)``.

    It is not convex. The fit is a stationary point, reached by reweighting the lasso's, and has
    the certificate "stationary" and no gap.

    Parameters
    ----------
    strength : float
        Not negative.
    concavity : float, default 3
        Positive. The larger it is, the nearer the lasso.

    Examples
    --------
    >>> problem = prsm.Problem(2 * np.eye(4), [9, 1, 0, 0], penalty=prsm.MCP(1), intercept=False)
    >>> prsm.solve(problem).coef.round(2)
    array([4.5, 0. , 0. , 0. ])
    """

    _knee = 0.0

    def __init__(self, strength: float, concavity: float = 3) -> None:
        super().__init__(strength, concavity)


class SCAD(Concave):
    """The smoothly clipped absolute deviation. Its slope is `strength` up to ``|w| = strength``,
    and falls evenly to 0 at ``concavity * strength``.

    It is not convex. The fit is a stationary point, reached by reweighting the lasso's, and has
    the certificate "stationary" and no gap.

    Parameters
    ----------
    strength : float
        Not negative.
    concavity : float, default 3.7
        Above 1. The larger it is, the nearer the lasso.

    Examples
    --------
    >>> problem = prsm.Problem(2 * np.eye(4), [9, 3, 0, 0], penalty=prsm.SCAD(1), intercept=False)
    >>> prsm.solve(problem).coef.round(2)
    array([4.5, 0.5, 0. , 0. ])
    """

    _knee = 1.0

    def __init__(self, strength: float, concavity: float = 3.7) -> None:
        super().__init__(strength, concavity)
