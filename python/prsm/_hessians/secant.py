"""A diagonal plus low-rank Hessian, learnt from the gradients alone."""

import numpy as np

from prsmcore._checks import Array

from .sparse import SparseHessian

MEMORY = 6


class SecantHessian(SparseHessian):
    """Block BFGS on the latest steps S and the changes Y of the gradient, from a diagonal D:

    H = D + Y (S'Y)^-1 Y' - D S (S'D S)^-1 S'D

    Where a product with the true Hessian costs a whole pass, this makes each pass a full round.
    """

    exact, factored, learns = False, False, True
    patience, stiffest, forcing = 10, 1.0, 0.1

    def __init__(self, diagonal: Array, allowance: float) -> None:
        """A factorization would cost as much as `allowance` passes."""
        empty = np.empty((0, len(diagonal)))
        super().__init__(diagonal, None, empty, np.empty(0))
        self.steps, self.changes, self.allowance = empty, empty, allowance

    @property
    def wasteful(self) -> bool:
        return self.allowance < 0

    def learn(self, step: Array, change: Array) -> bool:
        self.allowance -= 1
        bend, length = step @ change, (step * self.diagonal) @ step
        if not bend > 1e-10 * length:
            return False
        self.base = self.diagonal * np.sqrt((change / self.diagonal) @ change / length)
        S = self.steps = np.vstack([self.steps[1 - MEMORY :], step / np.sqrt(bend)])
        Y = self.changes = np.vstack([self.changes[1 - MEMORY :], change / np.sqrt(bend)])
        overlap = S @ Y.T
        values, vectors = np.linalg.eigh(overlap + overlap.T)
        # Steps that are nearly dependent, or from before the curvature changed, give way.
        kept = values > 1e-8 * values[-1] + np.abs(overlap - overlap.T).max()
        kept[-1] = True
        mix = (vectors[:, kept] / np.sqrt(values[kept] / 2)).T
        S, Y = mix @ S, mix @ Y
        values, vectors = np.linalg.eigh((S * self.base) @ S.T)
        mix = (vectors / np.sqrt(np.maximum(values, 1e-12 * values[-1]))).T
        self.U, self.signs = np.vstack([Y, mix @ S * self.base]), np.repeat([1.0, -1.0], len(Y))
        return True
