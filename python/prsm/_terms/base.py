"""What every term offers, and the terms that are made of others: by a sum, `on` or `through`."""

import copy
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array

from .._base.matrices import identity, operator
from .._base.schema import Schema
from .functions import Custom, Separable
from .labels import Labels, labelled
from .piece import Piece
from .space import Space, has_names


class Penalty:
    """A convex penalty on the coefficients. Add terms with ``+``.

    To write your own, subclass this and define `value` and `prox`. Its certificate is then the
    KKT residual, not a duality gap.

    Examples
    --------
    >>> class NonNegative(prsm.Penalty):
    ...     def value(self, w):
    ...         return 0.0 if (w >= 0).all() else np.inf
    ...
    ...     def prox(self, v, step):
    ...         return np.maximum(v, 0)
    >>> problem = prsm.Problem(np.eye(2), [-1, 2], penalty=NonNegative(), intercept=False)
    >>> prsm.solve(problem).coef.round(2)
    array([0., 2.])
    """

    _reaches_zero = False  # whether a finite strength can hold the term at zero, as with a norm
    _runs_along_axes = False

    def value(self, w: Array) -> float:
        """Evaluate the penalty. A penalty of your own overrides this.

        Parameters
        ----------
        w : ndarray of shape (p,)
            The coefficients. They may be a matrix with a column for each output, or a signal of
            any shape; `Fused` alone takes a matrix for an image.

        Returns
        -------
        float
            The penalty at `w`; infinity outside its domain. A `LinearConstraint` allows a row to be
            off by 1e-6 of its terms.
        """
        labels, w = labelled(w)[1], check.real_array("w", w)
        flat = check.vector("w", w.ravel())
        if w.ndim == 2 and not self._runs_along_axes:
            with suppress(ValueError):  # if the term does not fit, w must be an image
                return self._value(flat, Space.of_labels(len(w), w.shape[1], labels))
        return self._value(
            flat, Space.of_labels(len(w), 1, labels) if w.ndim == 1 else Space(w.shape or (1,))
        )

    def prox(self, v: Array, step: float) -> Array:
        """Minimise ``value(w) + |w - v|^2 / (2 step)``. A penalty of your own defines this.

        Parameters
        ----------
        v : ndarray of shape (p,)
            The point to stay near.
        step : float
            A positive step length.

        Returns
        -------
        ndarray of shape (p,)
            The minimiser w.
        """
        raise NotImplementedError(f"{type(self).__name__} does not define prox(v, step)")

    def on(self, columns: Any) -> "Penalty":
        """Apply the term to some of the coefficients only.

        Parameters
        ----------
        columns : str, array_like of int or str, slice or mask
            The term sees these, in this order, as its whole w. The name of a table's categorical
            column stands for its levels.

        Returns
        -------
        Penalty

        Examples
        --------
        >>> prsm.L1(1).on([0, 2]).value([1, 10, -100])
        101.0
        """
        return Sum.of([On(term, columns) for term in self._terms()])

    def through(self, A: Any, b: Any = 0) -> "Penalty":
        """Apply the term to ``A @ w - b``.

        Parameters
        ----------
        A : array_like or sparse matrix of shape (m, p)
            A vector is one row.
        b : float or array_like of shape (m,), default 0
            Taken from the product.

        Returns
        -------
        Penalty

        Examples
        --------
        >>> prsm.Ridge(2).through([1, -1], 1).value([5, 1])
        9.0
        """
        return Sum.of([Through(term, A, b) for term in self._terms()])

    def __add__(self, other: "Penalty") -> "Penalty":
        if not isinstance(other, Penalty):
            return NotImplemented
        return Sum([*self._terms(), *other._terms()])

    def __radd__(self, other: object) -> "Penalty":
        return self if isinstance(other, int) and other == 0 else NotImplemented  # for sum()

    def _terms(self) -> list["Penalty"]:
        return [self]

    def _value(self, w: Array, space: Space) -> float:
        raise NotImplementedError(f"{type(self).__name__} does not define value(w)")

    def _value_in(self, w: Array, space: Space) -> float:
        """The value by the built-in formula, or by a subclass's own `value`."""
        built_in = type(self).value is Penalty.value
        return self._value(w, space) if built_in else self.value(space.shaped(w))

    def _as_piece(self, space: Space) -> Piece:
        if space.outputs == 1:
            return Piece(Custom(space.size, self.value, self.prox))
        value, prox = self.value, self.prox
        return Piece(
            Custom(
                space.size,
                lambda w: value(space.shaped(w)),
                lambda v, step: np.ravel(prox(space.shaped(v), step)),
            )
        )

    def _path_strength(self) -> float | None:
        """What a path multiplies; None for a constraint."""
        return 1.0

    def _strengths(self) -> dict[int, float]:
        """The strengths, by the places of the terms that have one."""
        terms = enumerate(self._terms())
        return {k: term._path_strength() or 0.0 for k, term in terms if term._has_strength()}

    def _with_strengths(self, strengths: dict[int, float]) -> "Penalty":
        terms = enumerate(self._terms())
        return Sum.of([t._with_strength(strengths[k]) if k in strengths else t for k, t in terms])

    def _has_strength(self) -> bool:
        return False

    def _with_strength(self, strength: float) -> "Penalty":
        """The term at another strength, if it has one."""
        return self


