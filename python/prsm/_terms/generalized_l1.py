"""Fused, graph and trend penalties."""

from typing import Any

from prsmcore import _checks as check

from .._base.matrices import operator
from .functions import Separable
from .labels import Labels, labelled
from .lattice import Lattice
from .piece import Piece
from .space import Space
from .weighted import Weighted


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

    _labels: Labels | None = None

    def __init__(self, strength: float, D: Any) -> None:
        super().__init__(strength)
        D, self._labels = labelled(D, axis=1)
        self.D = operator("D", D)

    def _as_piece(self, space: Space) -> Piece:
        D = space.operator("D", self.D, self._labels)
        return Piece(Separable.of(D.shape[0], l1=self.strength), D)


class Fused(Weighted):
    """The penalty ``strength * |np.diff(w, order)|_1``, along every axis of a signal.

    Parameters
    ----------
    strength : float
        Not negative.
    order : int, default 1
        1 makes neighbours exactly equal, 2 favours a piecewise linear w, and so on.

    Examples
    --------
    >>> prsm.solve(prsm.denoise([1, 2, 9], prsm.Fused(1))).coef
    array([2., 2., 8.])
    """

    _runs_along_axes = True

    def __init__(self, strength: float, order: int = 1) -> None:
        super().__init__(strength)
        self.order = check.count("order", order, 1)

    def __repr__(self) -> str:
        return f"Fused({self.strength:g}{f', order={self.order}' * (self.order > 1)})"

    def _as_piece(self, space: Space) -> Piece:
        lattice = space.operator("Fused", Lattice(space.shape, self.order))
        return Piece(Separable.of(lattice.shape[0], l1=self.strength), lattice)
