"""Multinomial, multi-task and Cox losses for the direct engine, on a copy of the working set's
columns.

The intercepts are kept optimal, so the driver sees a loss of the coefficients alone.
"""

from abc import ABC, abstractmethod
from functools import partial
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from prsmcore._checks import Array
from prsmcore._direct import Outgrown, shortest_step
from prsmcore._losses import Risks, Spread, settle_softmax
from prsmcore._rows import center_sums

from ..._base.floats import ROUNDING, SUM_ROUNDING, TINY, sum_rounding
from ..._base.linalg import tiles
from ..._design import Block
from ..._model import DataFit
from ..._model.joint import CoxFit, JointDataset, OutputsDataset, OutputsFit
from ..._model.joint.base import HALF_RANGE, mixture_gap
from ..._model.joint.output_sums import Bends, damped, offsets
from .gates import is_tall
from .grams import SampledGrams

SMALL_COPY = 1e6  # entries of a tall X, beyond which several tasks read it where it lies
SAMPLED_GRAM = 5e7  # multiply-adds, from which a sample repays its set-up

# The loss, its curvature, its slopes' size, what the proof's move adds to a gradient over its
# column's size, the terms of the predictor, and the loss's further rounding
Summary = tuple[float, float, float, float, float, float]


class FreeSystem(NamedTuple):
    """What a Newton step needs, on some variables and then on the intercepts."""

    H: Array
    heights: Array  # the largest entry of each one's column
    curvature: float  # at most, of any variable, over its column's mean square
    slopes: Array = np.empty(0)  # of the intercepts
    roundings: Array = np.empty(0)


class Source(ABC):
    intercepts: Array
    grams: SampledGrams  # asked for more rows after a matrix that was not exact
    exact = True
    copies = True  # the working set's columns, into Z

    def __init__(self, data: JointDataset, rows: Array, most_entries: float) -> None:
        self.data = data
        self.block = data.store.whole()
        self.rows = rows
        self.most_entries = most_entries
        self.held = np.empty(0, np.intp)
        self._hold(self.held)

    def _hold(self, variables: Array) -> None:
        lines, self.outputs = np.divmod(variables, self.data.outputs)
        columns, self.lines = np.unique(lines, return_inverse=True)
        if self.copies and len(columns) * len(self.rows) > self.most_entries:
            raise Outgrown("the fit uses more columns than are worth copying")
        if self.copies and not (len(self.held) and np.array_equal(columns, self.columns)):
            self.Z = self._centered(columns)
        self.columns: Array = columns
        self.held = variables.copy()
        self.magnitudes = self.data.magnitudes[variables]

    def _centered(self, columns: Array) -> Array:
        Z = self.block.centered(self.rows, columns, self.data.rows.center)
        Z *= self.data.rows.live[columns]
        return Z

    def _follow(self, variables: Array) -> None:
        if variables.tobytes() != self.held.tobytes():
            self._hold(variables)

    @abstractmethod
    def evaluate(self, variables: Array, values: Array) -> tuple[Array, Summary]:
        """The gradient on those variables, with the others at zero."""

    @abstractmethod
    def fill_gradient(self, out: Array) -> None:
        """Writes the whole gradient. Like the next two, it is at the latest evaluation."""

    @abstractmethod
    def gram(self, variables: Array, majorant_weight: float) -> Array: ...

    @abstractmethod
    def gap(self, scaling: float, root: float | None = None) -> float:
        """The loss's Fenchel gap at that multiple of its slopes, after a move of that length."""

    @abstractmethod
    def _free_system(self, variables: Array) -> FreeSystem: ...

    def moved_gap(
        self, scaling: float, variables: Array, residuals: Array, roundings: Array
    ) -> tuple[float, float]:
        """That gap once a Newton step has cancelled the free variables' residuals, and the spill.

        The step multiplies each probability by 1 + e, and e is at most the range of its predictor.
        """
        if not scaling:
            return np.inf, 0.0
        system = self._free_system(variables)
        residuals = np.append(residuals / scaling, system.slopes)
        roundings = np.append(roundings / scaling, system.roundings)
        length, height = shortest_step(system.H, self.data.n, residuals, roundings, system.heights)
        if not 2 * height <= HALF_RANGE:
            return np.inf, 0.0
        return self.gap(scaling, length), scaling * length * sqrt(system.curvature)

    def _free_columns(self, variables: Array) -> Array:
        columns = variables // self.data.outputs
        if self.copies:
            return self.Z[:, self.columns.searchsorted(columns)]
        return self._centered(columns)


