"""A problem: data, a loss, a penalty and, in the paper's form, a constraint."""

import copy
from typing import Any

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array

from . import _losses
from ._assembly import Assembly, Coupling, identity
from ._data import Data, open_store
from ._input import operator
from ._operators import chain
from ._penalties import L1, Box, GeneralizedL1, GroupL2, Penalty, Ridge, Sum


class Problem:
    """Minimise the weighted mean of loss(X w + intercept + offset, y), plus penalty(w).

    `loss` is "squared", "logistic", "huber" (with `threshold`), "squared_hinge" or "poisson". The
    intercept is never penalised. X is read in place, so do not change it while the problem lives.

    With any of `A`, `B` and `b`, the problem takes the paper's form: the loss acts on x1, the
    penalty on x2, and A x1 + B x2 = b. They default to I, -I and 0. `X1` and `X2` are boxes.
    """

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        loss: str = "squared",
        penalty: Penalty | None = None,
        intercept: bool = True,
        sample_weight: Any = None,
        offset: Any = None,
        threshold: float = 1.0,
        A: Any = None,
        B: Any = None,
        b: Any = None,
        X1: Box | None = None,
        X2: Box | None = None,
    ) -> None:
        if not isinstance(intercept, bool | np.bool_):
            raise TypeError(f"intercept must be True or False, not {intercept!r}")
        kind = _losses.named(loss, threshold)
        store = open_store(X, y, sample_weight, offset, kind)
        self._data = Data(store, kind, bool(intercept), offset is not None)
        self._coupling = None
        if any(value is not None for value in (A, B, b, X1, X2)):
            self._coupling = _coupling(self._data.p, A, B, b, X1, X2)
        self._set_penalty(penalty)

    def _set_penalty(self, penalty: Penalty | None) -> None:
        if penalty is not None and not isinstance(penalty, Penalty):
            raise TypeError(f"penalty must be a term such as prsm.L1(0.1), not {penalty!r}")
        self._penalty = Sum([]) if penalty is None else penalty
        self._assembly = Assembly(self._penalty, self._data.p, self._coupling)

    def with_penalty(self, penalty: Penalty | None) -> "Problem":
        """The same data under another penalty, without checking the data again."""
        problem = copy.copy(self)
        problem._set_penalty(penalty)
        return problem

    def _reweighted(self, factors: Array) -> "Problem":
        problem = copy.copy(self)
        problem._data = self._data.reweighted(factors)
        return problem

    @property
    def penalty(self) -> Penalty:
        return self._penalty

    @property
    def loss(self) -> str:
        return self._data.loss.name

    @property
    def shape(self) -> tuple[int, int]:
        return self._data.n, self._data.p

    @property
    def classes(self) -> Array | None:
        """The negative and the positive label, under a classification loss."""
        return self._data.store.classes

    def __repr__(self) -> str:
        n, p = self.shape
        intercept = self._data.intercept
        return f"Problem({n} x {p}, loss={self.loss!r}, penalty={self.penalty!r}, {intercept=})"


def _coupling(p: int, A: Any, B: Any, b: Any, X1: Box | None, X2: Box | None) -> Coupling:
    A = identity(p, p) if A is None else operator("A", A)
    m = A.shape[0]
    B = -identity(m, m) if B is None else operator("B", B)
    if not m or A.shape[1] != p:
        raise ValueError(f"A must have rows, and {p} columns as X has, but has shape {A.shape}")
    if B.shape[0] != m or not B.shape[1]:
        raise ValueError(f"B must have columns, and {m} rows as A has, but has shape {B.shape}")
    b = check.real_array("b", 0 if b is None else b)
    b = check.vector("b", np.full(m, b) if b.ndim == 0 else b, m).copy()
    for name, box in (("X1", X1), ("X2", X2)):
        if box is not None and not isinstance(box, Box):
            raise TypeError(f"{name} must be a prsm.Box, not {box!r}")
    return Coupling(A, B, b, X1, X2)


def lasso(X: Any, y: Any, strength: float, **options: Any) -> Problem:
    """The squared loss with strength |w|_1. Every builder passes its options on to `Problem`."""
    return Problem(X, y, penalty=L1(strength), **options)


def sparse_logistic(X: Any, y: Any, strength: float, **options: Any) -> Problem:
    """The logistic loss with strength |w|_1."""
    return Problem(X, y, loss="logistic", penalty=L1(strength), **options)


def group_lasso(
    X: Any, y: Any, strength: float, groups: Any, weights: Any = None, **options: Any
) -> Problem:
    """The squared loss with strength sum_g weights_g |w_g|_2."""
    return Problem(X, y, penalty=GroupL2(strength, groups, weights), **options)


def elastic_net(X: Any, y: Any, strength: float, l1_ratio: float = 0.5, **options: Any) -> Problem:
    """The squared loss with strength (l1_ratio |w|_1 + (1 - l1_ratio) |w|^2 / 2)."""
    return Problem(X, y, penalty=elastic_penalty(strength, l1_ratio), **options)


def elastic_penalty(strength: float, l1_ratio: float) -> Penalty:
    strength = check.number("strength", strength)
    if check.number("l1_ratio", l1_ratio) > 1:
        raise ValueError(f"l1_ratio must lie between 0 and 1, not {l1_ratio}")
    return L1(strength * l1_ratio) + Ridge(strength * (1 - l1_ratio))


def fused_lasso(X: Any, y: Any, strength: float, l1: float = 0.0, **options: Any) -> Problem:
    """The squared loss with strength sum_j |w[j + 1] - w[j]| + l1 |w|_1."""
    problem = Problem(X, y, **options)
    return problem.with_penalty(fused_penalty(strength, l1, problem.shape[1]))


def fused_penalty(strength: float, l1: float, p: int) -> Penalty:
    fusion = GeneralizedL1(strength, chain(p))
    return fusion + L1(l1) if check.number("l1", l1) else fusion


def generalized_lasso(X: Any, y: Any, strength: float, D: Any, **options: Any) -> Problem:
    """The squared loss with strength |D w|_1."""
    return Problem(X, y, penalty=GeneralizedL1(strength, D), **options)
