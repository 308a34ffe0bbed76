"""X as an array, in C or Fortran order. Whatever no other storage accepts is read as one."""

from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np

from prsmcore import _rows
from prsmcore._checks import Array
from prsmcore._rows import Rows

from .._base.matrices import dense_matrix
from .base import Columns
from .compiled import CompiledDesign
from .cost import DENSE_ENTRY_COST

CONVERTED_ENTRIES = 100_000  # fit the second-level cache


class DenseDesign(CompiledDesign):
    prices = (DENSE_ENTRY_COST,)

    @staticmethod
    def accepts(X: Any) -> bool:
        return True

    @classmethod
    def read(cls, X: Any) -> "DenseDesign":
        return cls(Rows(dense_matrix("X", X, keeps_bytes=True)))

    def to_dense(self) -> Array:
        X = self.source()
        return X if X.itemsize > 1 else X.astype(float)

    def matmat(self, W: Array) -> Array:
        """Stores X @ W by columns, since sums across a short row are slow in NumPy."""
        product = np.empty((W.shape[1], self.n))
        for rows, X in self._tiles():
            np.matmul(W.T, X.T, out=product[:, rows])
        return product.T

    def rmatmat(self, V: Array) -> Array:
        return reduce(np.add, (V[rows].T @ X for rows, X in self._tiles())).T

    def _tiles(self) -> Iterator[tuple[slice, Array]]:
        """NumPy converts other numbers to multiply them, so it sees only a few rows at once."""
        X = self.source()
        height = self.n if X.dtype == float else 1 + CONVERTED_ENTRIES // self.p
        for start in range(0, self.n, height):
            yield slice(start, start + height), X[start : start + height]

    def summed_columns(self, starts: Array) -> Array:
        return np.add.reduceat(self.source(), starts, axis=1, dtype=float)

    def take_rows(self, rows: Array) -> "DenseDesign":
        return self.read(self.source()[rows])

    def shifted(self, origin: Array) -> "DenseDesign | None":
        """Bytes are never so far from zero as to be worth widening."""
        X = self.source()
        return self.read(X - origin) if X.itemsize > 1 else None

    def column_squares(self, weights: Array, center: Array) -> Array:
        return _rows.moments(self.rows, weights, center)[1]

    def take_columns(self, columns: Array, center: Array, scale: Array, single: bool) -> Columns:
        gatherer = _rows.Gatherer(self.rows, columns, center, scale)
        standardized = gatherer.copy(np.arange(self.n), single)
        return Columns(DenseDesign(Rows(standardized)), np.zeros(len(columns)), scale)
