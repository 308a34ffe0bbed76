"""The constraint A x1 + B x2 = b, with the function g of x2."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore import _rows
from prsmcore._checks import Array
from prsmcore._rows import Csr, Fusion, Rows

from .._design.sparse import SparseDesign
from .._terms.functions import Function
from .singletons import Singletons
from .state import State

LARGEST_SLACK = 1e200  # stands for infinity, and can still be summed


def filled(curvatures: Array) -> Array:
    """Those that are zero take the largest one's value."""
    return np.where(curvatures > 0, curvatures, curvatures.max() or 1.0)


class Splitting:
    """B = None stands for -I: the canonical form, in which x2 = A x1 - b."""

    def __init__(self, A: Any, b: Array, g: Function, B: Any = None) -> None:
        self.csr = Csr(A.data, A.indices, A.indptr, A.shape)
        self.b = b
        self.g = g
        self.B = B
        self.m, self.size = A.shape
        self.rows = Rows(self.csr)
        self.shifted = bool(np.count_nonzero(b))
        self.lengths = A.indptr[1:] - A.indptr[:-1]
        self.singletons = Singletons(A, self.lengths)
        self.rows_per_variable = np.bincount(A.indices, minlength=self.size)
        self.longest_column = int(self.rows_per_variable.max())
        # Each row has a variable to itself.
        self.separable = self.singletons.count == self.m and self.longest_column <= 1

    @cached_property
    def A(self) -> Any:
        *arrays, shape = self.csr
        return sp.csr_matrix(tuple(arrays), shape)

    def scaled(self, factor: float) -> "Splitting":
        """The same constraint under factor * g, keeping what is known of its structure."""
        if not factor:
            return Splitting(self.csr, self.b, self.g.scaled(0), self.B)
        _ = self.slack_shares, self.has_dual_slack, self._fusion  # no positive factor changes them
        splitting = copy.copy(self)
        splitting.g = self.g.scaled(factor)
        splitting.slack = factor * self.slack
        return splitting

    def restrict(self, variables: Array) -> tuple["Splitting", Array]:
        """The splitting with the other variables held at zero, and the rows that it keeps."""
        if len(variables) == self.size:
            return self, np.arange(self.m)
        data, indices, indptr = _rows.select(self.rows, variables)
        rows = np.flatnonzero(indptr[1:] > indptr[:-1])
        A = Csr(
            data, indices, np.concatenate([indptr[rows], indptr[-1:]]), (len(rows), len(variables))
        )
        return Splitting(A, self.b[rows], self.g.take(rows)), rows

    # Products with A

    def image(self, x: Array) -> Array:
        return self.rows.times(x) - self.b if self.shifted else self.rows.times(x)

    def start(self, x: Array) -> State:
        return State.of(x, self.g.project(self.image(x)), np.zeros(self.m))

    def stationarity(self, gradient: Array, u: Array) -> Array:
        """gradient + A'u, which is zero at the optimum for u = -multiplier."""
        return gradient + self.rows.transposed_times(u)

    @cached_property
    def magnitudes(self) -> Any:
        return abs(self.A)

    def row_terms(self, x: Array) -> Array:
        """|A| |x|"""
        return self.rows.term_sizes(x, False)

    def variable_terms(self, u: Array) -> Array:
        """|A|' |u|"""
        return self.rows.term_sizes(u, True)

    def gram_times(self, rho: Array, d: Array) -> Array:
        """A' rho A d"""
        return self.rows.transposed_times(rho * self.rows.times(d))

    def gram_diagonal(self, rho: Array) -> Array:
        if self.separable:
            return self.singletons.totals(rho * self.singletons.values**2)
        return _rows.moments(self.rows, rho, np.zeros(self.size))[1]

    def gram(self, rho: Array) -> Any:
        """A' rho A, as a sparse matrix."""
        weighted = self.A.copy()
        weighted.data *= np.repeat(rho, self.lengths)
        weighted.eliminate_zeros()
        return sp.csr_matrix(self.A.T @ weighted)

    def add_gram(self, rho: Array, K: Array) -> None:
        """Adds A' rho A to the upper triangle of a dense K."""
        if self.separable:
            K.ravel()[:: self.size + 1] += self.gram_diagonal(rho)
        else:
            SparseDesign(self.rows).add_gram(rho, K)

    @property
    def gram_cost(self) -> float:
        """The products that forming A' rho A takes."""
        return float(np.square(self.lengths, dtype=float).sum())

    # Units

    def row_scales(self, diagonal: Array) -> Array:
        """1 / sum_j (A_rj^2 / diagonal_j): the loss's curvature as each row sees it."""
        sums = _rows.row_norms(self.rows, np.zeros(self.size), 1 / np.sqrt(diagonal))
        return 1 / (sums if sums.all() else np.where(sums > 0, sums, sums.max() or 1.0))

    def rho_scales(self, diagonal: Array) -> Array:
        """The row scales, as near as the prox allows: the unit of each row's rho."""
        return self.g.prox_metric(self.row_scales(diagonal))

    def complete(self, diagonal: Array) -> Array:
        """Positive curvatures for all variables: those without data take their neighbours'."""
        full = np.zeros(self.size)
        full[: len(diagonal)] = diagonal
        known = full > 0
        if self.separable or known[self.rows_per_variable > 0].all():
            return filled(full)
        squares = self.A.multiply(self.A)
        sums = squares @ (known / np.where(known, full, 1))
        borrowed = squares.T @ ((sums > 0) / np.where(sums > 0, sums, 1))
        typical = np.median(full[known]) if known.any() else 1.0
        return np.where(known, full, np.where(borrowed > 0, borrowed, typical))

    # Dual slack

    @cached_property
    def slack(self) -> Array:
        """How large a residual each variable's singleton rows can take, whatever the sign."""
        return self.singletons.totals(self._row_slack())

    def _row_slack(self) -> Array:
        slack = self.g.dual_radius()[self.singletons.rows] * np.abs(self.singletons.values)
        return np.minimum(slack, LARGEST_SLACK)

    @cached_property
    def slack_shares(self) -> Array:
        """Each singleton row's change of u for a unit of its variable's residual, by its slack."""
        totals = self.slack[self.singletons.variables]
        return self._row_slack() / np.where(totals > 0, totals, 1) / self.singletons.values

    @cached_property
    def has_dual_slack(self) -> Array:
        """Whether a singleton row can take each variable's residual, whatever the sign."""
        return self.slack > 0

    @cached_property
    def all_rows_have_slack(self) -> bool:
        return self.separable and bool(np.count_nonzero(self.slack) == self.m)

    # The primal point

    def recover_primal(self, x: Array, z: Array) -> Array:
        """A copy of x with the exact values that the prox gave its variables in z."""
        x = x.copy()
        if not self.separable:
            return self.snap(x, z)
        x[self.singletons.variables] = (z + self.b) / self.singletons.values
        return x

    def snap(self, x: Array, z: Array) -> Array:
        """Gives x, in place, the values that z has on active rows, or from a custom prox."""
        curvature = self.g.curvature(z)[self.singletons.rows]
        self._assign(x, z, np.isnan(curvature))
        self._assign(x, z, np.isinf(curvature))
        return self.clip(x)

    @cached_property
    def _fusion(self) -> Fusion | None:
        return Fusion(self.rows, self.b == 0) if (self.lengths == 2).any() else None

    def fuse(self, x: Array, z: Array, weights: Array) -> None:
        """Makes variables exactly equal, in place, where z says that their difference is zero."""
        if self._fusion is not None and self._fusion.size:
            active = ~np.isfinite(self.g.curvature(z)[self.singletons.rows])
            self._fusion(x, z, weights, self.singletons.touched(active).view(np.uint8))
            self.clip(x)

    def clip(self, x: Array) -> Array:
        """Moves x, in place, inside the bounds on singleton rows."""
        if not self.g.bounded:
            return x
        leaders = self.singletons.leaders
        for chosen in (~leaders, leaders):  # a box comes first in A, so it is met exactly
            z = self.image(x)
            inside = self.g.project(z)
            self._assign(x, inside, chosen & (inside != z)[self.singletons.rows])
        return x

    def _assign(self, x: Array, z: Array, chosen: Array) -> None:
        last_first = np.flatnonzero(chosen)[::-1]  # the first row of a variable has the last word
        rows, variables, values = self.singletons.select(last_first)
        x[variables] = (z[rows] + self.b[rows]) / values
