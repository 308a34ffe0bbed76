"""A Hessian known only by its products, which read X itself or a copy of some columns."""

from typing import Any

import numpy as np

from prsmcore import _threads
from prsmcore._base import CallbackSolver, LinearSolver
from prsmcore._checks import Array

from .._base.linalg import Product
from .._design import Centering, Columns
from .._model import Splitting
from .base import INEXACT_FORCING, Hessian, HessianSpec
from .factors import factorable, factorize, long_rows
from .krylov import Krylov

DAMPING = 1e-12  # keeps a singular system solvable, and is below any accuracy that is asked
PRECONDITIONER_FLOOR = 1e-6  # keeps a flat variable from taking over the search directions
PRECONDITIONER_SEPARATOR = 400  # its factor is applied at every step, so it must be a light one
# A wide spread of rho slows conjugate gradients, but a slow loop gains more than they lose.
FIRST_RHO_FACTOR = 4.0
LAST_RHO_FACTOR = 1e4
SOLVES_PER_WIDENING = 20


class FullProducts:
    def __init__(self, spec: HessianSpec, diagonal: Array | None = None) -> None:
        self.spec = spec
        self.diagonal = spec.diagonal() if diagonal is None else diagonal

    def __call__(self, d: Array) -> Array:
        spec = self.spec
        return spec.f.gram_times(spec.weights, spec.spread(d))[spec.variables]


class CopiedProducts:
    def __init__(self, spec: HessianSpec, copies: list[Columns]) -> None:
        self.spec = spec
        self.layout = spec.layout
        self.blocks = [(copy.design, h) for copy, h in zip(copies, spec.row_weights())]
        entries = sum(copy.design.cost.entries for copy in copies)
        self.threads = min(spec.f.budget.threads, 1 + entries // _threads.SMALLEST_BLOCK)
        center = copies[0].center
        self.centering = Centering(center, spec.data.intercept)
        self.units = self.centering.layout.pack(1 / copies[0].scale, spec.data.intercept)
        squares = self._total("column_squares", center)
        diagonal = self.centering.layout.pack(squares, sum(h.sum() for _, h in self.blocks))
        self.diagonal = self.layout.padded(np.maximum(diagonal, 0) * self.units**2)

    def _total(self, name: str, vector: Array) -> Array:
        """The sum over the blocks of design.name(curvatures, vector)."""

        def of_block(block: tuple[Any, Array]) -> Array:
            design, h = block
            return getattr(design, name)(h, vector)

        return _threads.total(of_block, self.blocks, self.threads)

    def __call__(self, d: Array) -> Array:
        sums = self._total("gram_times", self.centering.to_user(self.layout.fitted(d) * self.units))
        return self.layout.padded(self.centering.centered_sums(sums) * self.units)


class ImplicitHessian(Hessian):
    factored = False
    forcing = INEXACT_FORCING
    solves_per_factor = 8
    max_rho_factor = FIRST_RHO_FACTOR

    def __init__(
        self, products: FullProducts | CopiedProducts, accuracy: float | None, break_even: float
    ) -> None:
        """Each solve shrinks its residual to `accuracy`, or just enough for the PRSM loop if None.

        A factorization would cost as much as `break_even` products.
        """
        self.products = products
        self.budget = products.spec.f.budget
        self.diagonal = products.diagonal
        self.accuracy = accuracy
        self.products_left = break_even
        self.solves = 0
        self.solution = np.zeros(len(self.diagonal))
        self.factored_rows: Array | None = None

    @property
    def wasteful(self) -> bool:
        return self.products_left < 0

    def matvec(self, d: Array) -> Array:
        self.budget.check()
        self.products_left -= 1
        return self.products(d)

    def preconditioner(self, splitting: Splitting, rho: Array, floor: Array, S: Any) -> Product:
        """Holds the rows of A if they factor cheaply, or else their diagonal."""
        if self.factored_rows is None:
            cheap = factorable(splitting, None, PRECONDITIONER_SEPARATOR)
            self.factored_rows = ~long_rows(splitting) & cheap
        diagonal = self.diagonal + PRECONDITIONER_FLOOR * floor + (0 if S is None else S.diagonal())
        diagonal += splitting.gram_diagonal(rho * ~self.factored_rows)
        return factorize(splitting, rho * self.factored_rows, diagonal, None, self.budget)

    def factor(self, splitting: Splitting, rho: Array, floor: Array, S: Any = None) -> LinearSolver:
        precondition = self.preconditioner(splitting, rho, floor, S)
        damping = DAMPING * floor

        def times(d: Array) -> Array:
            product = self.matvec(d) + splitting.gram_times(rho, d) + damping * d
            return product if S is None else product + S @ d

        def solve_afresh(v: Array, _: float) -> Array:
            return Krylov(times, precondition, splitting.size).solve(v, self.accuracy)

        if self.accuracy:  # old directions would carry one solve's null part into the next
            return CallbackSolver(solve_afresh, splitting.size)
        krylov = Krylov(times, precondition, splitting.size)
        krylov.add_direction(self.solution)

        def solve(v: Array, _: float) -> Array:
            self.solves += 1
            if self.solves % SOLVES_PER_WIDENING == 0:
                self.max_rho_factor = min(FIRST_RHO_FACTOR * self.max_rho_factor, LAST_RHO_FACTOR)
            self.solution = krylov.solve(v, None)
            return self.solution

        return CallbackSolver(solve, splitting.size)
