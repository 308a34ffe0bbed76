"""The squared Euclidean norm."""

from .base import Piece, Weighted
from .functions import Separable


class Ridge(Weighted):
    """The penalty ``strength * |w|^2 / 2``.

    Parameters
    ----------
    strength : float
        Not negative.

    Examples
    --------
    >>> problem = prsm.Problem(np.eye(2), [4, -2], penalty=prsm.Ridge(0.5), intercept=False)
    >>> prsm.solve(problem).coef.round(2)
    array([ 2., -1.])
    """

    _reaches_zero = False

    def _as_piece(self, p: int) -> Piece:
        return Piece(Separable.of(p, ridge=self.strength))
