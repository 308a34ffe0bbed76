"""A dense Hessian with a Cholesky factor."""

from typing import Any

import numpy as np
from scipy.linalg import blas

from prsmcore import _columns
from prsmcore._checks import Array
from prsmcore._metrics import Cholesky, Metric

from .._data.gram import prefers_sparse
from .._limits import require_square
from .._splitting import Splitting
from .base import Hessian, Model


class DenseHessian(Hessian):
    def __init__(
        self, model: Model, fraction: float = 1.0, phase: float = 0.5, single: bool = False
    ) -> None:
        data, size = model.data, len(model.variables)
        require_square(size, 2 + 2 * data.threads, "an exact x1 step")
        H = data.hessian(model.x, model.caution, model.columns, fraction, phase, single)
        self.H, self.sampled = model.padded(H), fraction < 1
        self.exact = not (self.sampled or single)
        if single:  # rounding must not leave H indefinite
            self.H.flat[:: size + 1] *= 1 + 1e-6
        self.diagonal = self.H.diagonal().copy()
        self.patience = int(min(max(size / 16, 10), 40))

    def times(self, d: Array) -> Array:
        return self.H @ d

    def learn(self, step: Array, change: Array) -> bool:
        """The BFGS update, which corrects a sampled or stale H along the step."""
        predicted = self.H @ step
        observed, expected = change @ step, predicted @ step
        if not 0.1 * expected < observed < 10 * expected or abs(observed / expected - 1) < 1e-5:
            return False
        for vector, factor in ((change, 1 / observed), (predicted, -1 / expected)):
            self.H = blas.dger(factor, vector, vector, a=self.H.T, overwrite_a=True).T
        return True

    def metric(self, splitting: Splitting, rho: Array, floor: Array, S: Any = None) -> Metric:
        size, rows, columns = splitting.size, np.arange(splitting.m), np.arange(splitting.size)
        damping = 1e-14
        while damping < 100:
            K = self.H.copy() if S is None else self.H + S.toarray()
            if splitting.separable:
                K.ravel()[:: size + 1] += splitting.gram_diagonal(rho)
            elif prefers_sparse(splitting.rows, size):
                _columns.add_sparse_gram(splitting.rows, rows, rho, columns, K.ravel(), size, False)
            else:
                plain = _columns.Gatherer(splitting.rows, columns, np.zeros(size), np.ones(size))
                K += plain.gram(rows, np.sqrt(rho), False)[:-1, :-1]
            metric = Cholesky(K, floor, damping)
            if metric.definite:
                return metric
            damping *= 100
        raise FloatingPointError("the Hessian overflowed")
