"""Bounds on the coefficients, or on linear combinations of them."""

from typing import Any

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array

from .._base.matrices import operator
from .base import Penalty
from .functions import Separable
from .labels import Labels, labelled
from .piece import Piece
from .space import Space


class Bounds(Penalty):
    """A constraint, which no strength scales."""

    _tolerance = 0.0  # of `value`, relative to a row's terms
    _lower_labels: Labels | None = None
    _upper_labels: Labels | None = None

    def __init__(self, lower: Any = None, upper: Any = None) -> None:
        (lower, self._lower_labels), (upper, self._upper_labels) = labelled(lower), labelled(upper)
        self.lower = _bound("lower", -np.inf if lower is None else lower, np.inf)
        self.upper = _bound("upper", np.inf if upper is None else upper, -np.inf)
        if self.lower.ndim and self.upper.ndim and self._lower_labels != self._upper_labels:
            return  # they can be compared only once they are arranged
        if self.lower.ndim and self.upper.ndim and self.lower.shape != self.upper.shape:
            raise ValueError(
                f"upper must have shape {self.lower.shape}, but has shape {self.upper.shape}"
            )
        _check_order(self.lower, self.upper)

    def __repr__(self) -> str:
        bounds = (f"{float(b):g}" if b.ndim == 0 else "[...]" for b in (self.lower, self.upper))
        return f"{type(self).__name__}({', '.join(bounds)})"

    def _value(self, w: Array, space: Space) -> float:
        piece = self._as_piece(space)
        image = piece.image(w)
        terms = np.abs(w) if piece.operator is None else abs(piece.operator) @ np.abs(w)
        outside = np.abs(image - piece.function.project(image))
        return np.inf if (outside > self._tolerance * terms).any() else 0.0

    def _path_strength(self) -> None:
        return None

    def _function(self, space: Space) -> Separable:
        name = f"bound of {type(self).__name__}"
        lower = space.arranged(f"the lower {name}", self.lower, self._lower_labels, -np.inf)
        upper = space.arranged(f"the upper {name}", self.upper, self._upper_labels, np.inf)
        _check_order(lower, upper)
        return Separable.of(space.size, lower=lower, upper=upper)


class Box(Bounds):
    """The constraint ``lower <= w <= upper``, which a solution meets exactly.

    Parameters
    ----------
    lower, upper : float, array_like of shape (p,), dict or None, optional
        Infinite or None where there is no bound.

    Examples
    --------
    >>> problem = prsm.Problem(np.eye(2), [-1, 2], penalty=prsm.Box(0, 1), intercept=False)
    >>> prsm.solve(problem).coef
    array([0., 1.])
    """

    def _as_piece(self, space: Space) -> Piece:
        return Piece(self._function(space))


class LinearConstraint(Bounds):
    """The constraint ``lower <= C w <= upper``, which a solution meets to the solver's `tol`.

    Parameters
    ----------
    C : array_like or sparse matrix of shape (m, p), or dict
        A vector or a dict is one row. Rows may be redundant.
    lower, upper : float, array_like of shape (m,) or None, optional
        Infinite or None where there is no bound. Equal bounds give an equality.

    Examples
    --------
    >>> sums_to_zero = prsm.LinearConstraint([1, 1], 0, 0)
    >>> problem = prsm.Problem(np.eye(2), [3, 1], penalty=sums_to_zero, intercept=False)
    >>> prsm.solve(problem).coef.round(2)
    array([ 1., -1.])
    """

    _tolerance = 1e-6  # the solver's default
    _labels: Labels | None = None
    _row_labels: Labels | None = None

    def __init__(self, C: Any, lower: Any = None, upper: Any = None) -> None:
        super().__init__(lower, upper)
        self._row_labels = labelled(C)[1] if getattr(C, "ndim", 1) == 2 else None
        C, self._labels = labelled(C, axis=1)
        self.C = operator("C", C)
        outputs = max(self.lower.shape[1:] + self.upper.shape[1:], default=1)
        self._function(Space.of_labels(self.C.shape[0], outputs, self._row_labels))

    def _as_piece(self, space: Space) -> Piece:
        rows = Space.of_labels(self.C.shape[0], space.outputs, self._row_labels)
        return Piece(self._function(rows), space.operator("C", self.C, self._labels))


class Monotone(Bounds):
    """The constraint that each coefficient is at least the one before, or at most.

    It runs along the same neighbours as `Fused`. On a `Spline`, it makes the curve monotone.

    Parameters
    ----------
    increasing : bool, default True
        False makes them fall.

    Examples
    --------
    >>> prsm.solve(prsm.denoise([1, 4, 2, 5], prsm.Monotone())).coef.round(2)
    array([1., 3., 3., 5.])
    """

    _tolerance = LinearConstraint._tolerance
    _runs_along_axes = True

    def __init__(self, increasing: bool = True) -> None:
        if not isinstance(increasing, bool | np.bool_):
            raise TypeError(f"increasing must be True or False, not {increasing!r}")
        super().__init__(*((0, None) if increasing else (None, 0)))
        self.increasing = bool(increasing)

    def __repr__(self) -> str:
        return "Monotone()" if self.increasing else "Monotone(increasing=False)"

    def _as_piece(self, space: Space) -> Piece:
        D = space.differences("Monotone", 1)
        return Piece(self._function(Space((D.shape[0],))), D)


def _check_order(lower: Array, upper: Array) -> None:
    if (lower > upper).any():
        raise ValueError("lower must not exceed upper")


def _bound(name: str, value: Any, impossible: float) -> Array:
    bound = np.array(check.real_array(name, value), float)
    if np.isnan(bound).any() or (bound == impossible).any():
        raise ValueError(f"{name} contains NaN or {impossible:+}")
    return bound[:, 0] if bound.shape[1:] == (1,) else bound
