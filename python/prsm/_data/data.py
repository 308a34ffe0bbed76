"""The loss as a function of the solver's variables, whatever holds the rows."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from prsmcore import _columns, _threads
from prsmcore._checks import Array

from .._losses import Loss
from .block import Block
from .gram import Sample
from .stores import Store


@dataclass(frozen=True)
class Snapshot:
    x: Array
    loss: float
    gradient: Array
    curvature: float  # the mean of the rows' second derivatives


class Data:
    """The weighted mean loss at x = (coefficients, intercept, any auxiliary variables).

    With an intercept, the columns are centred implicitly: x[p] is the prediction at their mean.
    Without one, x[p] multiplies a column of zeros.
    """

    def __init__(self, store: Store, loss: Loss, intercept: bool, has_offset: bool) -> None:
        self.store, self.loss, self.intercept, self.has_offset = store, loss, intercept, has_offset
        self.threads, self.passes = _threads.cores(), 0.0

        moments = self._total(Block.moments)
        self.n, self.p = moments.rows, len(moments.mean) - 1
        self.entries, self.sparse, self.weight = moments.entries, moments.sparse, moments.weight
        if not 0 < self.weight < np.inf:
            raise ValueError("sample_weight is zero for all rows, or its sum overflows")
        mean, variance = moments.mean, moments.squares / self.weight
        magnitudes = np.abs(mean) + np.sqrt(variance)
        if not magnitudes.max() < 1e150:
            name = "y" if magnitudes[:-1].max() < 1e150 else "X"
            raise ValueError(f"{name} contains NaN or infinity, or values beyond 1e150")
        self.y_mean, self.y_variance = float(mean[-1]), float(variance[-1])
        if loss.classifies and abs(self.y_mean) >= 1:
            raise ValueError("y has only one class among the rows of positive sample_weight")
        if loss.counts and intercept and self.y_mean <= 0:
            raise ValueError(f"y is all zero: the {loss.name} loss has no finite best intercept")

        self.center = mean[:-1] if intercept else np.zeros(self.p)
        # The mean square of each centred column, and then of the intercept's.
        self.spread = np.append(variance[:-1] + (mean[:-1] - self.center) ** 2, float(intercept))
        self.live = self.spread > 0
        self._averaging = self.live / self.weight  # a constant column has no gradient
        self.scale = 1 / np.sqrt(np.where(self.live, self.spread, 1)[:-1])
        self.magnitudes = magnitudes[:-1]
        self.curvature = loss.curvature(self.y_mean, self.y_variance, loss.threshold)

    def session(self, threads: int | None) -> "Data":
        """A view with its own threads and count of passes, so that solves can share the data."""
        view = copy.copy(self)
        view.threads, view.passes = threads or _threads.cores(), 0.0
        return view

    def reweighted(self, factors: Array) -> "Data":
        return Data(self.store.reweighted(factors), self.loss, self.intercept, self.has_offset)

    def losses_on(self, factors: Array, points: list[Array]) -> list[float]:
        """The mean loss at each uncentred point, with each row's weight times its factor."""
        weight, *sums = self.store.reweighted(factors).total(self.threads, Block.losses, points)
        if not weight:
            raise ValueError("sample_weight is zero on all the held-out rows of a fold")
        return [total / weight for total in sums]

    def targets(self) -> Array:
        return np.concatenate(self._total(Block.listed, Block.targets))

    def _total(self, method: Callable[..., Any], *arguments: Any) -> Any:
        return self.store.total(self.threads, method, *arguments)

    def uncentered(self, x: Array) -> Array:
        """The coefficients and the user's intercept."""
        raw = x[: self.p + 1].copy()
        raw[-1] = raw[-1] - self.center @ raw[:-1] if self.intercept else 0
        return raw

    def centered(self, coef: Array, intercept: float) -> Array:
        return np.append(coef, intercept + self.center @ coef if self.intercept else 0)

    def _mean_gradient(self, sums: Array, size: int) -> Array:
        p, gradient = self.p, np.zeros(size)
        gradient[: p + 1] = sums[: p + 1]
        if self.intercept:
            gradient[:p] -= self.center * sums[p]
        gradient[: p + 1] *= self._averaging
        return gradient

    def evaluate(self, x: Array) -> Snapshot:
        self.passes += 1
        sums = self._total(Block.sweep, self.uncentered(x))
        loss, curvature = (sums[-2:] / self.weight).tolist()
        return Snapshot(x, loss, self._mean_gradient(sums, len(x)), curvature)

    def rounding(self, point: Snapshot) -> float:
        """How much of a loss may be rounding: of its sum, and of the margins inside it."""
        w, loss = point.x[: self.p], abs(point.loss) + self.loss.counts * point.curvature
        margin = np.abs(w) @ self.magnitudes + abs(point.x[self.p])
        return float(1e-13 * loss + 1e-15 * margin * np.sqrt(2 * self.curvature * loss))

    def margins(self, x: Array) -> Array:
        """Every row's prediction at x, for the methods that sample rows."""
        return np.concatenate(self._total(Block.listed, Block.margins, self.uncentered(x)))

    def row_norms(self, scale: Array) -> Array:
        """The squared norm of each centred row, its columns multiplied by `scale`."""
        return np.concatenate(self._total(Block.listed, Block.norms, self.center, scale))

    def product(self, x: Array, d: Array, caution: float = 0.0) -> Array:
        """The Hessian at x times d. Caution moves curvatures towards the loss's majorant."""
        if self.loss.quadratic and not d[: self.p].any():  # centred columns ignore the intercept
            return d * (np.arange(len(d)) == self.p) * self.intercept
        self.passes += 1
        sums = self._total(Block.product, self.uncentered(x), caution, self.uncentered(d))
        return self._mean_gradient(sums, len(d))

    def diagonal(self, x: Array, caution: float) -> Array:
        self.passes += 1
        sums = self._total(Block.diagonal, self.uncentered(x), caution, self.center)
        return np.maximum(sums, 0) * self.live / self.weight

    def hessian(
        self, x: Array, caution: float, columns: Array, fraction: float, phase: float, single: bool
    ) -> Array:
        """The Hessian on some columns and then the intercept, from a fraction of the rows."""
        self.passes += fraction
        threads = self.threads if self.store.undivided else 1
        sample = Sample(self.center, self.scale, fraction, phase, single, threads)
        H = self._total(Block.hessian, self.uncentered(x), caution, columns, sample)
        units = np.sqrt(self.spread[np.concatenate([columns, [self.p]])] / self.weight)
        _columns.symmetrize(H, units)
        return H

    def copy_columns(self, columns: Array, single: bool) -> list[Any]:
        """One matrix for each block."""
        self.passes += 1
        standard = self.center[columns], self.scale[columns]
        return self._total(Block.listed, Block.copy_columns, columns, *standard, single)

    def curvatures(self, x: Array, caution: float) -> list[Array]:
        """Each row's weight in the Hessian, in one vector for each block."""
        sums = self._total(Block.listed, Block.curvatures, self.uncentered(x), caution)
        return [h / self.weight for h in sums]

    def conjugate(self, x: Array, d: Array, shrinkage: float) -> float:
        reads_X = bool(d[: self.p].any())
        self.passes += reads_X
        threads = self.threads if reads_X or self.n > 10_000 else 1
        arguments = self.uncentered(x), self.uncentered(d), shrinkage
        return self.store.total(threads, Block.conjugate, *arguments) / self.weight

    def separates(self, x: Array) -> bool:
        return self._total(Block.misclassified, self.uncentered(x)) == 0

    def null_intercept(self) -> float:
        """The best intercept when every coefficient is zero."""
        if not self.intercept:
            return 0.0
        guess = self.loss.link(self.y_mean)
        if self.loss.exact_link and not self.has_offset:
            return guess
        from scipy.optimize import brentq

        def slope(intercept: float) -> float:
            return float(np.clip(self._total(Block.null_slope, intercept), -1e300, 1e300))

        width = 1.0 if self.loss.counts else np.sqrt(self.y_variance) or 1.0
        if slope(guess) == 0:
            return guess
        while slope(guess - width) > 0 or slope(guess + width) < 0:
            width *= 4
        return brentq(slope, guess - width, guess + width, xtol=1e-16 * width, disp=False)
