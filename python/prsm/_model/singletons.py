"""The rows of A that have one entry, and so speak of one variable alone."""

from functools import cached_property
from typing import Any

import numpy as np

from prsmcore._checks import Array

LONG_RUN = 1000  # indices, from which finding a slice takes less time than it saves


class Singletons:
    """Whichever term they came from, they give exact zeros, repair the dual and screen columns.

    `rows` and `variables` are slices where they can be: indexing by one copies nothing.
    """

    def __init__(self, A: Any, lengths: Array) -> None:
        self.size = A.shape[1]
        rows = (lengths == 1).nonzero()[0]
        entries = A.indptr[rows]
        self.count = len(rows)
        self.rows = _as_index(rows)
        self.variables = _as_index(A.indices[entries].astype(np.intp))
        self.values = A.data[entries]

    @cached_property
    def leaders(self) -> Array:
        """Which of them are the first of their variable."""
        order = np.arange(self.count)
        first = np.empty(self.size, np.intp)
        first[_listed(self.variables)[::-1]] = order[::-1]
        return first[self.variables] == order

    def select(self, chosen: Array) -> tuple[Array, Array, Array]:
        """The rows, the variables and the values of some of them."""
        return _listed(self.rows)[chosen], _listed(self.variables)[chosen], self.values[chosen]

    def totals(self, values: Array) -> Array:
        """For each variable, the sum of the values on its singleton rows."""
        if not isinstance(self.variables, slice):
            return np.bincount(self.variables, values, self.size)
        totals = np.zeros(self.size)
        totals[self.variables] = values
        return totals

    def largest(self, values: Array) -> Array:
        """For each variable, the largest of the values on its singleton rows."""
        result = np.full(self.size, -np.inf)
        np.maximum.at(result, _listed(self.variables), values)
        return result

    def touched(self, chosen: Array) -> Array:
        """A mask of the variables that have one of the chosen singleton rows."""
        mask = np.zeros(self.size, bool)
        mask[_listed(self.variables)[chosen]] = True
        return mask


def _as_index(indices: Array) -> Array | slice:
    consecutive = len(indices) > LONG_RUN and (np.diff(indices) == 1).all()
    return slice(indices[0], indices[-1] + 1) if consecutive else indices


def _listed(index: Array | slice) -> Array:
    return np.arange(index.start, index.stop) if isinstance(index, slice) else index
