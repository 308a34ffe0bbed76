"""A Hessian that is sparse plus low rank, solved by a sparse factor and Woodbury's identity."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from prsmcore import _columns
from prsmcore._checks import Array
from prsmcore._metrics import CallbackMetric, Metric

from .._linalg import symmetric_lu
from .._splitting import Splitting
from .base import Hessian, Model

WIDEST_BAND = 32
DAMPING = 1e-11  # Woodbury's identity loses as many digits as the sparse part is near singular


def long_rows(splitting: Splitting) -> Array:
    """The few rows of A that would fill a sparse factor, and so join the low-rank part."""
    return splitting.lengths > max(WIDEST_BAND, 2 * np.sqrt(splitting.size))


def bandwidth(splitting: Splitting, M: Any, chosen: Array) -> int:
    """Of M + A'A, for the chosen rows of A. M is sparse, or None."""
    A, rows = splitting.A, np.flatnonzero((splitting.lengths > 1) & chosen)
    width = (A.indices[A.indptr[rows + 1] - 1] - A.indices[A.indptr[rows]]).max(initial=0)
    if M is not None:
        M = M.tocoo()
        width = np.abs(M.row - M.col).max(initial=width)
    return int(width)


def factorable(splitting: Splitting, M: Any, separator: int = 2000) -> bool:
    """Whether M + A'A, less the long rows of A, has a factor with no larger dense block."""
    long = long_rows(splitting)
    lengths = splitting.lengths[~long].astype(float)
    if long.sum() * splitting.size > 1e7 or long.sum() > 500 or lengths @ lengths > 5e7:
        return False
    if bandwidth(splitting, M, ~long) <= WIDEST_BAND or splitting.size <= separator:
        return True
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    # A band's width bounds the separators, whose dense blocks dominate a sparse factorization.
    A = abs(splitting.A[~long])
    pattern = sp.csr_matrix(A.T @ A if M is None else A.T @ A + abs(M))
    rank = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
    rows, columns = pattern.nonzero()
    return np.abs(rank[rows] - rank[columns]).max() <= separator


def factorize(
    splitting: Splitting, rho: Array, diagonal: Array, M: Any
) -> Callable[[Array], Array]:
    """A solver for A' rho A + diag(diagonal) + M, for one right-hand side or several."""
    size = splitting.size
    width = 0 if splitting.separable and M is None else bandwidth(splitting, M, rho > 0)
    if width == 0:
        rest = diagonal if M is None else diagonal + M.diagonal()
        inverse = 1 / (splitting.gram_diagonal(rho) + rest)
        return lambda v: (v.T * inverse).T
    if width <= WIDEST_BAND:
        band, rows = np.zeros((size, width + 1)), np.flatnonzero(rho)
        arguments = rows, rho[rows], np.arange(size), band.ravel(), width, False
        _columns.add_sparse_gram(splitting.rows, *arguments)
        for k in range(0 if M is None else width + 1):
            band[: size - k, k] += M.diagonal(k)
        band[:, 0] += diagonal + 1e-14 * band[:, 0]
        if width == 1:  # LAPACK's tridiagonal routines are several times faster
            d, e, _ = lapack.dpttrf(band[:, 0], band[:-1, 1])
            return lambda v: lapack.dpttrs(d, e, v)[0]
        factor, _ = lapack.dpbtrf(band.T, lower=True, overwrite_ab=True)
        return lambda v: lapack.dpbtrs(factor, v, lower=True)[0]
    K = splitting.gram(rho) if M is None else splitting.gram(rho) + M
    return symmetric_lu(K + sp.diags(diagonal + 1e-14 * K.diagonal())).solve


