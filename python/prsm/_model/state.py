"""The iterates of the PRSM loop."""

from math import isfinite

import numpy as np
from scipy.linalg import blas

from prsmcore._checks import Array


class State:
    """x1, x2 and the multiplier, as views of the one vector that the compiled loop updates."""

    def __init__(self, vector: Array, x1_size: int, x2_size: int) -> None:
        self.vector = vector
        self.x1 = vector[:x1_size]
        self.x2 = vector[x1_size : x1_size + x2_size]
        self.multiplier = vector[x1_size + x2_size :]

    @classmethod
    def of(cls, x1: Array, x2: Array, multiplier: Array) -> "State":
        return cls(np.concatenate([x1, x2, multiplier]), len(x1), len(x2))

    def like(self, vector: Array) -> "State":
        return State(vector, len(self.x1), len(self.x2))

    def copy(self) -> "State":
        return self.like(self.vector.copy())

    def is_finite(self) -> bool:
        return isfinite(blas.dasum(self.vector))

    def positions(self, variables: Array, rows: Array) -> Array:
        """Where these variables, and these rows of x2 and of the multiplier, are in the vector."""
        in_x2 = len(self.x1) + rows
        return np.concatenate([variables, in_x2, in_x2 + len(self.x2)])
