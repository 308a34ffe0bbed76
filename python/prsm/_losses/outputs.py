"""The losses of several predictors for each row: T is (rows, outputs).

A row's Hessian is diag(a) or, where the loss `couples` its outputs, diag(a) - a a' / sum(a).
"""

from abc import abstractmethod
from typing import Any

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array

from .base import BaseLoss, register
from .binary import ordered_labels


class OutputsLoss(BaseLoss):
    joint = True
    wide = True
    # Coefficients and a chance. A proof leaves out the wrong classes that are less likely there.
    vanishing: tuple[Array, float] | None = None

    def curvature_scale(self, mean: float, variance: float) -> float:
        return 1.0

    @abstractmethod
    def targets(self, y: Array, outputs: int) -> Array:
        """The targets as a matrix like T."""

    @abstractmethod
    def evaluate(self, T: Array, y: Array) -> tuple[Array, Array, Array]:
        """Each row's loss, its slopes, and its a."""

    def slopes(self, t: Array, y: Array) -> Array:
        return self.evaluate(t, y)[1]

    def curvatures(self, t: Array, y: Array, majorant_weight: float) -> Array:
        """Gershgorin's bound on the eigenvalues of each row's Hessian."""
        a = self.evaluate(t, y)[2]
        own = (2 * a * (1 - a) if self.couples else a).max(axis=1)
        return own + majorant_weight * (self.max_curvature - own)


class MultiTask(OutputsLoss):
    """The sum over the tasks of (y - t)^2 / 2"""

    name = "squared"
    quadratic = of_residual = True

    def encode(self, y: Array, classes: Array | None) -> Array:
        return check.floats("y", y)

    def targets(self, y: Array, outputs: int) -> Array:
        return y

    def evaluate(self, T: Array, y: Array) -> tuple[Array, Array, Array]:
        slopes = T - y
        return np.einsum("ik,ik->i", slopes, slopes) / 2, slopes, np.ones(T.shape)


@register
class Multinomial(OutputsLoss):
    """log sum_k exp(t_k) - t_y, where y is the index of a class"""

    name = "multinomial"
    classifies = has_chances = True
    couples = True
    can_separate = separates_all = True
    max_curvature = 0.5

    def some_labels(self, y: Array) -> list[Any]:
        y = check.flat("y", y, None)
        labels = (set(y) if y.dtype == object else np.unique(y)) if len(y) else ()
        try:
            missing = any(
                label is None or label != label or label in (np.inf, -np.inf) for label in labels
            )
        except TypeError:  # pandas' NA has no truth value
            missing = True
        if missing:
            raise ValueError("y contains NaN, infinity or missing labels")
        return list(labels)

    def classes(self, labels: list[Any]) -> Array:
        classes = ordered_labels(set(labels))
        if len(classes) < 2:
            raise ValueError("y has only one class, but the multinomial loss needs at least two")
        return classes

    def encode(self, y: Array, classes: Any) -> Array:
        return np.searchsorted(classes, y.astype(classes.dtype)).astype(float)

    def decode(self, y: Array, classes: Any) -> Array:
        return classes[y.astype(np.intp)]

    def predict(self, t: Any, classes: Any) -> Array:
        index = t.argmax(axis=1)
        if hasattr(index, "map_blocks"):
            return index.map_blocks(classes.take, dtype=classes.dtype)
        return classes[index]

    def log_chances(self, t: Array) -> Array:
        return log_softmax(t)

    def expected(self, t: Array) -> Array:
        return np.exp(log_softmax(t))

    def perfect(self, y: Array, classes: Any) -> Array:
        return self.targets(y, len(classes))

    def targets(self, y: Array, outputs: int) -> Array:
        return (y[:, None] == np.arange(outputs)).astype(float)

    def evaluate(self, T: Array, y: Array) -> tuple[Array, Array, Array]:
        """The true class's terms are sums over the others, so a loss near zero keeps its digits."""
        own = np.arange(len(y)), y.astype(np.intp)
        top = T.max(axis=1)
        slopes = np.exp(T - top[:, None])
        true = slopes[own]
        slopes[own] = 0
        others = slopes @ np.ones(T.shape[1])
        totals = others + true
        slopes /= totals[:, None]
        probabilities = slopes.copy("K")
        probabilities[own], slopes[own] = true / totals, -others / totals
        return np.log1p(others + (true - 1)) + (top - T[own]), slopes, probabilities


def log_softmax(T: Any) -> Any:
    T = T - T.max(axis=1, keepdims=True)
    return T - np.log(np.exp(T).sum(axis=1, keepdims=True))
