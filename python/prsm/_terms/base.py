"""What every term offers, and their sums."""

import copy
from dataclasses import dataclass
from typing import Any

from prsmcore import _checks as check
from prsmcore._checks import Array

from .functions import Custom, Function


@dataclass(frozen=True)
class Piece:
    """function(operator @ w), where None is the identity.

    With `latent`, the function takes new variables v instead, tied to w by w = operator' v.
    """

    function: Function
    operator: Any = None
    latent: bool = False

    @property
    def entrywise(self) -> bool:
        return self.operator is None and self.function.table is not None

    def scaled(self, factor: float) -> "Piece":
        return Piece(self.function.scaled(factor), self.operator, self.latent)

    def image(self, w: Array) -> Array:
        return w if self.operator is None else self.operator @ w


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

    def value(self, w: Array) -> float:
        """Evaluate the penalty. A penalty of your own overrides this.

        Parameters
        ----------
        w : ndarray of shape (p,)
            The coefficients.

        Returns
        -------
        float
            The penalty at `w`; infinity outside its domain. A `LinearConstraint` allows a row to be
            off by 1e-6 of its terms.
        """
        return self._value(check.vector("w", w))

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

    def __add__(self, other: "Penalty") -> "Penalty":
        if not isinstance(other, Penalty):
            return NotImplemented
        return Sum([*self._terms(), *other._terms()])

    def __radd__(self, other: object) -> "Penalty":
        return self if isinstance(other, int) and other == 0 else NotImplemented  # for sum()

    def _terms(self) -> list["Penalty"]:
        return [self]

    def _value(self, w: Array) -> float:
        raise NotImplementedError(f"{type(self).__name__} does not define value(w)")

    def _as_piece(self, p: int) -> Piece:
        return Piece(Custom(p, self.value, self.prox))

    def _path_strength(self) -> float | None:
        """What a path multiplies; None for a constraint."""
        return 1.0

    def _with_strength(self, strength: float) -> "Penalty":
        """The term at another strength, if it has one."""
        return self


class Sum(Penalty):
    def __init__(self, terms: list[Penalty]) -> None:
        self.terms = terms

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms)) or "no penalty"

    def _terms(self) -> list[Penalty]:
        return self.terms

    def _value(self, w: Array) -> float:
        return float(sum(term.value(w) for term in self.terms))


class Weighted(Penalty):
    """A built-in term with a strength."""

    _reaches_zero = True

    def __init__(self, strength: float) -> None:
        self.strength = check.number("strength", strength)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.strength:g})"

    def _value(self, w: Array) -> float:
        piece = self._as_piece(len(w))
        return piece.function.value(piece.image(w))

    def _path_strength(self) -> float:
        return self.strength

    def _with_strength(self, strength: float) -> Penalty:
        term = copy.copy(self)
        term.strength = strength
        return term


def fitting(name: str, A: Any, p: int) -> Any:
    """A term's matrix, once it is known to act on p coefficients."""
    if A.shape[1] != p:
        raise ValueError(f"{name} has {A.shape[1]} columns, but acts on {p} coefficients")
    return A
