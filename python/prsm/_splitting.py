"""The constraint A x1 + B x2 = b with the function g of x2, and the iterates that live on it."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore import _columns, _passes
from prsmcore._checks import Array
from prsmcore._rows import Rows

from ._functions import Function


class State:
    """x1, x2 and the multiplier, as views of the one vector that the compiled loop updates."""

    def __init__(self, vector: Array, x1_size: int, x2_size: int) -> None:
        self.vector, end = vector, x1_size + x2_size
        self.x1, self.x2, self.multiplier = vector[:x1_size], vector[x1_size:end], vector[end:]

    @classmethod
    def of(cls, x1: Array, x2: Array, multiplier: Array) -> "State":
        return cls(np.concatenate([x1, x2, multiplier]), len(x1), len(x2))

    def like(self, vector: Array) -> "State":
        return State(vector, len(self.x1), len(self.x2))

    def copy(self) -> "State":
        return self.like(self.vector.copy())

    def __reduce__(self) -> tuple[Any, ...]:
        return State, (self.vector, len(self.x1), len(self.x2))


class Splitting:
    """B = None stands for -I: the canonical form, in which x2 = A x1 - b.

    A row with a single entry speaks of one variable alone. Such rows give exact zeros, absorb a
    dual residual and screen columns, whichever term they came from.
    """

    def __init__(self, A: Any, b: Array, g: Function, B: Any = None) -> None:
        self.A, self.b, self.g, self.B = A, b, g, B
        self.m, self.size = A.shape
        self.rows, self.shifted = Rows(A), bool(np.count_nonzero(b))
        self.lengths = A.indptr[1:] - A.indptr[:-1]
        self.singles = np.flatnonzero(self.lengths == 1)
        first = A.indptr[self.singles]
        self.single_columns, self.single_values = A.indices[first].astype(np.intp), A.data[first]
        # The same, as slices where they are consecutive: indexing by one copies nothing.
        self.at_singles, self.at_columns = _sliced(self.singles), _sliced(self.single_columns)
        self.rows_per_column = np.bincount(A.indices, minlength=self.size)
        self.separable = len(self.singles) == self.m and self.rows_per_column.max() <= 1

    def scaled(self, factor: float) -> "Splitting":
        """The same constraint under factor * g, keeping what is known of its structure."""
        if not factor:
            return Splitting(self.A, self.b, self.g.scaled(0), self.B)
        _ = self.covered  # found here once, since no positive factor changes it
        splitting = copy.copy(self)
        splitting.g = self.g.scaled(factor)
        return splitting

    def image(self, x: Array) -> Array:
        return self.rows.times(x) - self.b if self.shifted else self.rows.times(x)

    def start(self, x: Array) -> State:
        return State.of(x, self.g.project(self.image(x)), np.zeros(self.m))

    @cached_property
    def magnitudes(self) -> Any:
        return abs(self.A)

    def row_scales(self, diagonal: Array) -> Array:
        """1 / sum_j (A_rj^2 / diagonal_j): the loss's curvature as each row sees it."""
        sums = _passes.row_norms(self.rows, np.zeros(self.size), 1 / np.sqrt(diagonal))
        return 1 / np.where(sums > 0, sums, sums.max() or 1.0)

    def gram_diagonal(self, rho: Array) -> Array:
        """The diagonal of A' rho A."""
        if self.separable:
            return np.bincount(self.single_columns, rho * self.single_values**2, self.size)
        return _passes.moments(self.rows, rho, np.zeros(self.size))[1]

    def gram(self, rho: Array) -> Any:
        """A' rho A, as a sparse matrix."""
        weighted = self.A.copy()
        weighted.data *= np.repeat(rho, self.lengths)
        weighted.eliminate_zeros()
        return sp.csr_matrix(self.A.T @ weighted)

    def complete(self, diagonal: Array) -> Array:
        """Positive curvatures for all variables: those without data take their neighbours'."""
        full = np.zeros(self.size)
        full[: len(diagonal)] = diagonal
        if self.separable or (full[self.rows_per_column > 0] > 0).all():
            return np.where(full > 0, full, full.max() or 1.0)
        known = full > 0
        squares = self.A.multiply(self.A)
        sums = squares @ (known / np.where(known, full, 1))
        borrowed = squares.T @ ((sums > 0) / np.where(sums > 0, sums, 1))
        typical = np.median(full[known]) if known.any() else 1.0
        return np.where(known, full, np.where(borrowed > 0, borrowed, typical))

    def sharpen(self, x: Array, z: Array) -> Array:
        """x with the exact values that the prox gave to single variables in z: zeros and bounds."""
        x = x.copy()
        if not self.separable:
            return self.pin(x, z)
        x[self.at_columns] = (z + self.b) / self.single_values
        return x

    def pin(self, x: Array, z: Array) -> Array:
        """Gives x, in place, the values that z has at kinks and bounds, or from a custom prox."""
        curvature = self.g.curvature(z)[self.at_singles]
        self._assign(x, z, np.isnan(curvature))
        self._assign(x, z, np.isinf(curvature))
        return self.clip(x)

    def clip(self, x: Array) -> Array:
        """Moves x, in place, inside the bounds on single variables."""
        if not self.g.bounded:
            return x
        for rows in (~self._leaders, self._leaders):  # a box comes first, so it is met exactly
            z = self.image(x)
            inside = self.g.project(z)
            self._assign(x, inside, rows & (inside != z)[self.singles])
        return x

    def _assign(self, x: Array, z: Array, chosen: Array) -> None:
        chosen = np.flatnonzero(chosen)[::-1]  # the first row of a variable has the last word
        rows = self.singles[chosen]
        x[self.single_columns[chosen]] = (z[rows] + self.b[rows]) / self.single_values[chosen]

    @cached_property
    def _leaders(self) -> Array:
        """Which of the single rows are the first of their variable."""
        first = np.empty(self.size, np.intp)
        order = np.arange(len(self.singles))
        first[self.single_columns[::-1]] = order[::-1]
        return first[self.single_columns] == order

    @cached_property
    def _shares(self) -> Array:
        """Each single row's part in absorbing its variable's residual, by the room it has."""
        room = np.minimum(self.g.radius()[self.singles] * np.abs(self.single_values), 1e200)
        totals = np.bincount(self.single_columns, room, self.size)[self.single_columns]
        return room / np.where(totals > 0, totals, 1) / self.single_values

    @cached_property
    def covered(self) -> Array:
        """The variables whose dual residual some single row can absorb, whatever its sign."""
        return self.touched(self._shares != 0)

    @cached_property
    def _rows_are_free(self) -> bool:
        """Whether each row has a variable to itself, and absorbs all of its residual."""
        return self.separable and bool(self._shares.all())

    def touched(self, chosen: Array) -> Array:
        """The variables that have one of the chosen single rows."""
        mask = np.zeros(self.size, bool)
        mask[self.single_columns[chosen]] = True
        return mask

    def absorb(self, z: Array, u: Array, gradient: Array) -> Array:
        """Changes u on single rows so that gradient + A'u = 0 on the covered variables.

        What fits into the subdifferential at z goes there, at no cost to the gap.
        """
        rows, columns = self.at_singles, self.at_columns
        if self._rows_are_free:
            return -gradient[columns] / self.single_values
        u, trial = u.copy(), u.copy()
        residual = gradient + self.rows.transposed_times(u)
        trial[rows] -= self._leaders * residual[columns] / self.single_values
        u[rows] += (self.g.subgradient(z, trial) - self.g.subgradient(z, u))[rows]
        residual = gradient + self.rows.transposed_times(u)
        u[rows] -= self._shares * residual[columns]
        return u

    def restrict(self, columns: Array) -> tuple["Splitting", Array]:
        """The splitting with the other variables held at zero, and the rows that it keeps."""
        if len(columns) == self.size:
            return self, np.arange(self.m)
        data, indices, indptr = _columns.select(self.rows, columns)
        rows = np.flatnonzero(indptr[1:] > indptr[:-1])
        indptr = np.append(indptr[rows], len(data)).astype(np.int32)
        A = sp.csr_matrix((data, indices, indptr), (len(rows), len(columns)))
        return Splitting(A, self.b[rows], self.g.take(rows)), rows


def _sliced(indices: Array) -> Array | slice:
    consecutive = len(indices) > 1000 and (np.diff(indices) == 1).all()
    return slice(indices[0], indices[-1] + 1) if consecutive else indices
