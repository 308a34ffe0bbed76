"""What the paper's stochastic x1 steps share."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore._checks import Array

from .._data import Snapshot
from .._limits import require_square
from .._linalg import largest_eigenvalue
from .sampling import Sampler
from .uniform import Uniform


class Stochastic(Uniform):
    """Unless the caller gives S, it is c units - A' rho A with the least c that keeps it
    semidefinite, so that A' rho A + S is diagonal."""

    def prepare(self) -> None:
        self.sampler = Sampler(self.data, self.rng, uniform=self.settings.step is not None)
        self.damping = 1.0  # divides the default step, and grows when that proves too long
        if not self.splitting.separable:  # a stiff row would raise c, and so slow all the others
            self.stiffest = 1.0
        super().prepare()
        at_x1 = np.array_equal(self.point.x, self.state.x1)
        self.keep(self.point if at_x1 else self.data.evaluate(self.state.x1.copy()))

    def column_units(self) -> Array:
        return self.sampler.balanced_units()

    def rescale(self) -> None:
        earlier = getattr(self, "units", None)
        super().rescale()
        splitting = self.splitting
        if earlier is None or splitting.separable:
            self.sampler.measure(self.units)
        self.coupling = float((splitting.gram_diagonal(self.scales) / self.units).max())
        if splitting.lengths.max() > 1:
            self.coupling = largest_eigenvalue(splitting.A, self.scales, self.units)

    def keep(self, snapshot: Snapshot) -> None:
        self.snapshot, self.margins = snapshot, self.data.margins(snapshot.x)

    def curvature(self) -> tuple[float, Any]:
        """A bound c on A' rho A + S, and that matrix itself unless it is just c units."""
        if self.S is None:
            return self.beta * self.coupling, None
        if (self.splitting.lengths.astype(float) ** 2).sum() > 1e8:
            require_square(self.splitting.size, 4, "a given S beside these long rows of A")
        C = sp.csr_matrix(self.splitting.gram(self.rho) + self.S)
        c = float(abs(C).sum(axis=1).max())
        return c, None if abs(C - sp.diags(self.diagonal_curvature(c))).max() <= 1e-14 * c else C

    def diagonal_curvature(self, c: float) -> Array:
        diagonal = c * self.units
        diagonal[self.data.p] = 0  # no row touches the intercept
        return diagonal
