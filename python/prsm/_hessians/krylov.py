"""Conjugate gradients that keep their directions from one right-hand side to the next."""

import numpy as np

from prsmcore._checks import Array

from .._base.linalg import Product

DIRECTIONS = 16  # projecting on more costs as much as a sparse product
LOOP_REDUCTION = 0.4  # of the change in the right-hand side; the next iteration corrects the rest
LOOP_STEPS = 50  # a solve that needs more is better cut short
ACCURATE_STEPS = 1000


class Krylov:
    """Solves K d = v for a run of nearby v, from the last solution and the latest directions.

    The directions are orthonormal under K, so projecting on them costs no product.
    """

    def __init__(self, times: Product, precondition: Product, size: int) -> None:
        self.times = times
        self.precondition = precondition
        self.count = 0
        self.directions, self.images = np.zeros((2, DIRECTIONS, size))
        self.solution, self.image = np.zeros((2, size))

    def add_direction(self, direction: Array) -> tuple[Array, Array]:
        """Returns the direction, made orthonormal to the others, and K times it."""
        known = slice(min(self.count, DIRECTIONS))
        direction = direction - (self.images[known] @ direction) @ self.directions[known]
        image = self.times(direction) if direction.any() else direction
        length = np.sqrt(max(float(direction @ image), 0))
        if not length:
            return 0 * direction, 0 * direction
        slot = self.count % DIRECTIONS
        self.count += 1
        self.directions[slot] = direction / length
        self.images[slot] = image / length
        return self.directions[slot], self.images[slot]

    def solve(self, v: Array, accuracy: float | None) -> Array:
        """Shrinks the residual by `accuracy`, or if None, just enough for the PRSM loop."""
        residual = v - self.image
        goal = (accuracy or LOOP_REDUCTION) ** 2 * self.precondition(residual) @ residual
        known = slice(min(self.count, DIRECTIONS))
        steps = self.directions[known] @ residual
        solution = self.solution + steps @ self.directions[known]
        residual -= steps @ self.images[known]
        for _ in range(ACCURATE_STEPS if accuracy else LOOP_STEPS):
            search = self.precondition(residual)
            if not search @ residual > goal:
                break
            direction, image = self.add_direction(search)
            step = direction @ residual
            if not step:
                break
            solution += step * direction
            residual -= step * image
        self.solution = solution
        self.image = v - residual
        return solution
