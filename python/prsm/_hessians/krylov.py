"""A Hessian known only by its products, and conjugate gradients that keep their directions."""

from collections.abc import Callable
from typing import Any

import numpy as np

from prsmcore import _passes, _threads
from prsmcore._checks import Array
from prsmcore._metrics import CallbackMetric, Metric
from prsmcore._rows import Rows

from .._splitting import Splitting
from .base import Hessian, Model
from .sparse import factorable, factorize, long_rows

DIRECTIONS = 16
REDUCTION = 0.4  # of the residual, in each solve of the loop
STIFFEST = 1e4
SEPARATOR = 400


class ImplicitHessian(Hessian):
    factored, patience, stiffest, forcing = False, 8, 4.0, 0.1

    def __init__(
        self, model: Model, copies: list[Rows], accuracy: float | None, allowance: float
    ) -> None:
        """Products read a copy of the columns, or else X itself.

        Each solve shrinks its residual to `accuracy`, or just enough for the PRSM loop if None.
        A factorization would cost as much as `allowance` products.
        """
        self.model, self.accuracy, self.allowance = model, accuracy, allowance
        self.solves = 0
        self.exact_rows: Array | None = None
        self.products, self.solution = 0, np.zeros(len(model.variables))
        self.blocks: list[tuple[Rows, Array]] = []
        data, columns = model.data, model.columns
        if not copies:
            diagonal = data.diagonal(model.x, model.caution)
            self.diagonal = model.padded(diagonal[np.append(columns, data.p)])
            return
        self.blocks = list(zip(copies, data.curvatures(model.x, model.caution)))
        entries = sum(X.size for X, _ in self.blocks)
        self.threads = min(data.threads, 1 + entries // _threads.SMALLEST_BLOCK)
        zeros, ones = np.zeros(len(columns)), np.ones(len(columns))
        self.center = data.center[columns] if data.sparse else zeros
        self.units = np.append(ones if data.sparse else 1 / data.scale[columns], data.intercept)
        first, second = self._total(lambda X, h: _passes.moments(X, h, zeros))
        total = sum(h.sum() for _, h in self.blocks)
        diagonal = np.append(second - 2 * self.center * first + total * self.center**2, total)
        self.diagonal = model.padded(np.maximum(diagonal, 0) * self.units**2)

    def _total(self, function: Callable[[Rows, Array], Array]) -> Array:
        return _threads.total(lambda block: function(*block), self.blocks, self.threads)

    @property
    def wasteful(self) -> bool:
        return self.products > self.allowance

    def times(self, d: Array) -> Array:
        self.products += 1
        model = self.model
        if not self.blocks:
            full = np.zeros(len(model.x))
            full[model.variables] = d
            return model.data.product(model.x, full, model.caution)[model.variables]
        raw = d[: len(self.units)] * self.units
        raw[-1] -= self.center @ raw[:-1]
        sums = self._total(lambda X, h: _passes.gram_times(X, h, raw))
        sums[:-1] -= self.center * sums[-1]
        return model.padded(sums * self.units)

    def metric(self, splitting: Splitting, rho: Array, floor: Array, S: Any = None) -> Metric:
        A, damping = splitting.rows, 1e-12 * floor
        diagonal = self.diagonal + 1e-6 * floor + (0 if S is None else S.diagonal())
        # The preconditioner holds the rows of A if they factor cheaply, or else their diagonal.
        if self.exact_rows is None:
            self.exact_rows = ~long_rows(splitting) & factorable(splitting, None, SEPARATOR)
        inside = self.exact_rows
        diagonal += splitting.gram_diagonal(rho * ~inside)

        def times(d: Array) -> Array:
            product = self.times(d) + A.transposed_times(rho * A.times(d)) + damping * d
            return product if S is None else product + S @ d

        solver = Krylov(times, factorize(splitting, rho * inside, diagonal, None), len(diagonal))
        solver.learn(self.solution)

        def solve(v: Array, _: float) -> Array:
            self.solves += 1
            if self.solves % 20 == 0:  # a slow loop gains more from stiffness than the solves lose
                self.stiffest = min(4 * self.stiffest, STIFFEST)
            self.solution = solver.solve(v, self.accuracy)
            return self.solution

        return CallbackMetric(solve, splitting.size)


class Krylov:
    """Solves K d = v for a run of nearby v, from the last solution and the latest directions.

    The directions are orthonormal under K, so projecting on them costs no product.
    """

    def __init__(
        self, times: Callable[[Array], Array], precondition: Callable[[Array], Array], size: int
    ) -> None:
        self.times, self.precondition, self.count = times, precondition, 0
        self.directions, self.images = np.zeros((2, DIRECTIONS, size))
        self.solution, self.image = np.zeros((2, size))

    def learn(self, direction: Array) -> tuple[Array, Array]:
        known = slice(min(self.count, DIRECTIONS))
        direction = direction - (self.images[known] @ direction) @ self.directions[known]
        image = self.times(direction) if direction.any() else direction
        length = np.sqrt(max(float(direction @ image), 0))
        if not length:
            return 0 * direction, 0 * direction
        slot, self.count = self.count % DIRECTIONS, self.count + 1
        self.directions[slot], self.images[slot] = direction / length, image / length
        return self.directions[slot], self.images[slot]

    def solve(self, v: Array, accuracy: float | None) -> Array:
        residual = v - self.image
        start = v if accuracy else residual
        goal = (accuracy or REDUCTION) ** 2 * self.precondition(start) @ start
        known = slice(min(self.count, DIRECTIONS))
        steps = self.directions[known] @ residual
        solution = self.solution + steps @ self.directions[known]
        residual -= steps @ self.images[known]
        for _ in range(1000 if accuracy else 50):
            search = self.precondition(residual)
            if not search @ residual > goal:
                break
            direction, image = self.learn(search)
            step = direction @ residual
            if not step:
                break
            solution += step * direction
            residual -= step * image
        self.solution, self.image = solution, v - residual
        return solution
