"""Fused, graph and trend penalties."""

from typing import Any

import numpy as np

from prsmcore import _checks as check

from .._base.matrices import operator
from .functions import Separable
from .labels import Labels, labelled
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

    On a `Cross`, it runs along each ordered side. It leaves out the bin of missing values.

    Parameters
    ----------
    strength : float
        Not negative.
    order : int, default 1
        1 makes neighbours exactly equal, 2 favours a piecewise linear w, and so on.
    axes : int or sequence of int, optional
        The axes or sides to run along, such as (0, 1) to leave an image's colours apart.

    Examples
    --------
    >>> prsm.solve(prsm.denoise([1, 2, 9], prsm.Fused(1))).coef
    array([2., 2., 8.])
    """

    _runs_along_axes = True
    axes: tuple[int, ...] | None = None

    def __init__(self, strength: float, order: int = 1, axes: Any = None) -> None:
        super().__init__(strength)
        self.order = check.count("order", order, 1)
        if axes is not None:
            given = np.atleast_1d(axes)
            if given.ndim > 1 or given.dtype.kind not in "iu" or len(set(given)) < len(given):
                raise ValueError(f"axes must be one or more distinct integers, not {axes!r}")
            self.axes = tuple(given.tolist())

    def __repr__(self) -> str:
        order, axes = f", order={self.order}" * (self.order > 1), f", axes={self.axes}"
        return f"Fused({self.strength:g}{order}{axes if self.axes else ''})"

    def _as_piece(self, space: Space) -> Piece:
        D = space.differences("Fused", self.order, self.axes)
        return Piece(Separable.of(D.shape[0], l1=self.strength), D)
