"""What the joint losses share. To the solver, all their variables are coefficients.

Multinomial and Cox losses are sums of log-sum-exps, each with probabilities pi and a distribution Y
of what was seen. Their dual points are s q + (1 - s) Y, for q = pi (1 + e) with pi . e = 0. These
lie in the conjugate's domain if |e| <= 1, and their Fenchel gap is a Kullback-Leibler divergence
from pi. A Newton step may take half of that range, and the proof's own move the other half.
"""

from dataclasses import replace
from math import sqrt
from typing import Any

import numpy as np

from prsmcore._checks import Array
from prsmcore._rows import center_sums

from ..._base.budget import Budget
from ..._base.layout import Layout
from ..._design import Centering
from ..data_fit import DataFit, Snapshot
from ..dataset import Dataset

HALF_RANGE = 0.499  # of e, with room for its own rounding


def mixture_gap(s: float, root: float, loss: float, divergence: float) -> float:
    """Bounds that gap, given the root of Pearson's divergence of q and the divergence of Y.

    Kullback and Leibler's is convex, and at most Pearson's, whose root is a norm.
    """
    by_norm = (s * root + (1 - s) * sqrt(divergence)) ** 2 if s < 1 else np.inf
    return float(np.fmin(s * root * root + (1 - s) * loss, by_norm))


class JointDataset(Dataset):
    """Variable j K + k multiplies column j of [X - center, 1] in output k. `rows` knows X."""

    copies_columns = False

    def __init__(self, rows: Dataset, outputs: int, intercepts: int) -> None:
        self._rows = rows
        self.outputs = outputs
        self.n, self.columns = rows.n, rows.p
        self.p = rows.p * outputs + intercepts
        self.loss, self.store, self.weight = rows.loss, rows.store, rows.weight
        self.deviations = rows.deviations
        self.heaviest_share = rows.heaviest_share
        self.cost = replace(
            rows.cost, p=self.p, entries=rows.cost.entries * outputs, per_pair=np.inf
        )
        self.layout = Layout(self.p)
        self.has_intercept, self.intercept = intercepts > 0, False
        self.center = np.zeros(self.p)
        self.centering = Centering(self.center, False)
        self.magnitudes = self.each_output(rows.layout.pack(rows.magnitudes, 1))
        self.mean_squares = self.layout.pack(self.each_output(rows.mean_squares))
        self.term_sizes = self.layout.pack(self.each_output(rows.term_sizes))
        self.live = self.mean_squares > 0
        self.scale = self.each_output(rows.layout.pack(rows.scale, 1))
        self.t_mean, self.t_variance, self.least_loss = 0.0, 1.0, 0.0

    @property
    def rows(self) -> Dataset:
        return self._rows

    def each_output(self, values: Array) -> Array:
        return self.variables_of(values.repeat(self.outputs))

    def variables_of(self, W: Array) -> Array:
        """A view of those entries of a matrix on [X, 1] that are fitted."""
        return self.layout.coef(W.ravel())

    def user_fits(self, coefs: Array, intercepts: Array) -> list[tuple[Array, Any]]:
        return [self.user_fit(x) for x in coefs]

    def portable(self, x: Array) -> tuple[Array, float]:
        return self.layout.coef(x), 0.0

    def restored(self, x: Array) -> tuple[Array, float]:
        return self.portable(x)


class JointFit(DataFit):
    data: JointDataset

    def __init__(self, data: JointDataset, layout: Layout, budget: Budget) -> None:
        self.data = data
        self.layout = layout
        self.budget = budget

    def spread(self, sums: Array) -> Array:
        """The mean Z'v on all the variables, from the sums [X, 1]'v of shape (p + 1, outputs)."""
        rows = self.data.rows
        centered = np.empty(sums.size)
        center, factors = rows.layout.pack(rows.center), rows.live / rows.weight
        center_sums(sums, np.ascontiguousarray(sums[-1]), center, factors, centered)
        return self.layout.pack(self.data.variables_of(centered))

    def _bordered(self, G: Array, columns: Array) -> Array:
        """Adds the intercept's empty place to G, and clears each constant column."""
        bordered = np.zeros((len(G) + 1,) * 2)
        np.multiply(G, self.data.live[columns], out=bordered[:-1, :-1])
        return bordered

    def intercept_error(self, x: Array) -> float:
        return 0.0

    def intercept_rounding(self, snapshot: Snapshot) -> float:
        return 0.0
