"""A Hessian that is sparse plus low rank, solved by a sparse factor and Woodbury's identity."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from prsmcore._base import CallbackSolver, LinearSolver
from prsmcore._checks import Array

from .._base.budget import Budget
from .._model import Splitting
from .base import Hessian, HessianSpec
from .factors import factorize, long_rows

DAMPING = 1e-11  # Woodbury's identity loses as many digits as the sparse part is near singular
BANDED_RHO_FACTOR = 1e10  # a run of L active differences of order k needs the factor L^(2 k)
SAME_RATIO = 1e-8  # relative; far below what the loop's solves need


class SparseHessian(Hessian):
    """H = diag(base) + M + U' diag(signs) U, where the sparse M may be None.

    Wide data is all U; data such as X = I is nearly all M.
    """

    solves_per_factor = 20

    def __init__(self, budget: Budget, base: Array, M: Any, U: Array, signs: Array) -> None:
        self.budget = budget
        self.base = base
        self.M = M
        self.U = U
        self.signs = signs
        self._last_inner: tuple[Array, Array, Array] | None = None
        diagonal = base + signs @ (U * U)
        if M is not None:
            diagonal += M.diagonal()
            self.max_rho_factor = BANDED_RHO_FACTOR
        self.diagonal = np.maximum(diagonal, 0)

    @classmethod
    def of_few_rows(cls, spec: HessianSpec) -> "SparseHessian":
        data, layout = spec.data, spec.layout
        copies = spec.f.take_columns(spec.columns, single=False)
        U = np.zeros((data.n, spec.size))
        layout.coef(U.T)[:] = np.vstack([copy.centered() for copy in copies]).T
        U[:, layout.intercept_index] = data.intercept
        U *= np.sqrt(np.concatenate(spec.row_weights()))[:, None]
        return cls(spec.f.budget, np.zeros(spec.size), None, U, np.ones(data.n))

    @classmethod
    def of_short_rows(cls, spec: HessianSpec) -> "SparseHessian":
        copies = spec.f.take_columns(spec.columns, single=False)
        X = sp.vstack([copy.to_csr() for copy in copies], "csr")
        X.resize(spec.data.n, spec.size)
        h = np.concatenate(spec.row_weights())
        M = X.T @ sp.diags(h) @ X
        total = h.sum()
        if not spec.data.intercept or not total:
            return cls(spec.f.budget, np.zeros(spec.size), M, np.empty((0, spec.size)), np.empty(0))
        # With m = X'h / sum(h), centring takes sum(h) m m' away and adds sum(h) v v',
        # for v = (m - center, 1).
        mean = X.T @ h / total
        v = mean - spec.layout.pack(copies[0].center / copies[0].scale, -1)
        U = np.sqrt(total) * np.vstack([mean, v])
        return cls(spec.f.budget, np.zeros(spec.size), M, U, np.array([-1.0, 1.0]))

    def matvec(self, d: Array) -> Array:
        product = self.base * d + (self.signs * (self.U @ d)) @ self.U
        return product if self.M is None else product + self.M @ d

    def factor(self, splitting: Splitting, rho: Array, floor: Array, S: Any = None) -> LinearSolver:
        U, signs = self.U, self.signs
        long = long_rows(splitting)
        if long.any():
            U = np.vstack([U, np.sqrt(rho[long])[:, None] * splitting.A[long].toarray()])
            signs = np.append(signs, np.ones(long.sum()))
            rho = np.where(long, 0, rho)
        M = self.M
        if S is not None:
            M = S if M is None else M + S
        solve = factorize(splitting, rho, self.base + DAMPING * floor, M, self.budget)
        if not len(U):
            return CallbackSolver(lambda v, _: solve(v), splitting.size)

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

        return CallbackSolver(woodbury, splitting.size)

    def _inner_matrix(self, inverse: Array) -> Array:
        """U diag(inverse) U'. A new beta only scales the last one, which saves the product."""
        U = self.U
        if self._last_inner is not None and self._last_inner[0] is U:
            _, last_inverse, inner = self._last_inner
            ratios = (inverse / last_inverse)[U.any(axis=0)]
            if len(ratios) and np.ptp(ratios) <= SAME_RATIO * ratios[0]:
                return ratios[0] * inner
        scaled = U * np.sqrt(inverse)
        inner = scaled @ scaled.T
        self._last_inner = (U, inverse, inner)
        return inner.copy()
