"""X as a CSR matrix. It stays sparse, so its sums are centred after they are taken."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas

from prsmcore import _rows
from prsmcore._checks import Array
from prsmcore._rows import Csr, Rows, readable

from .._base.layout import Layout
from .._base.matrices import brief, canonical, is_sparse, sparse_matrix
from .base import Columns, register
from .compiled import CompiledDesign
from .dense import DenseDesign
from .gram import GramRequest

ENTRY_COST = 80  # an entry's column is a jump in memory
PAIR_COST = 40  # and so is each update of a Gram matrix
DENSE_SHARE = 0.2  # of the entries, from which an array is read as quickly
FAR_FROM_ZERO = 100  # standard deviations; centring such a column's sums cancels four digits


@register
class SparseDesign(CompiledDesign):
    prices = (ENTRY_COST, PAIR_COST)
    _transposed: Csr | None = None  # the user's own arrays, if X came as CSC

    @staticmethod
    def accepts(X: Any) -> bool:
        return is_sparse(X)

    @classmethod
    def read(cls, X: Any) -> "SparseDesign":
        by_row = sparse_matrix("X", X)
        rows = Rows(by_row)
        design = cls(rows if rows.canonical else Rows(canonical(by_row)))
        if getattr(X, "format", None) == "csc":
            design._transposed = Csr(X.data, X.indices, X.indptr, X.shape[::-1])
        return design

    def compiled_columns(self) -> Rows | None:
        columns = Rows(self._transposed) if readable(self._transposed) else None
        return columns if columns and columns.canonical and columns.size == self.rows.size else None

    def to_csr(self) -> Any:
        return sp.csr_matrix(self.source())

    def to_dense(self) -> Array:
        return self.to_csr().toarray()

    def take_rows(self, rows: Array) -> "SparseDesign":
        return self.read(self.to_csr()[rows])

    def shifted(self, origin: Array) -> "SparseDesign":
        shifts = sp.csr_matrix(np.ones((self.n, 1))) @ sp.csr_matrix(origin)
        return SparseDesign.read(self.to_csr() - shifts)

    def matmat(self, W: Array) -> Array:
        return self.source() @ W

    def rmatmat(self, V: Array) -> Array:
        return self.source().T @ V if V.shape[1] > 1 else super().rmatmat(V)  # which copies nothing

    def summed_columns(self, starts: Array) -> Any:
        members = np.ones(self.p), np.arange(self.p), np.append(starts, self.p)
        X = self.to_csr() @ sp.csc_matrix(members, (self.p, len(starts)))
        return X.toarray() if X.nnz > DENSE_SHARE * self.n * len(starts) else X

    def diagonal(self) -> Array | None:
        if not self.n == self.p >= self.rows.size:
            return None
        if self.rows.is_identity:
            return np.ones(1)
        X = self.source()
        rows = np.repeat(np.arange(self.n), np.diff(X.indptr))
        return brief(X.diagonal()).astype(float) if np.array_equal(X.indices, rows) else None

    def entries_by_column(self) -> Array:
        return _rows.entries_by_column(self.rows)

    def column_moments(self, weights: Array | None, total: float) -> Array:
        mean, squares = moments = super().column_moments(weights, total)
        with np.errstate(all="ignore"):  # the caller reports NaN and infinity
            cancelled = np.flatnonzero(squares < total * (mean / FAR_FROM_ZERO) ** 2)
        if len(cancelled):
            dense = DenseDesign(Rows(self._as_stored(cancelled).copy(np.arange(self.n), False)))
            moments[:, cancelled] = dense.column_moments(weights, total)
        return moments

    def column_squares(self, weights: Array, center: Array) -> Array:
        first, second = _rows.moments(self.rows, weights, center)
        return second - 2 * center * first + weights.sum() * center**2

    def gram(self, rows: Array, weights: Array, request: GramRequest) -> Array:
        columns = request.columns
        center, scale = request.center[columns], request.scale[columns]
        cancels = request.centers_first or (np.abs(center * scale) > FAR_FROM_ZERO).any()
        if cancels or not self.cost.prefers_scatter(len(columns)):
            return super().gram(rows, weights, request)
        layout = Layout(len(columns))
        G = np.zeros((layout.size, layout.size))
        _rows.add_sparse_gram(self.rows, rows, weights, columns, G.ravel(), layout.size, True)
        if center.any():  # G -= c g' + g c' - total c c', where g is the intercept's column of G
            c = layout.pack(center)
            g = G[:, layout.intercept_index]
            total = layout.intercept(g)
            blas.dsyr2(-1, c, g - total / 2 * c, a=G.T, lower=True, overwrite_a=True)
        _rows.symmetrize(G, layout.pack(scale, 1))
        return G

    def products(self, rows: Array, columns: Array, coefs: Array) -> Array:
        return (self.source()[rows][:, columns] @ coefs.T).T

    def add_gram(self, weights: Array, out: Array) -> None:
        """Adds X' diag(weights) X to the upper triangle of `out`."""
        rows, columns = np.arange(self.n), np.arange(self.p)
        if self.cost.prefers_scatter(self.p):
            _rows.add_sparse_gram(self.rows, rows, weights, columns, out.ravel(), self.p, False)
        else:
            out += self._as_stored(columns).gram(rows, np.sqrt(weights), False)[: self.p, : self.p]

    def take_columns(self, columns: Array, center: Array, scale: Array, single: bool) -> Columns:
        copy = Csr(*_rows.select(self.rows, columns), (self.n, len(columns)))
        return Columns(SparseDesign(Rows(copy)), center, np.ones(len(columns)))
