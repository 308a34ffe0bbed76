"""The lasso's penalty."""

from typing import Any

from prsmcore import _checks as check

from .base import Piece, Weighted
from .functions import Separable


class L1(Weighted):
    """The penalty ``strength * sum_j weights_j |w_j|``, which gives exact zeros.

    Parameters
    ----------
    strength : float
        Not negative.
    weights : array_like of shape (p,), optional
        A factor for each coefficient, 1 by default. A weight of 0 leaves its column free.

    Examples
    --------
    >>> problem = prsm.Problem(np.eye(2), [3, 0.5], penalty=prsm.L1(0.5), intercept=False)
    >>> prsm.solve(problem).coef.round(2)
    array([2., 0.])
    """

    def __init__(self, strength: float, weights: Any = None) -> None:
        super().__init__(strength)
        self.weights = None if weights is None else check.weights("weights", weights).copy()

    def _as_piece(self, p: int) -> Piece:
        weights = 1.0 if self.weights is None else check.flat("the weights of L1", self.weights, p)
        return Piece(Separable.of(p, l1=self.strength * weights))
