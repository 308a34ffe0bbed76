"""The terms that users add up to make a penalty."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore import _checks as check
from prsmcore._checks import Array

from ._functions import Custom, Function, Groups, Separable
from ._input import operator


@dataclass
class Part:
    """function(operator @ w), where None is the identity.

    With `latent`, the function takes new variables v instead, tied to w by w = operator' v.
    """

    function: Function
    operator: Any = None
    latent: bool = False


class Penalty:
    """A convex penalty. Add terms with `+`, and subclass this to write your own.

    A subclass defines `value` and `prox`.
    """

    def value(self, w: Array) -> float:
        """The penalty at w; infinity outside its domain."""
        raise NotImplementedError(f"{type(self).__name__} does not define value(w)")

    def prox(self, v: Array, step: float) -> Array:
        """argmin over w of value(w) + |w - v|^2 / (2 step)"""
        raise NotImplementedError(f"{type(self).__name__} does not define prox(v, step)")

    def __add__(self, other: "Penalty") -> "Penalty":
        if not isinstance(other, Penalty):
            return NotImplemented
        return Sum([*self._terms(), *other._terms()])

    def __radd__(self, other: object) -> "Penalty":
        return self if isinstance(other, int) and other == 0 else NotImplemented  # for sum()

    def _terms(self) -> list["Penalty"]:
        return [self]

    def _part(self, p: int) -> Part:
        return Part(Custom(p, self.value, self.prox))


class Sum(Penalty):
    def __init__(self, terms: list[Penalty]) -> None:
        self.terms = terms

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms)) or "no penalty"

    def _terms(self) -> list[Penalty]:
        return self.terms


class Weighted(Penalty):
    """A built-in term with a strength."""

    def __init__(self, strength: float) -> None:
        self.strength = check.number("strength", strength)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.strength:g})"

    def _with_strength(self, strength: float) -> Penalty:
        term = copy.copy(self)
        term.strength = strength
        return term


class L1(Weighted):
    """strength * sum_j weights_j |w_j|. Weights default to 1 and may be 0."""

    def __init__(self, strength: float, weights: Any = None) -> None:
        super().__init__(strength)
        self.weights = None if weights is None else check.weights("weights", weights).copy()

    def _part(self, p: int) -> Part:
        weights = 1.0 if self.weights is None else check.flat("the weights of L1", self.weights, p)
        return Part(Separable.of(p, l1=self.strength * weights))


class Ridge(Weighted):
    """strength * |w|^2 / 2"""

    def _part(self, p: int) -> Part:
        return Part(Separable.of(p, ridge=self.strength))


class GeneralizedL1(Weighted):
    """strength * |D w|_1, for any dense or sparse D."""

    def __init__(self, strength: float, D: Any) -> None:
        super().__init__(strength)
        self.D = operator("D", D)

    def _part(self, p: int) -> Part:
        return Part(Separable.of(self.D.shape[0], l1=self.strength), _fitting("D", self.D, p))


class Grouped(Weighted):
    _latent = False

    def __init__(self, strength: float, groups: Any, weights: Any = None) -> None:
        super().__init__(strength)
        if not np.iterable(groups) or not all(np.ndim(g) == 1 for g in groups):
            raise TypeError("groups must be a list of index arrays, one for each group")
        self.groups = [check.indices("groups", group) for group in groups]
        sizes = np.array([len(group) for group in self.groups], np.int64)
        if not len(sizes) or not sizes.all():
            raise ValueError("groups must not be empty, and neither may any group")
        self._sizes, self._members = sizes, np.concatenate(self.groups)
        keys = np.repeat(np.arange(len(sizes)), sizes) * (self._members.max() + 1) + self._members
        if not np.diff(np.sort(keys)).all():
            raise ValueError("groups has a group that repeats a column")
        self.weights = check.weights(
            "weights", 1 if weights is None else weights, len(sizes)
        ).copy()

    def _part(self, p: int) -> Part:
        members = check.indices("groups", self._members, p)
        m = len(members)
        selection = sp.csr_matrix((np.ones(m), members, np.arange(m + 1)), (m, p))
        return Part(Groups(self._sizes, self.strength * self.weights), selection, self._latent)


class GroupL2(Grouped):
    """strength * sum_g weights_g |w_g|_2. Groups may overlap or leave columns out."""


class LatentGroupL2(Grouped):
    """strength * min sum_g weights_g |v_g|_2 over all ways to write w = sum_g v_g.

    Each v_g is zero outside its group, so the support of w is a union of groups.
    """

    _latent = True


class Bounds(Penalty):
    """A constraint, which no strength scales."""

    def __init__(self, lower: Any, upper: Any) -> None:
        self.lower = _bound("lower", -np.inf if lower is None else lower, np.inf)
        self.upper = _bound("upper", np.inf if upper is None else upper, -np.inf)
        if self.lower.ndim == self.upper.ndim == 1:
            check.flat("upper", self.upper, len(self.lower))
        if (self.lower > self.upper).any():
            raise ValueError("lower must not exceed upper")

    def __repr__(self) -> str:
        bounds = (f"{float(b):g}" if b.ndim == 0 else "[...]" for b in (self.lower, self.upper))
        return f"{type(self).__name__}({', '.join(bounds)})"

    def _function(self, size: int) -> Separable:
        for name, bound in (("lower", self.lower), ("upper", self.upper)):
            if bound.ndim:
                check.flat(f"the {name} bound of {type(self).__name__}", bound, size)
        return Separable.of(size, lower=self.lower, upper=self.upper)


class Box(Bounds):
    """lower <= w <= upper, for scalars or arrays that may be infinite."""

    def _part(self, p: int) -> Part:
        return Part(self._function(p))


class LinearConstraint(Bounds):
    """lower <= C w <= upper. Equal bounds give an equality."""

    def __init__(self, C: Any, lower: Any, upper: Any) -> None:
        super().__init__(lower, upper)
        self.C = operator("C", C)
        self._function(self.C.shape[0])

    def _part(self, p: int) -> Part:
        return Part(self._function(self.C.shape[0]), _fitting("C", self.C, p))


def _bound(name: str, value: Any, impossible: float) -> Array:
    bound = np.array(check.real_array(name, value), float)
    if np.isnan(bound).any() or (bound == impossible).any():
        raise ValueError(f"{name} contains NaN or {impossible:+}")
    return check.flat(name, bound, None) if bound.ndim else bound


def _fitting(name: str, A: Any, p: int) -> Any:
    if A.shape[1] != p:
        raise ValueError(f"{name} has {A.shape[1]} columns, but acts on {p} coefficients")
    return A
