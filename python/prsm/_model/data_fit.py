"""The loss as a function f of the solver's variables, whatever holds the rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import sqrt
from typing import Any

import numpy as np

from prsmcore import _rows
from prsmcore._base import loss_rounding
from prsmcore._checks import Array
from prsmcore._machine import cores

from .._base.budget import Budget
from .._base.floats import EPSILON, TINY, sum_rounding
from .._base.layout import Layout
from .._design import Block, Columns, GramRequest
from .._design.gram import carry_on
from . import block_sums
from .dataset import Dataset
from .row_values import (
    AnchoredRows,
    Curvatures,
    KeptSlopes,
    PredictedSlopes,
    RowWeights,
    SquaredRooms,
)

THREADED_ROWS = 10_000  # from here, a thread pays even on a sum that does not read X
THREADED_GRAM = 3e6  # and on this many products of gathered entries
BRACKET_GROWTH = 4  # reaches any offset in a few passes


@dataclass(frozen=True)
class Snapshot:
    x: Array
    loss: float
    gradient: Array
    curvature: float  # the mean of the rows' second derivatives
    slopes: KeptSlopes | None = None  # that stand for the loss's own, in those two and in a proof


@dataclass(frozen=True)
class RowDual:
    """A dual variable for each row, scaling * theta, with its mean Z' theta."""

    theta: Any  # a recipe, which its own fit follows
    gradient: Array
    norm: float  # at least its root mean square
    scaling: float = 1.0

    def scaled(self, s: float) -> "RowDual":
        return RowDual(self.theta, s * self.gradient, s * self.norm, s * self.scaling)


