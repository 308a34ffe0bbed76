"""The Hessian's diagonal alone, as a preconditioner for steps that must cost O(p)."""

from typing import Any

import numpy as np

from prsmcore._base import Diagonal, LinearSolver
from prsmcore._checks import Array

from .._base.linalg import gershgorin, gram_product
from .._model import Splitting
from .base import Hessian, HessianSpec


class DiagonalHessian(Hessian):
    exact = False
    ignores_correlations = True
    max_rho_factor = 1.0  # a larger rho would only shorten the steps of its neighbours

    def __init__(self, spec: HessianSpec) -> None:
        self.diagonal = spec.diagonal()
        self.inflation = 1.0

    def matvec(self, d: Array) -> Array:
        return self.inflation * self.diagonal * d

    def inflate(self, factor: float) -> None:
        self.inflation *= factor

    def factor(self, splitting: Splitting, rho: Array, floor: Array, S: Any = None) -> LinearSolver:
        """A solver of a diagonal bound on H + A' rho A + S. `floor` is H's floored diagonal."""
        v = 1 / np.sqrt(floor)
        bound = gershgorin(gram_product(splitting.magnitudes, rho), v)
        if S is not None:
            bound += gershgorin(abs(S).dot, v)
        return Diagonal(self.inflation * floor + bound, floor)