class SparseHessian(Hessian):
    """H = diag(base) + M + U' diag(signs) U, where the sparse M may be None.

    Wide data is all U; data such as X = I is nearly all M.
    """

    patience = 20
    last_inner: tuple[Array, Array, Array] | None = None

    def __init__(self, base: Array, M: Any, U: Array, signs: Array) -> None:
        self.base, self.M, self.U, self.signs = base, M, U, signs
        if M is not None:  # a run of L pinned rows of order k needs the stiffness L^(2 k)
            self.stiffest, self.is_diagonal = 1e10, M.nnz == np.count_nonzero(M.diagonal())
        diagonal = base + signs @ (U * U)
        self.diagonal = np.maximum(diagonal if M is None else diagonal + M.diagonal(), 0)

    @classmethod
    def of_few_rows(cls, model: Model) -> "SparseHessian":
        data, columns, size = model.data, model.columns, len(model.variables)
        copies = data.copy_columns(columns, single=False)
        roots = np.sqrt(np.concatenate(data.curvatures(model.x, model.caution)))
        U = np.zeros((data.n, size))
        if data.sparse:
            U[:, : len(columns)] = sp.vstack(copies).toarray() - data.center[columns]
        else:
            U[:, : len(columns)] = np.vstack(copies) / data.scale[columns]
        U[:, len(columns)] = data.intercept
        U *= roots[:, None]
        return cls(np.zeros(size), None, U, np.ones(data.n))

    @classmethod
    def of_short_rows(cls, model: Model) -> "SparseHessian":
        data, columns, size = model.data, model.columns, len(model.variables)
        copies = data.copy_columns(columns, single=False)
        X = sp.vstack(copies, "csr")
        X.resize(data.n, size)
        h = np.concatenate(data.curvatures(model.x, model.caution))
        M, total = X.T @ sp.diags(h) @ X, h.sum()
        if not data.intercept or not total:
            return cls(np.zeros(size), M, np.empty((0, size)), np.empty(0))
        # With m = X'h / sum(h), centring takes sum(h) m m' away and adds sum(h) v v',
        # for v = (m - center, 1).
        mean = X.T @ h / total
        v = mean - model.padded(np.append(data.center[columns], -1))
        return cls(np.zeros(size), M, np.sqrt(total) * np.vstack([mean, v]), np.array([-1.0, 1.0]))

    def _inner_matrix(self, inverse: Array) -> Array:
        """U diag(inverse) U'. A new beta only scales the last one, which saves the product."""
        U = self.U
        if self.last_inner is not None and self.last_inner[0] is U:
            ratios = (inverse / self.last_inner[1])[U.any(axis=0)]
            if len(ratios) and np.ptp(ratios) <= 1e-8 * ratios[0]:
                return ratios[0] * self.last_inner[2]
        scaled = U * np.sqrt(inverse)
        self.last_inner = U, inverse, scaled @ scaled.T
        return self.last_inner[2].copy()

    def times(self, d: Array) -> Array:
        product = self.base * d + (self.signs * (self.U @ d)) @ self.U
        return product if self.M is None else product + self.M @ d

    def metric(self, splitting: Splitting, rho: Array, floor: Array, S: Any = None) -> Metric:
        U, signs, long = self.U, self.signs, long_rows(splitting)
        if long.any():
            U = np.vstack([U, np.sqrt(rho[long])[:, None] * splitting.A[long].toarray()])
            rho, signs = np.where(long, 0, rho), np.append(signs, np.ones(long.sum()))
        M = self.M if S is None else S if self.M is None else self.M + S
        solve = factorize(splitting, rho, self.base + DAMPING * floor, M)
        if not len(U):
            return CallbackMetric(lambda v, _: solve(v), splitting.size)

        # (M + U' E U)^-1 = M^-1 - M^-1 U' (E + U M^-1 U')^-1 U M^-1, as E^-1 = E = diag(signs)
        if M is None and splitting.separable:
            inner = self._inner_matrix(solve(np.ones(splitting.size)))
        else:
            inner = U @ solve(U.T)
        inner.flat[:: len(U) + 1] += signs
        factor, pivots, _ = lapack.dgetrf(inner.T, overwrite_a=True)

        def woodbury(v: Array, _: float) -> Array:
            d = solve(v)
            return d - solve(lapack.dgetrs(factor, pivots, U @ d)[0] @ U)

        return CallbackMetric(woodbury, splitting.size)
