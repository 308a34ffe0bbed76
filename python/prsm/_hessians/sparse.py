"""A Hessian that is sparse plus low rank, solved by a sparse factor and Woodbury's identity."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from prsmcore._checks import Array
from prsmcore._steps import CallbackMetric, Metric

from .._splitting import Splitting
from .base import Hessian, Model

WIDEST_BAND = 32
DAMPING = 1e-9  # Woodbury's identity loses as many digits as the sparse part is near singular


def long_rows(splitting: Splitting) -> Array:
    """The few rows of A that would fill a sparse factor, and so join the low-rank part."""
    return splitting.lengths > max(WIDEST_BAND, 2 * np.sqrt(splitting.size))


def bandwidth(M: Any) -> int:
    M = M.tocoo()
    return int(np.abs(M.row - M.col).max(initial=0))


def divide_by(diagonal: Array) -> Callable[[Array], Array]:
    inverse = 1 / diagonal
    return lambda v: (v.T * inverse).T


def factorize(M: Any) -> Callable[[Array], Array]:
    """A solver for a sparse positive definite matrix, for one right-hand side or several."""
    width = bandwidth(M)
    if width == 0:
        return divide_by(M.diagonal())
    if width <= WIDEST_BAND:
        band = np.zeros((width + 1, M.shape[0]), order="F")
        for k in range(width + 1):
            band[k, : M.shape[0] - k] = M.diagonal(k)
        factor, failed = lapack.dpbtrf(band, lower=True, overwrite_ab=True)
        if not failed:
            return lambda v: lapack.dpbtrs(factor, v, lower=True)[0]
    from scipy.sparse.linalg import splu

    options = {"SymmetricMode": True}
    return splu(M.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve


class SparseHessian(Hessian):
    """H = M + U' diag(signs) U. Wide data is all U; data such as X = I is nearly all M.

    M is a sparse matrix, or a vector that holds a diagonal one.
    """

    patience = 20

    def __init__(self, M: Any, U: Array, signs: Array) -> None:
        self.M, self.U, self.signs = M, U, signs
        self.diagonal = np.maximum((M.diagonal() if M.ndim == 2 else M) + signs @ (U * U), 0)

    @classmethod
    def of_few_rows(cls, model: Model) -> "SparseHessian":
        data, columns, size = model.data, model.columns, len(model.variables)
        copies = data.copy_columns(model.x, model.caution, columns, np.float64)
        roots = np.sqrt(np.concatenate([h for _, h in copies]) / data.weight)
        U = np.zeros((data.n, size))
        if data.sparse:
            U[:, : len(columns)] = sp.vstack([X for X, _ in copies]).toarray() - data.center[columns]
        else:
            U[:, : len(columns)] = np.vstack([X for X, _ in copies]) / data.scale[columns]
        U[:, len(columns)] = data.intercept
        U *= roots[:, None]
        return cls(np.zeros(size), U, np.ones(data.n))

    @classmethod
    def of_short_rows(cls, model: Model) -> "SparseHessian":
        data, columns, size = model.data, model.columns, len(model.variables)
        copies = data.copy_columns(model.x, model.caution, columns, np.float64)
        X = sp.vstack([X for X, _ in copies], "csr")
        X.resize(data.n, size)
        h = np.concatenate([h for _, h in copies]) / data.weight
        M, total = X.T @ sp.diags(h) @ X, h.sum()
        if not data.intercept or not total:
            return cls(M, np.empty((0, size)), np.empty(0))
        # With m = X'h / sum(h), centring takes sum(h) m m' away and adds sum(h) v v',
        # for v = (m - center, 1).
        mean = X.T @ h / total
        v = mean - model.padded(np.append(data.center[columns], -1))
        return cls(M, np.sqrt(total) * np.vstack([mean, v]), np.array([-1.0, 1.0]))

    def times(self, d: Array) -> Array:
        return (self.M @ d if self.M.ndim == 2 else self.M * d) + (self.signs * (self.U @ d)) @ self.U

    def metric(self, splitting: Splitting, rho: Array, floor: Array, S: Any = None) -> Metric:
        U, signs, long = self.U, self.signs, long_rows(splitting)
        if long.any():
            U = np.vstack([U, np.sqrt(rho[long])[:, None] * splitting.A[long].toarray()])
            rho, signs = np.where(long, 0, rho), np.append(signs, np.ones(long.sum()))
        if self.M.ndim == 1 and S is None and splitting.lengths[~long].max(initial=0) <= 1:
            solve = divide_by(self.M + splitting.gram_diagonal(rho) + DAMPING * floor)
        else:
            M = splitting.gram(rho) + (self.M if self.M.ndim == 2 else sp.diags(self.M))
            M = M if S is None else M + S
            solve = factorize(M + sp.diags(DAMPING * floor + 1e-14 * M.diagonal()))
        if not len(U):
            return CallbackMetric(lambda v, _: solve(v), splitting.size)

        # (M + U' E U)^-1 = M^-1 - M^-1 U' (E + U M^-1 U')^-1 U M^-1, as E^-1 = E = diag(signs)
        spread = solve(U.T)
        factor, pivots, _ = lapack.dgetrf(U @ spread + np.diag(signs))

        def woodbury(v: Array, _: float) -> Array:
            d = solve(v)
            return d - spread @ lapack.dgetrs(factor, pivots, U @ d)[0]

        return CallbackMetric(woodbury, splitting.size)


class SecantHessian(SparseHessian):
    """Limited-memory BFGS: a diagonal plus a low rank, learnt from the gradients alone.

    Where a product with the true Hessian costs a whole pass, this makes each pass a full round.
    """

    exact, learns, patience, stiffest = False, True, 10, 1.0
    MEMORY = 12

    def __init__(self, diagonal: Array, allowance: float) -> None:
        super().__init__(diagonal, np.empty((0, len(diagonal))), np.empty(0))
        self.pairs: list[tuple[Array, Array]] = []
        self.allowance = allowance

    @property
    def wasteful(self) -> bool:
        return self.allowance < 0

    def learn(self, step: Array, change: Array) -> bool:
        self.allowance -= 1
        if not step @ change > 1e-10 * (step * self.M) @ step:
            return False
        self.pairs = [*self.pairs[1 - self.MEMORY :], (step, change)]
        self.M = self.diagonal * ((change / self.diagonal) @ change / (step @ change))
        U = np.empty((2 * len(self.pairs), len(step)))
        signs = np.tile([1.0, -1.0], len(self.pairs))
        for k, (s, y) in enumerate(self.pairs):
            self.U, self.signs = U[: 2 * k], signs[: 2 * k]
            predicted = self.times(s)
            U[2 * k] = y / np.sqrt(s @ y)
            U[2 * k + 1] = predicted / np.sqrt(max(s @ predicted, 1e-12 * (s * self.M) @ s))
        self.U, self.signs = U, signs
        return True
