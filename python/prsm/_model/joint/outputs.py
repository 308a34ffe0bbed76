"""The multinomial and the multi-task loss, as functions of a flattened coefficient matrix."""

import copy
from dataclasses import replace
from math import comb, sqrt
from typing import Any

import numpy as np

from prsmcore._checks import Array

from ..._base.floats import EPSILON, ROUNDING
from ..._base.limits import refuse_beyond_memory
from ..._base.notices import warn
from ..._design import GramRequest, Store
from ..._design.levels import IDENTIFIER_ROWS, IDENTIFIER_SHARE
from ..._losses.outputs import OutputsLoss
from ..data_fit import RowDual, Snapshot
from ..dataset import Dataset, lowered_store
from . import output_grams as grams
from . import output_sums as sums
from .base import HALF_RANGE, JointDataset, JointFit, mixture_gap

MATRICES = 3  # of rows by classes, that even the shortest fit holds at once


class OutputsDataset(JointDataset):
    """Softmax ignores a shift of all the outputs, so its last intercept is held at zero."""

    loss: OutputsLoss

    def __init__(
        self, store: Store, loss: OutputsLoss, intercept: bool, threads: int | None = None
    ) -> None:
        rows = Dataset(store, loss, intercept, threads)
        outputs = len(store.classes) if store.classes is not None else np.shape(store.inputs().y)[1]
        if store.classes is not None:
            _check_class_count(store, outputs, rows.p)
        mean, variance, offset = _target_moments(rows, outputs)
        if intercept and (lowered := lowered_store(rows.store, loss, rows.weight, mean, variance)):
            rows = Dataset(lowered, loss, intercept, threads)
            mean, variance, offset = _target_moments(rows, outputs)
        super().__init__(rows, outputs, (outputs - loss.couples) * intercept)
        if store.classes is None:
            self.curvature_scale = 1.0
            self.t_mean, self.t_variance = sqrt(mean @ mean), float(variance.sum())
            self.null_intercepts = mean - offset
            return
        for label in store.classes[mean == 0].tolist():
            raise ValueError(
                f"the class {label!r} of y has no row among the rows of positive sample_weight"
            )
        self.curvature_scale = float(variance.mean())
        self.null_intercepts = np.log(mean) - offset

    def reweighted(self, factors: Array, threads: int | None) -> "OutputsDataset":
        return OutputsDataset(
            self.store.reweighted(factors), self.loss, self.rows.intercept, threads
        )

    def matrix(self, x: Array) -> Array:
        W = np.zeros((self.columns + 1, self.outputs))
        self.variables_of(W)[:] = self.layout.coef(x)
        W[-1] -= self.rows.center @ W[:-1]
        return W

    def of_matrix(self, W: Array) -> Array:
        return self.layout.pack(self.variables(W[:-1].ravel(), W[-1] + self.rows.center @ W[:-1]))

    def variables(self, coef: Array | float, intercepts: Array) -> Array:
        """Packs the coefficients and the centred columns' intercepts into the variables."""
        W = np.empty((self.columns + 1, self.outputs))
        W[:-1].ravel()[:] = coef
        W[-1] = intercepts - intercepts[-1] * self.loss.couples
        return self.variables_of(W)

    def _levels(self, coef: Array) -> Array:
        columns = coef.reshape(-1, self.outputs).T
        return np.array([self.rows.level(column, k) for k, column in enumerate(columns)])

    def intercept_error(self, columns: Array | slice, W: Array) -> float:
        """The rounding of the user's intercepts, for those coefficients on those columns."""
        store = self.store
        sizes = np.abs(store.y_origin) + np.abs(store.offset_origin)
        if store.origin is not None:
            sizes = sizes + 4 * abs(store.origin[columns]) @ abs(W)
        return EPSILON * float(np.linalg.norm(sizes))

    def user_fit(self, x: Array) -> tuple[Array, Array]:
        return self._restated(self.layout.coef(x) + 0.0)  # no negative zeros

    def user_fits(self, coefs: Array, intercepts: Array) -> list[tuple[Array, Any]]:
        coefs += 0.0
        return [self._restated(variables) for variables in coefs]

    def _restated(self, variables: Array) -> tuple[Array, Array]:
        """A view of the coefficients, and the user's intercepts, which under softmax sum to 0."""
        size = self.columns * self.outputs
        coef, intercepts = variables[:size], np.zeros(self.outputs)
        intercepts[: self.p - size] = variables[size:]
        intercepts -= self.rows.center @ coef.reshape(-1, self.outputs)
        if self.is_restated:
            intercepts -= self._levels(coef)
        return coef, intercepts - intercepts.sum() * (self.loss.couples / self.outputs)

    def from_user(self, coef: Array, intercept: Any) -> tuple[Array, float]:
        at_center = (
            intercept + self._levels(coef) + self.rows.center @ coef.reshape(-1, self.outputs)
        )
        return self.variables(coef, at_center), 0.0


