"""The lasso's penalty."""

from typing import Any

from .piece import Piece
from .space import Space
from .weighted import Entrywise


class L1(Entrywise):
    """The penalty ``strength * sum_j weights_j |w_j - center_j|``, which gives exact zeros.

    Parameters
    ----------
    strength : float
        Not negative.
    weights : array_like of shape (p,) or dict, optional
        A factor for each coefficient, 1 by default. A weight of 0 leaves its column free, and an
        infinite one excludes it.
    center : float, array_like of shape (p,) or dict, optional
        What to shrink towards, such as the present holdings; 0 by default. It is met exactly.

    Examples
    --------
    >>> problem = prsm.Problem(np.eye(2), [3, 0.5], penalty=prsm.L1(0.5), intercept=False)
    >>> prsm.solve(problem).coef.round(2)
    array([2., 0.])
    """

    def __init__(self, strength: float, weights: Any = None, center: Any = None) -> None:
        super().__init__(strength, weights, center)

    def _as_piece(self, space: Space) -> Piece:
        return self._piece(space, "l1")
