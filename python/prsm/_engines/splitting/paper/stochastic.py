"""What the paper's stochastic x1 steps share."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore._checks import Array

from ...._base.floats import SUM_ROUNDING
from ...._base.limits import require_square
from ...._base.linalg import gershgorin, largest_eigenvalue
from ...._model import Snapshot
from ..sampling import sampler_for
from .uniform import Uniform

FILLING_PRODUCTS = 1e8  # to form A' rho A, from which it may well be full
SPARSE_COPIES = 4  # a full sparse matrix and SciPy's work on it, in dense matrices


class Stochastic(Uniform):
    """Unless the caller gives S, it is c units - A' rho A with the least c that keeps it
    semidefinite, so that A' rho A + S is diagonal."""

    samples_rows = True

    def prepare(self) -> None:
        self.sampler = sampler_for(self.f, self.rng, uniform=self.settings.step is not None)
        self.damping = 1.0  # divides the default step, and grows when that proves too long
        self.measured = False
        if not self.splitting.separable:  # a lifted row would raise c, and so slow all the others
            self.max_rho_factor = 1.0
        super().prepare()
        x1 = self.state.x1
        same = np.array_equal(self.snapshot.x, x1)
        self.keep(self.snapshot if same else self.f.evaluate(x1.copy()))

    def column_units(self) -> Array:
        return self.sampler.balanced_units()

    def rescale(self) -> None:
        super().rescale()
        splitting = self.splitting
        if splitting.separable or not self.measured:  # otherwise the units stay the same
            self.sampler.measure(self.units)
            self.measured = True
        if splitting.lengths.max() > 1:
            self.top_of_gram = largest_eigenvalue(splitting.A, self.scales, self.units)
        else:
            self.top_of_gram = float((splitting.gram_diagonal(self.scales) / self.units).max())

    def keep(self, at_x1: Snapshot) -> None:
        """Makes this SVRG's snapshot."""
        self.at_x1 = at_x1
        self.predictor = self.f.predictor(at_x1.x)

    def augmented_curvature(self) -> tuple[float, Any]:
        """A bound c on A' rho A + S, and that matrix itself unless it is just c units."""
        if self.S is None:
            return self.beta * self.top_of_gram, None
        splitting = self.splitting
        if splitting.gram_cost > FILLING_PRODUCTS:
            require_square(splitting.size, SPARSE_COPIES, "a given S beside these long rows of A")
        C = sp.csr_matrix(splitting.gram(self.rho) + self.S)
        c = float(gershgorin(abs(C).dot, np.ones(splitting.size)).max())
        scalar = abs(C - sp.diags(self.scalar_curvature(c))).max() <= SUM_ROUNDING * c
        return c, None if scalar else C

    def scalar_curvature(self, c: float) -> Array:
        """The diagonal of A' rho A + S where that is c units. No row touches the intercept."""
        diagonal = c * self.units
        diagonal[self.layout.intercept_index] = 0
        return diagonal
