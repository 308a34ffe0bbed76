"""What the solver knows of each loss, beside its compiled kernel."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import log, sqrt
from typing import Any

import numpy as np

from prsmcore import _checks as check
from prsmcore import _losses as kernels
from prsmcore._checks import Array


@dataclass(frozen=True)
class Loss:
    name: str
    # A typical curvature, from the mean and the variance of y, and the threshold.
    curvature: Callable[[float, float, float], float]
    link: Callable[[float], float] = float  # the best constant prediction, from the mean of y
    inverse_link: Callable[[Array], Array] = lambda margins: margins
    exact_link: bool = True
    bound: float = 1.0  # on the curvature
    classifies: bool = False
    counts: bool = False  # y must not be negative, and the loss can be
    quadratic: bool = False
    kinked: bool = False  # the curvature jumps
    attains_zero: bool = True
    threshold: float = 1.0
    kernel: kernels.Loss = field(default_factory=kernels.Loss)  # `named` fills these two in

    def __reduce__(self) -> tuple[Any, ...]:
        return named, (self.name, self.threshold)

    def targets(self, y: Array, classes: Array | None) -> Array:
        """y as the kernels take it."""
        if classes is not None:
            return np.where(y == classes[1], 1.0, -1.0)
        y = check.vector("y", y)
        if self.counts and (y < 0).any():
            raise ValueError(f"y must not be negative for the {self.name} loss")
        return y


LOSSES = (
    Loss("squared", lambda mean, variance, _: 1.0, quadratic=True),
    Loss(
        "logistic",
        lambda mean, variance, _: variance / 4,
        link=lambda mean: log((1 + mean) / (1 - mean)),
        bound=0.25,
        classifies=True,
        attains_zero=False,
    ),
    Loss(
        "huber",
        lambda mean, variance, threshold: threshold / max(threshold, sqrt(variance)),
        exact_link=False,
        kinked=True,
    ),
    Loss("squared_hinge", lambda mean, variance, _: 2.0, bound=2.0, classifies=True, kinked=True),
    Loss(
        "poisson",
        lambda mean, variance, _: mean or 1.0,
        link=log,
        inverse_link=np.exp,
        bound=np.inf,
        counts=True,
    ),
)


def named(name: str, threshold: float = 1.0) -> Loss:
    threshold = check.number("threshold", threshold, positive=True)
    kernel = kernels.named(name, threshold)
    loss = next(loss for loss in LOSSES if loss.name == name)
    return replace(loss, kernel=kernel, threshold=threshold)


def some_labels(y: Array) -> list[Any]:
    """Up to three distinct labels of y: enough to tell whether it has exactly two."""
    if y.dtype.kind in "fc":
        check.finite("y", check.real_array("y", y))
    labels: list[Any] = []
    try:
        while len(y) and len(labels) < 3:
            if y[0] is None or y[0] != y[0]:
                raise ValueError("y contains NaN or missing labels")
            labels.append(y[0])
            y = y[y != y[0]]
    except TypeError:  # pandas' NA has no truth value
        raise ValueError("y contains NaN or missing labels") from None
    return labels


def two_classes(labels: list[Any], loss: Loss) -> Array:
    """The negative and the positive class, which is the larger label."""
    distinct = set(labels)
    if len(distinct) != 2:
        found = "only one class" if len(distinct) < 2 else "more than two classes"
        raise ValueError(f"y has {found}, but the {loss.name} loss needs exactly two")
    try:
        return np.array(sorted(distinct))
    except TypeError:
        raise ValueError(
            "y mixes labels that cannot be ordered, such as text and numbers"
        ) from None