class OutputsSource(Source, ABC):
    """Its `slopes` are times the rows' shares."""

    data: OutputsDataset
    slopes: Array
    size = 0.0  # of the predictors, where their terms do not tell it

    def __init__(self, f: OutputsFit, x: Array, most_entries: float, grams: SampledGrams) -> None:
        data = f.data
        super().__init__(data, np.arange(data.n), most_entries)
        self.grams, self.live = grams, 1.0 * data.rows.live
        self.intercepts = data.layout.coef(x)[data.columns * data.outputs :].copy()
        self.shares = self.block.sample_weights() / data.weight

    @abstractmethod
    def _settle(self, T: Array) -> tuple[float, float, float]:
        """Makes the intercepts optimal for predictors that lack them, and takes the slopes. Returns
        the loss, the slopes' size, and how far the intercepts may still be off."""

    def evaluate(self, variables: Array, values: Array) -> tuple[Array, Summary]:
        self._follow(variables)
        W = np.zeros((len(self.columns), self.data.outputs))
        W[self.lines, self.outputs] = values
        T = self._times(W)
        if self.block.offset is not None:
            T += offsets(self.block)
        before = self.intercepts.copy()
        loss, norm, move = self._settle(T)
        terms = np.abs(values) @ self.magnitudes + sum(map(abs, [*before, *self.intercepts]))
        if not loss < np.inf:  # a trial that overflows must not spoil the next
            self.intercepts[:] = before
        gradient = self._gradient()
        error = 0.0
        if self.data.is_restated:  # that rounds the intercepts, whose slopes add up to a move
            error = self.data.intercept_error(self.columns, W)
        further = error * (2 * move + error)
        return gradient, (loss, self.data.curvature_scale, norm, move, terms + self.size, further)

    def _times(self, W: Array) -> Array:
        if self.copies:
            return self.Z @ W
        whole = np.zeros((self.data.columns, self.data.outputs))
        whole[self.columns] = W * self.live[self.columns, None]
        return self.block.design.matmat(whole) - self.data.rows.center @ whole

    def _gradient(self) -> Array:
        if self.copies:
            return (self.Z.T @ self.slopes)[self.lines, self.outputs]
        gradient = np.empty(self.data.layout.size)
        self.fill_gradient(gradient)
        return gradient[self.held]

    def fill_gradient(self, out: Array) -> None:
        sums = self.block.design.rmatmat(self.slopes)
        center_sums(sums, self.slopes.sum(axis=0), self.data.rows.center, self.live, out)

    def _free_parts(self, variables: Array) -> tuple[Array, Array, Array, Array]:
        """The columns and the outputs of those variables and the intercepts, and the intercepts'
        slopes with their roundings."""
        count = len(self.intercepts)
        Z = np.hstack([self._free_columns(variables), np.ones((self.data.n, count))])
        outputs = np.append(variables % self.data.outputs, np.arange(count))
        slopes = self.slopes[:, :count]
        roundings = 4 * sum_rounding(len(Z)) * np.abs(slopes).sum(axis=0)
        return Z, outputs, slopes.sum(axis=0), roundings


class TasksSource(OutputsSource):
    """Theta moves by a combination of the columns, and its gap is half its squared distance from
    the residuals."""

    def __init__(self, f: OutputsFit, x: Array, most_entries: float, grams: SampledGrams) -> None:
        rows = f.data.rows
        self.copies = not is_tall(rows) or rows.cost.entries < SMALL_COPY
        self.of_rows = DataFit(rows, rows.layout, f.budget)
        super().__init__(f, x, most_entries, grams)

    def _settle(self, T: Array) -> tuple[float, float, float]:
        kept = self.shares > 0
        self.size = sqrt(self.shares[kept] @ np.einsum("ik,ik->i", T, T)[kept])
        T -= self.block.y
        T[~kept] = 0
        if len(self.intercepts):
            self.intercepts[:] = -self.shares @ T
            T += self.intercepts
        self.slopes = self.shares[:, None] * T
        self.norm = sqrt(np.vdot(self.slopes, T))
        self.move = 0.0
        if len(self.intercepts):
            rounding = sum_rounding(len(T)) * sqrt(T.shape[1]) * self.norm
            self.move = float(np.abs(self.slopes.sum(axis=0)).sum()) + rounding
        return self.norm**2 / 2, self.norm, self.move

    def gram(self, variables: Array, majorant_weight: float) -> Array:
        """The one that all the tasks share, with a line for each whole row of those variables."""
        self._follow(variables)
        if self.copies:
            G = self._gram(self.Z)
        else:
            G = self.of_rows.gram(Block.sample_weights, self.columns, 1, 0, False)
        lines = self.lines[:: self.data.outputs]
        return G[lines[:, None], lines]

    def _gram(self, Z: Array) -> Array:
        Z = Z * np.sqrt(self.shares)[:, None]
        return Z.T @ Z

    def _free_system(self, variables: Array) -> FreeSystem:
        Z, outputs, slopes, roundings = self._free_parts(variables)
        H = self._gram(Z) * (outputs == outputs[:, None])
        return FreeSystem(H, np.zeros(len(H)), 1, slopes, roundings)

    def gap(self, scaling: float, root: float | None = None) -> float:
        moved = scaling * (self.move if root is None else root)
        return (moved + (1 - scaling + ROUNDING) * self.norm) ** 2 / 2


