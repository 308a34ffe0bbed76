"""Fused, graph and trend penalties."""

from typing import Any

from .._base.matrices import operator
from .base import Piece, Weighted, fitting
from .functions import Separable


class GeneralizedL1(Weighted):
    """The penalty ``strength * |D w|_1``.

    Parameters
    ----------
    strength : float
        Not negative.
    D : array_like or sparse matrix of shape (m, p)
        Of any rank. `chain`, `differences`, `grid` and `graph` build the common ones.

    Examples
    --------
    >>> penalty = prsm.GeneralizedL1(1 / 3, prsm.chain(3))
    >>> problem = prsm.Problem(np.eye(3), [1, 2, 9], penalty=penalty, intercept=False)
    >>> prsm.solve(problem).coef.round(2)
    array([2., 2., 8.])
    """

    def __init__(self, strength: float, D: Any) -> None:
        super().__init__(strength)
        self.D = operator("D", D)

    def _as_piece(self, p: int) -> Piece:
        return Piece(Separable.of(self.D.shape[0], l1=self.strength), fitting("D", self.D, p))
