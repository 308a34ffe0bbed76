"""The squared Euclidean norm."""

from typing import Any

from .functions import Separable
from .piece import Piece
from .space import Space
from .weighted import Centered


class Ridge(Centered):
    """The penalty ``strength * |w - center|^2 / 2``.

    Parameters
    ----------
    strength : float
        Not negative.
    center : float, array_like of shape (p,) or dict, optional
        What to shrink towards, such as an earlier model; 0 by default.

    Examples
    --------
    >>> problem = prsm.Problem(np.eye(2), [4, -2], penalty=prsm.Ridge(0.5), intercept=False)
    >>> prsm.solve(problem).coef.round(2)
    array([ 2., -1.])
    """

    _reaches_zero = False

    def __init__(self, strength: float, center: Any = None) -> None:
        super().__init__(strength, center)

    def _as_piece(self, space: Space) -> Piece:
        return Piece(Separable.of(space.size, ridge=self.strength), center=self._center(space))
