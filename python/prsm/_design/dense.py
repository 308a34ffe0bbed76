"""X as an array, in C or Fortran order. Whatever no other storage accepts is read as one."""

from typing import Any

import numpy as np

from prsmcore import _columns, _passes
from prsmcore._checks import Array
from prsmcore._rows import Rows

from .._base.matrices import dense_matrix
from .centering import Columns
from .compiled import CompiledDesign

ENTRY_COST = 20  # a pass waits for memory, which BLAS on a tile does not


class DenseDesign(CompiledDesign):
    prices = (ENTRY_COST,)

    @staticmethod
    def accepts(X: Any) -> bool:
        return True

    @classmethod
    def read(cls, X: Any) -> "DenseDesign":
        return cls(Rows(dense_matrix("X", X)))

    def to_dense(self) -> Array:
        return self.source()

    def compiled_columns(self) -> Rows | None:
        X = self.source()
        return None if X.strides[1] == X.itemsize else Rows(X.T)

    def pooled(self, starts: Array) -> Array:
        return np.add.reduceat(self.source(), starts, axis=1, dtype=float)

    def shifted(self, origin: Array) -> "DenseDesign":
        return self.read(self.source() - origin)

    def column_squares(self, weights: Array, center: Array) -> Array:
        return _passes.moments(self.rows, weights, center)[1]

    def take_columns(self, columns: Array, center: Array, scale: Array, single: bool) -> Columns:
        gatherer = _columns.Gatherer(self.rows, columns, center, scale)
        standardized = gatherer.copy(np.arange(self.n), single)
        return Columns(DenseDesign(Rows(standardized)), np.zeros(len(columns)), scale)
