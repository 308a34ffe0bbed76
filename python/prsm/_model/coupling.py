"""The paper's form of a problem, and how it reads off the canonical splitting."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from prsmcore._checks import Array

from .._base.schema import Schema
from .._terms import Penalty, Space
from .splitting import Splitting


@dataclass(frozen=True)
class Coupling:
    """The user's constraint A x1 + B x2 = b, which moves the penalty onto x2, and its sets."""

    A: Any
    B: Any
    b: Array
    X1: Penalty | None
    X2: Penalty | None

    @cached_property
    def pivots(self) -> Array | None:
        """B's diagonal, if B is diagonal and invertible: x1 then determines x2."""
        m, q = self.B.shape
        diagonal = self.B.diagonal()
        return diagonal if m == q == self.B.nnz == np.count_nonzero(diagonal) else None

    @property
    def lifted(self) -> bool:
        """Whether the user's x2 must become auxiliary variables."""
        return self.pivots is None

    @property
    def q(self) -> int:
        return self.B.shape[1]

    def space(self, schema: Schema | None) -> Space:
        """What the penalty acts on. It has the table's labels if each x2 follows its own x1."""
        square = self.A.shape == (self.q, self.q) and not self.lifted
        alike = square and self.A.nnz == np.count_nonzero(self.A.diagonal())
        return Space((self.q,), 1, schema if alike else None)


@dataclass(frozen=True)
class PaperForm:
    """The user's x2, which is the penalty's argument v, is `to_v @ x - v_shift`."""

    coupling: Coupling
    to_v: Any
    v_shift: Array
    on_v: Any  # what each row of the splitting does with v
    centers: Array  # of the first rows, which are the penalty's

    def argument(self, x: Array) -> Array:
        return self.to_v @ x - self.v_shift

    def penalty_splitting(self, splitting: Splitting) -> Splitting:
        """The penalty's rows, as a splitting of v."""
        k = len(self.centers)
        return Splitting(self.on_v[:k], self.centers, splitting.g.take(np.arange(k)))

    def multiplier(self, canonical: Array) -> Array:
        """The multiplier of the user's constraint."""
        if self.coupling.pivots is None:
            return canonical[-len(self.coupling.b) :].copy()
        return -(self.on_v.T @ canonical) / self.coupling.pivots