class Sum(Penalty):
    def __init__(self, terms: list[Penalty]) -> None:
        self.terms = terms

    @staticmethod
    def of(terms: list[Penalty]) -> Penalty:
        return terms[0] if len(terms) == 1 else Sum(terms)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms)) or "no penalty"

    def _terms(self) -> list[Penalty]:
        return self.terms

    def _value(self, w: Array, space: Space) -> float:
        return float(sum(term._value_in(w, space) for term in self.terms))


class Composed(Penalty):
    """A path treats it as it treats the term inside."""

    def __init__(self, term: Penalty) -> None:
        self.term = term
        self._reaches_zero = term._reaches_zero

    def _path_strength(self) -> float | None:
        return self.term._path_strength()

    def _has_strength(self) -> bool:
        return self.term._has_strength()

    def _with_strength(self, strength: float) -> Penalty:
        composed = copy.copy(self)
        composed.term = self.term._with_strength(strength)
        return composed


class On(Composed):
    def __init__(self, term: Penalty, columns: Any) -> None:
        super().__init__(term)
        self.columns = copy.deepcopy(columns)

    def __repr__(self) -> str:
        return f"{self.term!r}.on({repr(self.columns) if isinstance(self.columns, str) else '...'})"

    def _chosen(self, space: Space) -> Array:
        columns = space.select("columns", self.columns)
        if not len(columns) or len(np.unique(columns)) < len(columns):
            raise ValueError(f"the columns of {self!r} must not be empty, and none may repeat")
        return columns

    def _value(self, w: Array, space: Space) -> float:
        columns = self._chosen(space)
        return self.term._value_in(w[space.entries(columns)], space.part(columns))

    def _as_piece(self, space: Space) -> Piece:
        columns = self._chosen(space)
        if self.term._runs_along_axes and space.schema and has_names(self.columns):
            _check_order(self, space.schema, np.atleast_1d(self.columns).tolist())
        piece = self.term._as_piece(space.part(columns))
        columns = space.entries(columns)
        if not piece.on_each_entry:
            return piece.through(identity(space.size, space.size)[columns])
        table = Separable.of(space.size).table.copy()
        table[:, columns] = piece.function.brief
        center = None if piece.center is None else np.bincount(columns, piece.center, space.size)
        return replace(piece, function=Separable(table), center=center)


def _check_order(term: Penalty, schema: Schema, names: list[str]) -> None:
    if len(names) == 1 and names[0] in schema.numeric:
        raise ValueError(
            f"{term!r} has nothing to fuse: column {names[0]!r} is one number. For a coefficient "
            'at each of its values, make it categorical, as by .astype("category"), or state '
            "`Bins` or a `Spline` of it among the features"
        )
    for name in set(names).intersection(schema.alphabetical):
        warnings.warn(
            f"column {name!r} is text, so its levels are fused in alphabetical order; make it a "
            "categorical with the order that you mean",
            stacklevel=2,
        )


class Through(Composed):
    _labels: Labels | None = None
    _row_labels: Labels | None = None
    _b_labels: Labels | None = None

    def __init__(self, term: Penalty, A: Any, b: Any) -> None:
        super().__init__(term)
        self._row_labels = labelled(A)[1] if getattr(A, "ndim", 1) == 2 else None
        (A, self._labels), (b, self._b_labels) = labelled(A, axis=1), labelled(b)
        self.A = operator("A", A)
        m = self.A.shape[0]
        if not m:
            raise ValueError("A must have rows")
        self.b = check.floats("b", b).reshape(np.shape(b)).copy()
        if self.b.ndim:
            check.per_row("b", self.b, m, True)

    def __repr__(self) -> str:
        return f"{self.term!r}.through(...)"

    def _value(self, w: Array, space: Space) -> float:
        A, b, image = self._parts(space)
        return self.term._value_in(A @ w - b, image)

    def _as_piece(self, space: Space) -> Piece:
        A, b, image = self._parts(space)
        return self.term._as_piece(image).through(A, b if b.any() else None)

    def _parts(self, space: Space) -> tuple[Any, Array, Space]:
        image = Space.of_labels(self.A.shape[0], space.outputs, self._row_labels)
        b = np.full(image.size, image.arranged("b", self.b, self._b_labels, 0))
        return space.operator("A", self.A, self._labels), b, image
