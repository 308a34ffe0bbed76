"""The rows of A that have one entry, and so speak of one variable alone."""

from functools import cached_property
from typing import Any

import numpy as np

from prsmcore._checks import Array


class Singletons:
    """Whichever term they came from, they give exact zeros, repair the dual and screen columns."""

    def __init__(self, A: Any, lengths: Array) -> None:
        self.size = A.shape[1]
        self.rows = np.flatnonzero(lengths == 1)
        entries = A.indptr[self.rows]
        self.variables = A.indices[entries].astype(np.intp)
        self.values = A.data[entries]

    @cached_property
    def leaders(self) -> Array:
        """Which of them are the first of their variable."""
        order = np.arange(len(self.rows))
        first = np.empty(self.size, np.intp)
        first[self.variables[::-1]] = order[::-1]
        return first[self.variables] == order

    def touched(self, chosen: Array) -> Array:
        """A mask of the variables that have one of the chosen singleton rows."""
        mask = np.zeros(self.size, bool)
        mask[self.variables[chosen]] = True
        return mask
