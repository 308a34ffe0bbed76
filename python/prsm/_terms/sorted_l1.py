"""SLOPE and OSCAR."""

from typing import Any

import numpy as np

from prsmcore import _checks as check

from .functions.sorted_l1 import Sorted
from .piece import Piece
from .space import Space
from .weighted import Weighted


class SortedL1(Weighted):
    """The penalty ``strength * sum_k weights_k |w|_(k)``, where ``|w|_(1)`` is the largest.

    It gives exact zeros, and exact ties in size. Normal quantiles as weights give SLOPE, and
    weights that fall evenly give OSCAR.

    Parameters
    ----------
    strength : float
        Not negative.
    weights : array_like of shape (p,)
        Not negative, and never rising. A coefficient matrix needs one for each entry.

    Examples
    --------
    >>> penalty = prsm.SortedL1(1 / 3, [3, 1, 0.5])
    >>> problem = prsm.Problem(np.eye(3), [5, -4, 0.2], penalty=penalty, intercept=False)
    >>> prsm.solve(problem).coef.round(2)
    array([ 2.5, -2.5,  0. ])
    """

    def __init__(self, strength: float, weights: Any) -> None:
        super().__init__(strength)
        self.weights = check.weights("weights", weights).copy()
        for k in np.flatnonzero(np.diff(self.weights) > 0)[:1]:
            raise ValueError(f"the weights of SortedL1 must not rise, but do after index {k}")

    def _as_piece(self, space: Space) -> Piece:
        weights = check.flat("the weights of SortedL1", self.weights, space.size)
        return Piece(Sorted(self.strength * weights))