def _target_moments(rows: Dataset, outputs: int) -> tuple[Array, Array, Array]:
    """Each output's mean target, its variance, and its mean offset."""
    mean, _, offset = rows.store.total(1, sums.target_sums, rows.loss, outputs, 0.0) / rows.weight
    variance = rows.store.total(1, sums.target_sums, rows.loss, outputs, mean)[1] / rows.weight
    return mean, variance, offset


def _check_class_count(store: Store, count: int, columns: int) -> None:
    remedy = "if y is continuous, use a regression loss"
    rows = store.n if store.local else store.n / store.block_count
    numbers = MATRICES * count * (rows + columns)
    refuse_beyond_memory(numbers, f"the {count:,} classes of y in {store.n:,} rows", remedy)
    if store.n >= IDENTIFIER_ROWS and count > IDENTIFIER_SHARE * store.n:
        warn(f"y has {count:,} classes in {store.n:,} rows; {remedy}")


class OutputsFit(JointFit):
    data: OutputsDataset

    def _shaped(self, totals: Array) -> Array:
        return self.spread(totals.reshape(-1, self.data.outputs))

    def start(self, coef: Array | float) -> Array:
        return self.layout.pack(self.data.variables(coef, self.data.null_intercepts))

    def evaluate(self, x: Array) -> Snapshot:
        totals = self._pass(sums.sweep, self.data.loss, self.data.matrix(x))
        loss, curvature = (totals[-2:] / self.data.weight).tolist()
        return Snapshot(x, loss, self._shaped(totals[:-2]), curvature)

    def predictor(self, x: Array) -> Array:
        return np.vstack(self._each(sums.predictors, self.data.loss, self.data.matrix(x)))

    def intercept_error(self, x: Array) -> float:
        return self.data.intercept_error(slice(None), self.data.matrix(x)[:-1])

    def intercept_rounding(self, snapshot: Snapshot) -> float:
        error = self.intercept_error(snapshot.x)
        slopes = self.layout.coef(snapshot.gradient)[self.data.columns * self.data.outputs :]
        return error * (2 * float(np.abs(slopes).sum()) + error)

    def curvatures(self, x: Array, majorant_weight: float = 0.0) -> sums.OutputCurvatures:
        return sums.OutputCurvatures(self.data.loss, self.data.matrix(x), majorant_weight)

    def gram_times(self, weights: Any, d: Array) -> Array:
        return self._shaped(self._pass(sums.gram_times, weights, self.data.matrix(d)))

    def gram_form(self, weights: Any, d: Array) -> float:
        step = self.data.matrix(self.layout.fitted(d) * self.data.live)
        return self._pass(sums.gram_form, weights, step) / self.data.weight

    def gram_diagonal(self, weights: Any) -> Array:
        data = self.data
        squares = data.variables_of(self._pass(sums.gram_diagonal, weights, data.rows.center))
        return self.layout.pack(np.maximum(squares, 0) * data.layout.coef(data.live) / data.weight)

    def gram(
        self, weights: Any, columns: Array, fraction: float, phase: float, single: bool
    ) -> Array:
        self.budget.spend(fraction)
        data = self.data
        # The proof's bound on an exact matrix's rounding knows of no centring after the sums.
        exact = fraction == 1 and not single
        sample = replace(self._request(columns), fraction=fraction, phase=phase, single=single)
        request = replace(sample, centers_first=exact)
        G = np.empty((0, 0))
        if len(columns) and self._by_pairs(columns):
            pairs = grams.pairs_of(request, data.outputs, data.loss.couples)
            flat = self._total(grams.plain_grams, weights, pairs, request)
            G = grams.assembled(flat, pairs, request, data.loss.couples)
        elif len(columns):
            G = self._total(grams.gram_at_once, weights, request)
        G *= data.live[columns, None] / data.weight
        return self._bordered(G, columns)

    def own_grams(self, weights: Any, columns: Array, fraction: float, phase: float) -> list[Array]:
        """Roughly, the blocks of that matrix among the variables of each output."""
        self.budget.spend(fraction)
        data = self.data
        lines, output = np.divmod(columns, data.outputs)
        owns = [lines[output == k] for k in range(data.outputs)]
        each = [own[own < data.columns] for own in owns]
        request = replace(self._request(columns), fraction=fraction, phase=phase, single=True)
        flat = self._total(grams.own_grams, weights, each, request)
        squares = grams.unflattened(flat, each, request.scale)
        live = [data.rows.live[own] / sqrt(data.weight) for own in owns]
        return [G[: len(v), : len(v)] * v * v[:, None] for G, v in zip(squares, live)]

    def _request(self, columns: Array) -> GramRequest:
        return GramRequest(columns, self.data.rows.center, self.data.rows.scale, check=self._check)

    def _by_pairs(self, columns: Array) -> bool:
        data = self.data
        if not data.loss.couples:
            return data.n * len(columns) ** 2 > sums.FEW_PRODUCTS
        return grams.pairs_pay(data.n, len(columns), data.outputs)

    def gram_price(self, columns: Array, size: int) -> tuple[float, int]:
        data = self.data
        if not self._by_pairs(columns):
            return super().gram_price(columns, size)
        width, count = len(np.unique(columns // data.outputs)), 1
        if data.loss.couples:
            width, count = min(width, 2 * size // data.outputs), comb(data.outputs, 2)
        return count * data.rows.cost.gram_row(width, width + 1), width + 1

    def triangle(self, weights: Any, columns: Array) -> Array:
        self.budget.spend(1)
        request, R = self._request(columns), np.empty((0, 0))
        if len(columns):
            pairs = grams.pairs_of(request, self.data.outputs, self.data.loss.couples)
            R = self._total(grams.triangle, weights, pairs, request).R
        return self._bordered(R / sqrt(self.data.weight), columns)

    def dual(self, snapshot: Snapshot, step: Array) -> RowDual:
        data = self.data
        theta = data.matrix(snapshot.x), data.matrix(step)
        if not step.any():  # a row's squared slopes add up to at most twice its loss
            return RowDual(theta, snapshot.gradient, 2 * sqrt(2 * snapshot.loss))
        totals = self._pass(sums.dual_sums, data.loss, *theta)
        return RowDual(theta, self._shaped(totals[:-1]), 2 * sqrt(totals[-1] / data.weight))

    def rooms(self, theta: RowDual, cap: float) -> sums.Rooms:
        loss, (W, step) = self.data.loss, theta.theta
        cap = theta.scaling * min(cap, HALF_RANGE) if loss.couples else cap
        return sums.Rooms(loss, W, step, theta.scaling, cap, self.data.weight)

    def fenchel_sums(self, x: Array, rooms: Any, reach: float) -> list[float]:
        totals = self._total(sums.fenchel_sums, rooms) / self.data.weight
        squares, loss, divergence, size = totals.tolist()
        s, moved = rooms.scaling, rooms.cap * reach
        if self.data.loss.couples:
            root = sqrt(squares) + (moved / s if moved else 0) + ROUNDING * sqrt(loss)
            return [mixture_gap(s, root, loss, divergence), 0.0, size]
        distance = s * sqrt(squares) + moved + (1 - s + ROUNDING) * sqrt(2 * loss)
        return [distance * distance / 2, 0.0, size]

    def without_terms_below(self, least: float, at: Array) -> "OutputsFit":
        data = copy.copy(self.data)
        data.loss = copy.copy(data.loss)
        data.loss.vanishing = data.matrix(at), least
        return OutputsFit(data, self.layout, self.budget)

    def anchored(self, x: Array, negligible: float) -> tuple["OutputsFit", Any]:
        return self, sums.AnchoredClasses(self.data.loss, self.data.matrix(x), negligible)

    def ray_sums(self, ray: Array) -> list[float]:
        return (self._total(sums.ray_sums, self.data.matrix(ray)) / self.data.weight).tolist()

    def far_slope(self, ray: Array, least: float) -> float:
        data = self.data
        return self._total(sums.far_slope, data.loss.couples, data.matrix(ray), least) / data.weight

    def losses_on(self, factors: Array, fits: list[tuple[Array, Any]]) -> list[float]:
        data = self.data
        Ws = [data.matrix(data.from_user(*fit)[0]) for fit in fits]
        store = data.store.reweighted(factors)
        return self._held_out(store.total(self.budget.threads, sums.losses, data.loss, Ws))
