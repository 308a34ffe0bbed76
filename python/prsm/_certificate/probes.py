"""Bounds the proof's |M^+ r| by random probes, where M is too large for a dense factor.

Let K = M'M have a unit diagonal. Split a standard normal probe as K y + a null vector + e. Along an
eigenvector of K that is not null, the probe is then at most eigenvalue |y| + |e|. It is above
SMALL_COMPONENT for some probe, all but surely, which bounds the eigenvalue from below. Products
with M check the split, so the solves that find it need not be trusted.
"""

from math import inf, sqrt

import numpy as np
from numpy.linalg import norm

from prsmcore._checks import Array

from .._base.linalg import Product
from .._hessians import Hessian, HessianSpec
from .._hessians.choice import PROOF_ACCURACY
from .._hessians.krylov import Krylov
from .._hessians.orthogonal import NULL
from .._model import Splitting

PROBES = 2
SMALL_COMPONENT = 1e-4  # a standard normal is smaller with chance 8e-5: 7e-9 for both probes
REFINEMENTS = 4  # of a solve, each of which gains several digits unless M is nearly singular
SAFETY = 2  # on the length, for the rounding of the products


class Probes:
    def __init__(
        self, spec: HessianSpec, hessian: Hessian, part: Splitting, row_weights: Array
    ) -> None:
        self.spec = spec
        self.hessian = hessian
        self.part = part
        self.row_weights = row_weights
        diagonal = hessian.diagonal + part.gram_diagonal(row_weights)
        self.live = diagonal > 0
        self.norms = np.sqrt(np.where(self.live, diagonal, diagonal.max() or 1))
        self.solver = hessian.factor(part, row_weights, self.norms**2)

    def reach(self, residual: Array, rounding: Array) -> float:
        if (np.abs(residual) > rounding)[~self.live].any():
            return inf
        residual = residual / self.norms
        noise = float(norm(rounding / self.norms))
        rng = np.random.default_rng(0)
        largest = 0.0
        for _ in range(PROBES):
            length, null = self._split(rng.standard_normal(self.spec.size) * self.live)
            if length == inf or abs(null @ residual) > noise * norm(null):
                return inf
            largest = max(largest, length)
        return SAFETY * (float(norm(residual)) + noise) * sqrt(largest / (SMALL_COMPONENT / 2))

    def _split(self, probe: Array) -> tuple[float, Array]:
        """|y| and a null vector, for which |probe - null - K y| <= SMALL_COMPONENT / 2."""
        null = np.zeros(len(probe))
        left = probe
        # A damped solve magnifies rounding along the null space, so one try may leave some behind.
        for _ in range(REFINEMENTS):
            part = self._null_part(left, self._solve)
            if part is not None and part.any() and not self.hessian.factored:
                part = self._null_part(left, self._solve_plainly)
            if part is None:
                break
            null += part
            y, left = self._refined_solution(probe - null)
            if norm(left) <= SMALL_COMPONENT / 2:
                return float(norm(y)), null
        return inf, null

    def _null_part(self, v: Array, solve: Product) -> Array | None:
        """What solves leave of v, if that is negligible or null."""
        for _ in range(REFINEMENTS):
            v = v - solve(self._times(v))
            if norm(v) < SMALL_COMPONENT / 4:
                return 0 * v
            if self._is_null(v):
                return v
        return None

    def _refined_solution(self, v: Array) -> tuple[Array, Array]:
        """y, and v - K y"""
        y = np.zeros(len(v))
        left = v
        for _ in range(REFINEMENTS):
            before = norm(left)
            y += self._solve(left)
            left = v - self._times(y)
            if not SMALL_COMPONENT / 2 < norm(left) < before / 2:
                break
        return y, left

    def _times(self, d: Array) -> Array:
        d = d / self.norms
        return (self.hessian.matvec(d) + self.part.gram_times(self.row_weights, d)) / self.norms

    def _solve(self, v: Array) -> Array:
        return self.solver.solve(v * self.norms) * self.norms

    def _solve_plainly(self, v: Array) -> Array:
        """Stays in K's range, which preconditioned conjugate gradients do not."""
        return Krylov(self._times, np.copy, len(v)).solve(v, PROOF_ACCURACY)

    def _is_null(self, d: Array) -> bool:
        spec = self.spec
        of_rows = self.row_weights @ self.part.rows.times(d / self.norms) ** 2
        length = sqrt(spec.f.gram_form(spec.weights, spec.spread(d / self.norms)) + of_rows)
        return bool(length <= NULL * sqrt(spec.size) * norm(d))
