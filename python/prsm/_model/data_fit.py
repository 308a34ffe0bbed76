"""The loss as a function f of the solver's variables, whatever holds the rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from prsmcore import _columns
from prsmcore._checks import Array

from .._base.budget import Budget
from .._base.floats import PASS_ROUNDING, TINY
from .._base.layout import Layout
from .._design import Block, Columns, GramRequest
from . import block_sums
from .dataset import Dataset

PREDICTOR_ROUNDING = 1e-15  # relative to the terms of a row's dot product
THREADED_ROWS = 10_000  # from here, a thread pays even on a sum that does not read X
BRACKET_GROWTH = 4  # reaches any offset in a few passes


@dataclass(frozen=True)
class Snapshot:
    x: Array
    loss: float
    gradient: Array
    curvature: float  # the mean of the rows' second derivatives


class DataFit:
    """The weighted mean loss on centred columns, for one solve, whose budget pays for its passes.

    A majorant weight mixes the rows' curvatures with ones that still hold far from x.
    """

    def __init__(self, data: Dataset, layout: Layout, budget: Budget) -> None:
        self.data = data
        self.layout = layout
        self.budget = budget
        self._to_user = data.centering.to_user
        self._averaging = data.live / data.weight  # a constant column has no gradient

    def _total(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self.data.store.total(self.budget.threads, function, *arguments)

    def _each(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        return self.data.store.each(self.budget.threads, function, *arguments)

    def _mean(self, sums: Array) -> Array:
        mean = self.data.centering.centered_sums(sums)
        mean *= self._averaging
        return self.layout.padded(mean)

    def evaluate(self, x: Array) -> Snapshot:
        self.budget.spend(1)
        sums = self._total(block_sums.sweep, self.data.loss, self._to_user(x))
        loss, curvature = (sums[-2:] / self.data.weight).tolist()
        return Snapshot(x, loss, self._mean(sums), curvature)

    def rounding(self, snapshot: Snapshot) -> float:
        """How much of a loss may be rounding: of its sum, and of the predictor inside it."""
        data, x = self.data, snapshot.x
        terms = abs(snapshot.loss) + data.loss.can_be_negative * snapshot.curvature
        predictor = np.abs(self.layout.coef(x)) @ data.magnitudes + abs(self.layout.intercept(x))
        slope = np.sqrt(2 * data.curvature_scale * terms)
        return float(PASS_ROUNDING * terms + PREDICTOR_ROUNDING * predictor * slope)

    def predictor(self, x: Array) -> Array:
        """Every row's, for the methods that sample rows."""
        return np.concatenate(self._each(Block.predictor, self._to_user(x)))

    def row_norms(self, scale: Array) -> Array:
        """The squared norm of each centred row, its columns multiplied by `scale`."""
        self.budget.spend(1)
        return np.concatenate(self._each(Block.row_norms, self.data.center, scale))

    def curvatures(self, x: Array, majorant_weight: float) -> list[Array]:
        """Each row's weight in the Hessian, in one vector for each block."""
        at = self.data.loss, self._to_user(x), majorant_weight
        return [h / self.data.weight for h in self._each(block_sums.curvatures, *at)]

    def hessian_times(self, x: Array, d: Array, majorant_weight: float = 0.0) -> Array:
        data, layout = self.data, self.layout
        if data.loss.quadratic and not layout.coef(d).any():
            # The centred columns are orthogonal to the intercept's.
            return layout.pack(0.0, layout.intercept(d) * data.intercept)
        self.budget.spend(1)
        at = data.loss, self._to_user(x), majorant_weight
        return self._mean(self._total(block_sums.hessian_times, *at, self._to_user(d)))

    def hessian_diagonal(self, x: Array, majorant_weight: float) -> Array:
        self.budget.spend(1)
        data = self.data
        at = data.loss, self._to_user(x), majorant_weight
        sums = self._total(block_sums.hessian_diagonal, *at, data.center)
        return self.layout.padded(np.maximum(sums, 0) * data.live / data.weight)

    def hessian(
        self,
        x: Array,
        majorant_weight: float,
        columns: Array,
        fraction: float,
        phase: float,
        single: bool,
    ) -> Array:
        """On some columns and then the intercept; see `GramRequest` for the other arguments."""
        self.budget.spend(fraction)
        data = self.data
        threads = self.budget.threads if data.store.undivided else 1
        request = GramRequest(columns, data.center, data.scale, fraction, phase, single, threads)
        H = self._total(block_sums.hessian, data.loss, self._to_user(x), majorant_weight, request)
        mean_squares = data.mean_squares[self.layout.variables_of(columns)]
        _columns.symmetrize(H, np.sqrt(mean_squares / data.weight))
        return H

    def take_columns(self, columns: Array, single: bool) -> list[Columns]:
        """One copy for each block."""
        self.budget.spend(1)
        center, scale = self.data.center[columns], self.data.scale[columns]
        return self._each(Block.take_columns, columns, center, scale, single)

    def conjugate(self, x: Array, d: Array, scaling: float) -> float:
        """f* at the dual point scaling * (l'(t) + l''(t) Z d), where t is the predictor at x."""
        data = self.data
        reads_X = bool(self.layout.coef(d).any())
        self.budget.spend(reads_X)
        threads = self.budget.threads if reads_X or data.n > THREADED_ROWS else 1
        arguments = data.loss, self._to_user(x), self._to_user(d), scaling
        return data.store.total(threads, block_sums.conjugate, *arguments) / data.weight

    def separates(self, x: Array) -> bool:
        return self._total(block_sums.misclassified, self._to_user(x)) == 0

    def losses_on(self, factors: Array, fits: list[tuple[Array, float]]) -> list[float]:
        """The mean loss of each (coef, intercept), with each row's weight times its factor."""
        data = self.data
        points = [data.layout.pack(coef, intercept) for coef, intercept in fits]
        store = data.store.reweighted(factors)
        weight, *sums = store.total(self.budget.threads, block_sums.losses, data.loss, points)
        if not weight:
            raise ValueError("sample_weight is zero on all the held-out rows of a fold")
        return [total / weight for total in sums]

    def null_intercept(self) -> float:
        """The best intercept when every coefficient is zero."""
        data, loss = self.data, self.data.loss
        if not data.intercept:
            return 0.0
        guess = loss.link(data.y_mean)
        if loss.link_is_exact and not data.store.has_offset:
            return guess
        from scipy.optimize import brentq

        def slope(intercept: float) -> float:
            total = self._total(block_sums.null_slope, loss, intercept)
            return float(np.clip(total, -1 / TINY, 1 / TINY))

        if slope(guess) == 0:
            return guess
        width = np.sqrt(data.t_variance) or 1.0
        while slope(guess - width) > 0 or slope(guess + width) < 0:
            width *= BRACKET_GROWTH
        return brentq(slope, guess - width, guess + width, xtol=np.spacing(width), disp=False)
