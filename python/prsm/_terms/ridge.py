"""The squared Euclidean norm."""

from typing import Any

from .piece import Piece
from .space import Space
from .weighted import Entrywise


class Ridge(Entrywise):
    """The penalty ``strength * sum_j weights_j (w_j - center_j)^2 / 2``.

    Parameters
    ----------
    strength : float
        Not negative.
    center : float, array_like of shape (p,) or dict, optional
        What to shrink towards, such as an earlier model; 0 by default.
    weights : array_like of shape (p,) or dict, optional
        A factor for each coefficient, as in `L1`.

    Examples
    --------
    >>> problem = prsm.Problem(np.eye(2), [4, -2], penalty=prsm.Ridge(0.5), intercept=False)
    >>> prsm.solve(problem).coef.round(2)
    array([ 2., -1.])
    """

    _reaches_zero = False

    def __init__(self, strength: float, center: Any = None, weights: Any = None) -> None:
        super().__init__(strength, weights, center)

    def _as_piece(self, space: Space) -> Piece:
        return self._piece(space, "ridge")
