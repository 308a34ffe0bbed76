"""A diagonal plus low-rank Hessian, learnt from the gradients alone."""

import numpy as np

from prsmcore._checks import Array

from .._base.budget import Budget
from .base import INEXACT_FORCING
from .sparse import SparseHessian

MEMORY = 6  # steps; older ones saw another curvature, and each adds to every solve
LEAST_CURVATURE = 1e-10  # relative to the diagonal; a flatter step is rounding
INDEPENDENT = 1e-8  # the least relative eigenvalue of S'Y that still carries half the digits
DEFINITE = 1e-12  # the relative floor on the eigenvalues of S'D S


class SecantHessian(SparseHessian):
    """Block BFGS on the latest steps S and the changes Y of the gradient, from a diagonal D:

    H = D + Y (S'Y)^-1 Y' - D S (S'D S)^-1 S'D

    Where a product with the true Hessian costs a whole pass, this makes each pass a full round.
    """

    exact = False
    factored = False
    self_correcting = True
    forcing = INEXACT_FORCING
    solves_per_factor = 10
    max_rho_factor = 1.0  # a rough model gains nothing from an exact solve on its support

    def __init__(self, budget: Budget, diagonal: Array, break_even: float) -> None:
        """A factorization would cost as much as `break_even` passes."""
        empty = np.empty((0, len(diagonal)))
        super().__init__(budget, diagonal, None, empty, np.empty(0))
        self.steps = empty
        self.changes = empty
        self.passes_left = break_even

    @property
    def wasteful(self) -> bool:
        return self.passes_left < 0

    def update(self, step: Array, gradient_change: Array) -> bool:
        self.passes_left -= 1
        curvature = step @ gradient_change
        length = (step * self.diagonal) @ step
        if not curvature > LEAST_CURVATURE * length:
            return False
        steepness = (gradient_change / self.diagonal) @ gradient_change
        self.base = self.diagonal * np.sqrt(steepness / length)
        self.steps = np.vstack([self.steps[1 - MEMORY :], step / np.sqrt(curvature)])
        self.changes = np.vstack([self.changes[1 - MEMORY :], gradient_change / np.sqrt(curvature)])

        overlap = self.steps @ self.changes.T
        values, vectors = np.linalg.eigh(overlap + overlap.T)
        # Steps that are nearly dependent, or from before the curvature changed, give way.
        kept = values > INDEPENDENT * values[-1] + np.abs(overlap - overlap.T).max()
        kept[-1] = True
        mix = (vectors[:, kept] / np.sqrt(values[kept] / 2)).T
        S = mix @ self.steps
        Y = mix @ self.changes
        values, vectors = np.linalg.eigh((S * self.base) @ S.T)
        mix = (vectors / np.sqrt(np.maximum(values, DEFINITE * values[-1]))).T
        self.U = np.vstack([Y, mix @ S * self.base])
        self.signs = np.repeat([1.0, -1.0], len(Y))
        return True