class SoftmaxSource(OutputsSource):
    def _settle(self, T: Array) -> tuple[float, float, float]:
        self.pi = T
        self.slopes, self.loss, self.divergence, norm, self.move = settle_softmax(
            T, self.block.y, self.shares, self.intercepts
        )
        return self.loss, 2 * norm, min(self.move, 1)

    def gram(self, variables: Array, majorant_weight: float) -> Array:
        """The intercepts follow the coefficients, which leaves their Schur complement."""
        self._follow(variables)
        size, free = len(variables), len(self.intercepts)
        a = damped(self.pi, self.block.y, majorant_weight) * self.shares[:, None]
        if len(a) * (size + free) ** 2 > SAMPLED_GRAM:
            G = self._sampled_gram(variables, a * self.data.weight)
        else:
            Z = np.ones((len(a), size + free))
            Z[:, :size] = self.Z[:, self.lines]
            G, self.exact = Bends(a, True).gram(Z, np.append(self.outputs, np.arange(free))), True
        own = G[size:, size:] + (SUM_ROUNDING * G.trace() + TINY) * np.eye(free)
        return G[:size, :size] - G[:size, size:] @ np.linalg.solve(own, G[size:, :size])

    def _sampled_gram(self, variables: Array, a: Array) -> Array:
        chosen = np.append(variables, np.arange(self.data.p - len(self.intercepts), self.data.p))
        ordered = np.sort(np.append(chosen, self.data.p))
        H, self.exact = self.grams.form(a, ordered, partial(Bends, couples=True))
        places = np.searchsorted(ordered, chosen)
        return H[places].take(places, 1)

    def _free_system(self, variables: Array) -> FreeSystem:
        Z, outputs, slopes, roundings = self._free_parts(variables)
        H = Bends(self.pi * self.shares[:, None], True).gram(Z, outputs)
        return FreeSystem(H, np.abs(Z[self.shares > 0]).max(axis=0), 1 / 4, slopes, roundings)

    def gap(self, scaling: float, root: float | None = None) -> float:
        if root is None:
            root = self.move if self.move <= HALF_RANGE else np.inf
        return mixture_gap(scaling, root, self.loss, self.divergence)


class CoxSource(Source):
    intercepts = np.empty(0)

    def __init__(self, f: CoxFit, x: Array, most_entries: float, grams: SampledGrams) -> None:
        super().__init__(f.data, f.data.timeline.order, most_entries)
        self.f = f

    def evaluate(self, variables: Array, values: Array) -> tuple[Array, Summary]:
        self._follow(variables)
        data, w = self.f.data, np.empty(len(values))
        w[self.lines] = values
        self.risks = risks = Risks(data.timeline.sets, self.Z @ w + data.offsets)
        norm, terms = 4 * sqrt(risks.squares / data.weight), np.abs(values) @ self.magnitudes
        loss, error = risks.excess / data.weight, self.f.sum_error(risks.size)
        gradient = (risks.slopes @ self.Z)[self.lines] / data.weight
        return gradient, (loss, data.curvature_scale, norm, 0, terms + risks.size, error)

    def fill_gradient(self, out: Array) -> None:
        out[:] = self.f.transposed(self.risks.slopes)

    def gram(self, variables: Array, majorant_weight: float) -> Array:
        self._follow(variables)
        return self._hessian(self.Z)[self.lines[:, None], self.lines]

    def _hessian(self, Z: Array) -> Array:
        size = Z.shape[1]
        spread, G = Spread(self.risks, 1), np.zeros((size, size))
        means = spread.first_means(size)
        for start, stop in tiles(len(Z), size + 1):
            V = spread.fold(start, Z[start:stop], means)
            G += V.T @ V
        return G / self.data.weight

    def _free_system(self, variables: Array) -> FreeSystem:
        Z = np.ascontiguousarray(self._free_columns(variables))
        timeline = self.f.data.timeline
        most_expected = 1 + timeline.by_row(self.risks.slopes / timeline.weights).max()
        return FreeSystem(self._hessian(Z), np.abs(Z).max(axis=0), most_expected)

    def gap(self, scaling: float, root: float | None = None) -> float:
        loss, divergence = (
            v / self.data.weight for v in (self.risks.excess, self.risks.divergence)
        )
        return mixture_gap(scaling, root or 0.0, loss, divergence)


def source_for(f: Any, x: Array, most_entries: float, grams: SampledGrams) -> Source:
    loss = f.data.loss
    kind = CoxSource if loss.censored else SoftmaxSource if loss.couples else TasksSource
    return kind(f, x, most_entries, grams)
