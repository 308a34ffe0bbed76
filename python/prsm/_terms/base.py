"""What every term offers, and their sums."""

import copy
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array

from .functions import Custom, Function
from .space import Space


@dataclass(frozen=True)
class Piece:
    """function(operator @ w - center), where None stands for the identity and for zero.

    A latent piece's function takes new variables v instead, and parts' v is that argument.
    """

    function: Function
    matrix: Any = None  # a CSR matrix, or a `Lattice` that can become one
    center: Array | None = None
    parts: Any = None
    concavity: Any = None  # bends the L1 term that `function` is; see `Concave`

    @property
    def operator(self) -> Any:
        return None if self.matrix is None else self.matrix.tocsr()

    @property
    def latent(self) -> bool:
        return self.parts is not None

    @property
    def on_each_entry(self) -> bool:
        return self.matrix is None and self.function.brief is not None

    @property
    def entrywise(self) -> bool:
        """Whether it can be merged with others of its kind."""
        return self.on_each_entry and self.center is None

    def scaled(self, factor: float) -> "Piece":
        return replace(self, function=self.function.scaled(factor))

    def image(self, w: Array) -> Array:
        z = w if self.matrix is None else self.operator @ w
        return z if self.center is None else z - self.center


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
        w = check.real_array("w", w)
        flat = check.vector("w", w.ravel())
        if w.ndim == 2 and not self._runs_along_axes:
            with suppress(ValueError):  # if the term does not fit, w must be an image
                return self._value(flat, Space(w.shape[:1], w.shape[1]))
        return self._value(flat, Space(w.shape or (1,)))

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
        from .compose import On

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
        from .compose import Through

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
        """By the places of those terms that have one."""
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
        return float(sum(term.value(space.shaped(w)) for term in self.terms))


class Weighted(Penalty):
    """A built-in term with a strength."""

    _reaches_zero = True

    def __init__(self, strength: float) -> None:
        self.strength = check.number("strength", strength)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.strength:g})"

    def _value(self, w: Array, space: Space) -> float:
        piece = self._as_piece(space)
        return piece.function.value(piece.image(w))

    def _path_strength(self) -> float:
        return self.strength

    def _has_strength(self) -> bool:
        return True

    def _with_strength(self, strength: float) -> Penalty:
        term = copy.copy(self)
        term.strength = strength
        return term


class Centered(Weighted):
    """A term that may shrink towards another point than zero."""

    center: Array | None = None

    def __init__(self, strength: float, center: Any) -> None:
        super().__init__(strength)
        if center is not None:
            self.center = check.finite(
                "center", np.array(check.real_array("center", center), float)
            )

    def _center(self, space: Space) -> Array | None:
        if self.center is None:
            return None
        center = space.flat(f"the center of {type(self).__name__}", self.center)
        return np.broadcast_to(center, space.size) if center.any() else None
