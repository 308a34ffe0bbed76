"""A dense Hessian with a Cholesky factor."""

from typing import Any

from scipy.linalg import blas

from prsmcore._base import Cholesky, LinearSolver, bfgs_pays
from prsmcore._checks import Array

from .._base.floats import SUM_ROUNDING
from .._base.limits import memory, require_square, square_bytes
from .._model import Splitting
from .base import Hessian, HessianSpec, Sample

QUICK_SIZE = 4000  # beyond this many variables, a factor takes over a second
FACTOR_PASSES = 25  # that a larger one may cost: conjugate gradients take more for one solve
MEMORY_SHARE = 1 / 4  # leaves room for the work around it
SINGLE_ROUNDING = 1e-6  # of a Gram matrix in float32, which must not be left indefinite
DAMPING_GROWTH = 100  # after a failed factorization; eight tries reach the diagonal itself
SIZE_PER_SOLVE = 16  # a factorization takes about size / 16 times as long as an iteration
MOST_SOLVES = 40  # beyond this, an outdated rho costs more than a factor


def copies(spec: HessianSpec) -> int:
    """Matrices alive at once: H and its factor, and the blocks' sums, in each of the solves that
    share the memory."""
    budget = spec.f.budget
    return (2 + spec.data.store.sums_in_flight(budget.threads)) * budget.limits.solves


def fits(spec: HessianSpec) -> bool:
    """Whether a dense form is affordable, where another would serve too."""
    needed = square_bytes(spec.size, copies(spec))
    quick = spec.size <= QUICK_SIZE or spec.size**3 / 3 < FACTOR_PASSES * spec.data.cost.of_pass
    return quick and needed < MEMORY_SHARE * memory()


class DenseHessian(Hessian):
    def __init__(self, spec: HessianSpec, sample: Sample) -> None:
        require_square(spec.size, copies(spec), "an exact x1 step")
        rows = sample.fraction, sample.phase, sample.single
        H = spec.f.gram(spec.weights, spec.columns, *rows)
        self.H = spec.layout.padded(H)
        self.sampled = sample.fraction < 1
        self.exact = not (self.sampled or sample.single)
        if sample.single:
            self.H.flat[:: spec.size + 1] *= 1 + SINGLE_ROUNDING
        self.diagonal = self.H.diagonal().copy()
        solves = max(spec.size // SIZE_PER_SOLVE, Hessian.solves_per_factor)
        self.solves_per_factor = min(solves, MOST_SOLVES)

    def matvec(self, d: Array) -> Array:
        return self.H @ d

    def inflate(self, factor: float) -> None:
        self.H *= factor

    def update(self, step: Array, gradient_change: Array) -> bool:
        """BFGS, which corrects a sampled or stale H along the step."""
        predicted = self.H @ step
        observed = gradient_change @ step
        expected = predicted @ step
        if not bfgs_pays(float(observed), float(expected)):
            return False
        for vector, factor in ((gradient_change, 1 / observed), (predicted, -1 / expected)):
            self.H = blas.dger(factor, vector, vector, a=self.H.T, overwrite_a=True).T
        return True

    def factor(self, splitting: Splitting, rho: Array, floor: Array, S: Any = None) -> LinearSolver:
        damping = SUM_ROUNDING
        while damping < DAMPING_GROWTH:
            K = self.H.copy() if S is None else self.H + S.toarray()
            splitting.add_gram(rho, K)
            solver = Cholesky(K, floor, damping)
            if solver.definite:
                return solver
            damping *= DAMPING_GROWTH
        raise FloatingPointError("the Hessian overflowed")
