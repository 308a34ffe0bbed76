"""What a term acts on."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array


@dataclass(frozen=True)
class Space:
    """The coefficients: a vector, or the samples of a signal of any shape, in C order."""

    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return prod(self.shape)

    def flat(self, name: str, values: Array) -> Array:
        """One number for all the coefficients, or a vector with one for each."""
        if values.shape == self.shape:
            return values.ravel()
        return check.flat(name, values, self.size) if values.ndim else values

    def select(self, name: str, columns: Any) -> Array:
        """Indices, from indices, a slice or a mask."""
        if isinstance(columns, slice):
            return np.arange(self.size)[columns]
        columns = np.atleast_1d(columns)
        if columns.dtype == bool:
            return np.flatnonzero(self.flat(f"the mask of {name}", columns))
        return check.indices(name, columns, self.size)