class DataFit:
    """The weighted mean loss on centred columns, for one solve, whose budget pays for its passes.

    The loss is counted from its least value, which the dataset knows.
    """

    def __init__(self, data: Dataset, layout: Layout, budget: Budget) -> None:
        self.data = data
        self.layout = layout
        self.budget = budget
        self._to_user = data.centering.to_user
        self._averaging = data.live / data.weight  # a constant column has no gradient

    def _total(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self.data.store.total(self.budget.threads, function, *arguments)

    def _pass(self, function: Callable[..., Any], *arguments: Any) -> Any:
        self.budget.spend(1)
        return self._total(function, *arguments)

    def _light_total(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Adds up a function of the blocks that does not read X."""
        return self.data.store.total(self._threads_for(0), function, *arguments)

    def _threads_for(self, width: int) -> int:
        """The threads for a sum that forms a Gram matrix of this width, if any."""
        n = self.data.n
        return self.budget.threads if n > THREADED_ROWS or n * width**2 > THREADED_GRAM else 1

    def _each(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        return self.data.store.each(self.budget.threads, function, *arguments)

    def _mean(self, sums: Array) -> Array:
        mean = self.data.centering.centered_sums(sums)
        mean *= self._averaging
        return self.layout.padded(mean)

    def evaluate(self, x: Array) -> Snapshot:
        sums = self._pass(block_sums.sweep, self.data.loss, self._to_user(x))
        loss, curvature = (sums[-2:] / self.data.weight).tolist()
        return Snapshot(x, loss, self._mean(sums), curvature)

    def predictor_rounding(self, x: Array, size: float) -> float:
        """The rounding of the rows' predictors at x, given their size, in root mean square."""
        data, layout = self.data, self.layout
        terms = np.abs(layout.coef(x)) @ data.magnitudes + abs(layout.intercept(x))
        return float(EPSILON * (terms + size + abs(data.t_mean)))

    def slope_scale(self, loss: float) -> float:
        """About the root mean square of the rows' slopes, at this mean loss."""
        return sqrt(2 * self.data.curvature_scale * abs(loss))  # the user's own may be negative

    def rounding(self, snapshot: Snapshot) -> float:
        """How much of a loss may be rounding: of its sum, and of the predictor inside it."""
        predictor = self.predictor_rounding(snapshot.x, sqrt(self.data.t_variance))
        return loss_rounding(abs(snapshot.loss), predictor, self.data.curvature_scale)

    def intercept_error(self, x: Array) -> float:
        """The rounding from restating the intercept for the user's rows, if those are shifted."""
        return abs(self.data.intercept_change(x)) * (1 + EPSILON)

    def intercept_rounding(self, snapshot: Snapshot) -> float:
        """What that error may add to the loss."""
        error = self.intercept_error(snapshot.x)
        if not error:
            return 0.0
        # The slope at the stored rows is itself known only up to its rounding and the predictor's.
        error += self.predictor_rounding(snapshot.x, sqrt(self.data.t_variance))
        slopes = abs(snapshot.gradient) + self.gradient_rounding(self.slope_scale(snapshot.loss))
        slope = float(self.layout.intercept(slopes))
        curvature = self.data.loss.max_curvature
        if curvature == np.inf:  # a log link's
            curvature = snapshot.curvature * float(np.exp(error))
        return error * (slope + curvature * error / 2)

    def predictor(self, x: Array) -> Array:
        """The predictor of every row, for the methods that sample rows."""
        return np.concatenate(self._each(Block.predictor, self._to_user(x)))

    def row_norms(self, scale: Array) -> Array:
        """The squared norm of each centred row, its columns multiplied by `scale`."""
        self.budget.spend(1)
        return np.concatenate(self._each(Block.row_norms, self.data.center, scale))

    def take_columns(self, columns: Array, single: bool) -> list[Columns]:
        """Copies those columns, once for each block."""
        self.budget.spend(1)
        center, scale = self.data.center[columns], self.data.scale[columns]
        return self._each(Block.take_columns, columns, center, scale, single)

    # The mean Gram matrix Z' diag(weights) Z, which under the curvatures is the Hessian

    def curvatures(self, x: Array, majorant_weight: float = 0.0) -> Any:
        return Curvatures(self.data.loss, self._to_user(x), majorant_weight)

    def row_weights(self, weights: RowWeights) -> list[Array]:
        """The rows' weights in a mean, as one vector for each block."""
        each = self.data.store.each(self._threads_for(0), block_sums.row_weights, weights)
        return [h / self.data.weight for h in each]

    def mean_weight(self, weights: RowWeights) -> float:
        return self._light_total(block_sums.total_weight, weights) / self.data.weight

    def gram_times(self, weights: RowWeights, d: Array) -> Array:
        return self._mean(self._pass(block_sums.gram_times, weights, self._to_user(d)))

    def gram_form(self, weights: RowWeights, d: Array) -> float:
        """d' G d, as a sum of squares, which stays accurate near a null direction."""
        live = self.layout.fitted(d) * self.data.live
        return self._pass(block_sums.gram_form, weights, self._to_user(live)) / self.data.weight

    def gram_diagonal(self, weights: RowWeights) -> Array:
        data = self.data
        sums = self._pass(block_sums.gram_diagonal, weights, data.center)
        return self.layout.padded(np.maximum(sums, 0) * data.live / data.weight)

    def gram(
        self, weights: RowWeights, columns: Array, fraction: float, phase: float, single: bool
    ) -> Array:
        """The mean Gram matrix of some columns and then the intercept; see `GramRequest`."""
        self.budget.spend(fraction)
        data = self.data
        sharing = (cores(), self.budget.threads) if data.store.undivided else (1, 1)
        request = GramRequest(columns, data.center, data.scale, fraction, phase, single, *sharing)
        if not data.store.has_entries:
            request = replace(request, check=self.budget.check)
        G = data.store.total(self._threads_for(len(columns)), block_sums.gram, weights, request)
        _rows.symmetrize(G, self._units(columns))
        return G

    def gram_price(self, columns: Array, size: int) -> tuple[float, int]:
        """What a row costs in that matrix of `size` variables, and for how many it is sampled."""
        return self.data.cost.gram_row(len(columns), size), size

    @property
    def _check(self) -> Callable[[], None]:
        return self.budget.check if self.data.store.in_process else carry_on

    def triangle(self, weights: RowWeights, columns: Array) -> Array:
        """An upper triangular R whose R'R is that matrix, by a QR of the rows."""
        self.budget.spend(1)
        request = GramRequest(columns, self.data.center, self.data.scale, check=self._check)
        return self._total(block_sums.triangle, weights, request).R * self._units(columns)

    def _units(self, columns: Array) -> Array:
        """The factors that undo the columns' standardising, and make a sum over the rows a mean."""
        return np.sqrt(self.data.mean_squares[self.layout.variables_of(columns)] / self.data.weight)

    # Dual points and rays

    def dual(self, snapshot: Snapshot, step: Array) -> RowDual:
        """The slopes that a Newton step from the snapshot predicts."""
        data, layout = self.data, self.layout
        if snapshot.slopes:
            moved = self._to_user(step) if np.count_nonzero(step) else None
            return self._summed(replace(snapshot.slopes, step=moved))
        theta = PredictedSlopes(data.loss, self._to_user(snapshot.x), self._to_user(step))
        if data.loss.quadratic and not np.count_nonzero(layout.coef(step)):
            # The centred columns are orthogonal to the intercept's, which spares the pass.
            shift = layout.intercept(step) * data.intercept
            gradient = snapshot.gradient + layout.pack(0.0, shift)
            return RowDual(theta, gradient, self.slope_scale(snapshot.loss) + abs(shift))
        if data.loss.max_curvature < np.inf and not np.count_nonzero(step):
            # A row's squared slope is at most twice its excess loss, times the largest curvature.
            norm = sqrt(2 * data.loss.max_curvature * snapshot.loss)
            return RowDual(theta, snapshot.gradient, norm)
        return self._summed(theta)

    def _summed(self, theta: RowWeights) -> RowDual:
        sums = self._pass(block_sums.dual_sums, theta)
        return RowDual(theta, self._mean(sums), sqrt(sums[-1] / self.data.weight))

    def gradient_rounding(self, norm: float) -> Array:
        """The rounding of each entry of Z' theta, for a theta of this root mean square.

        By Cauchy and Schwarz, its terms are at most `norm` times the uncentred column's.
        """
        return self.layout.padded(sum_rounding(self.data.n) * norm * self.data.term_sizes)

    def rooms(self, theta: RowDual, cap: float) -> Any:
        """The weights of the metric in which a proof moves theta, each row by at most `cap`."""
        return SquaredRooms(self.data.loss, theta.theta, theta.scaling, cap, self.data.weight)

    def room_lengths(self, rooms: Any) -> Array:
        """Bounds the length of each column in the metric of the rooms:

        |diag(shares * rooms) Z_j| <= cap sqrt(the largest share) rms(Z_j)
        """
        data = self.data
        cap = rooms.cap * data.store.size_margin
        return cap * np.sqrt(data.heaviest_share * self.layout.padded(data.mean_squares))

    def fenchel_sums(self, x: Array, rooms: Any, reach: float) -> list[float]:
        """See `prsmcore._losses.fenchel_sums`."""
        return self._light_total(block_sums.fenchel_sums, self._to_user(x), rooms, reach).tolist()

    def without_terms_below(self, least: float, at: Array) -> "DataFit":
        """The loss without the terms that are so small at that point, which is nowhere higher. A
        row of one output keeps its term, because its theta can be put on the end of its range."""
        return self

    def anchored(self, x: Array, negligible: float) -> tuple["DataFit", Any]:
        """A fit and the weights of its Gram matrix, which sees all but the terms that x has sent
        below that loss."""
        return self, AnchoredRows(self.data.loss, self._to_user(x), negligible)

    def ray_sums(self, ray: Array) -> list[float]:
        """See `block_sums.ray_sums`."""
        sums = self._total(block_sums.ray_sums, self.data.loss, self._to_user(ray))
        return (sums / self.data.weight).tolist()

    def separates(self, ray: Array) -> bool:
        """Whether the loss of every row falls for ever along it."""
        return self.ray_sums(ray)[-1] == 0

    def far_slope(self, ray: Array, least: float) -> float:
        """How fast the loss rises in the end along it, where a move up to `least` is none."""
        total = self._total(block_sums.far_slope, self.data.loss, self._to_user(ray), least)
        return total / self.data.weight

    # Before and after a solve

    def losses_on(self, factors: Array, fits: list[tuple[Array, float]]) -> list[float]:
        """The mean loss of each (coef, intercept), with each row's weight times its factor."""
        data = self.data
        used = np.zeros(data.p, bool)
        for coef, _ in fits:
            used |= coef != 0
        columns = np.flatnonzero(used)
        coefs = np.array([coef[columns] for coef, _ in fits])
        intercepts = np.array([intercept + data.level(coef) for coef, intercept in fits])
        store = data.store.reweighted(factors)
        points = data.loss, columns, coefs, intercepts
        return self._held_out(store.total(self.budget.threads, block_sums.losses, *points))

    def added_losses(self, train: Array, test: Array, fits: list[tuple[Array, Any]]) -> list[float]:
        """What the held-out rows add to each fit's loss on the training rows, over their weight.
        For a sum over rows, that is their own mean loss."""
        return self.losses_on(test, fits)

    @staticmethod
    def _held_out(totals: Array) -> list[float]:
        weight, *sums = totals
        if not weight:
            raise ValueError("sample_weight is zero on all the held-out rows of a fold")
        return [total / weight for total in sums]

    def start(self, coef: Array | float) -> Array:
        known, key = self.data.null_levels, self.data.loss.cache_key
        if key not in known:
            known[key] = self._null_intercept()
        return self.layout.pack(coef, known[key])

    def _null_intercept(self) -> float:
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
