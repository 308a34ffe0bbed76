"""A dense Hessian with a Cholesky factor."""

from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from prsmcore import _passes
from prsmcore._checks import Array
from prsmcore._steps import Cholesky, Metric

from .._data.gram import dense_gram, prefers_sparse
from .._limits import require_square
from .._splitting import Splitting
from .base import Hessian, Model


class DenseHessian(Hessian):
    def __init__(
        self, model: Model, fraction: float = 1.0, phase: float = 0.5, single: bool = False
    ) -> None:
        data, size = model.data, len(model.variables)
        require_square(size, 2 + 2 * data.threads, "an exact x1 step")
        dtype = np.float32 if single else np.float64
        H = data.hessian(model.x, model.caution, model.columns, fraction, phase, dtype)
        self.H, self.exact = model.padded(H), fraction == 1 and not single
        if single:  # rounding must not leave H indefinite
            self.H.flat[:: size + 1] *= 1 + 1e-6
        self.diagonal = self.H.diagonal().copy()
        self.patience = int(np.clip(size / 16, 10, 40))

    def times(self, d: Array) -> Array:
        return self.H @ d

    def learn(self, step: Array, change: Array) -> bool:
        """The BFGS update, which corrects a sampled or stale H along the step."""
        predicted = self.H @ step
        observed, expected = change @ step, predicted @ step
        if not 0.1 * expected < observed < 10 * expected:
            return False
        for vector, factor in ((change, 1 / observed), (predicted, -1 / expected)):
            self.H = blas.dger(factor, vector, vector, a=self.H.T, overwrite_a=True).T
        return True

    def metric(self, splitting: Splitting, rho: Array, floor: Array, S: Any = None) -> Metric:
        size, rows = splitting.size, np.arange(splitting.m)
        columns, ones = np.arange(size), np.ones(size)
        for damping in 10.0 ** np.arange(-14, 3, 2):
            K = self.H.copy() if S is None else self.H + S.toarray()
            if prefers_sparse(splitting.rows, size):
                _passes.add_sparse_gram(splitting.rows, rows, rho, columns, K, False)
            else:
                K += dense_gram(splitting.rows, rows, rho, columns, 0 * ones, ones, float)[:-1, :-1]
            K.flat[:: size + 1] += damping * (np.abs(K.diagonal()) + floor)
            factor, failed = lapack.dpotrf(K.T, lower=False, clean=False, overwrite_a=True)
            if not failed:
                return Cholesky(factor)
        raise FloatingPointError("the Hessian overflowed")
