"""What the losses of two classes share: labels of any kind become -1 and +1."""

from typing import Any

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array

from .base import BaseLoss


def ordered_labels(distinct: set[Any]) -> Array:
    try:
        return np.array(sorted(distinct))
    except TypeError:
        raise ValueError(
            "y mixes labels that cannot be ordered, such as text and numbers"
        ) from None


class BinaryLoss(BaseLoss):
    classifies = True
    has_mean = False

    def some_labels(self, y: Array) -> list[Any]:
        """Up to three labels: enough to tell whether y has exactly two."""
        if y.dtype.kind in "fc":
            check.finite("y", check.real_array("y", y))
        labels: list[Any] = []
        unseen = np.ones(len(y), bool)
        try:
            while len(labels) < 3 and unseen.any():
                label = y[unseen.argmax()]
                if label is None or label != label:
                    raise ValueError("y contains NaN or missing labels")
                labels.append(label)
                unseen &= y != label
        except TypeError:  # pandas' NA has no truth value
            raise ValueError("y contains NaN or missing labels") from None
        return labels

    def classes(self, labels: list[Any]) -> Array:
        """The negative and the positive class, which is the larger label."""
        distinct = set(labels)
        if len(distinct) != 2:
            found = "only one class" if len(distinct) < 2 else "more than two classes"
            raise ValueError(f"y has {found}, but the {self.name} loss needs exactly two")
        return ordered_labels(distinct)

    def check_mean(self, mean: float, intercept: bool) -> None:
        if abs(mean) >= 1:
            raise ValueError("y has only one class among the rows of positive sample_weight")

    def encode(self, y: Array, classes: Any) -> Array:
        return 2.0 * (y == classes[1]) - 1

    def decode(self, y: Array, classes: Any) -> Array:
        return np.where(y > 0, classes[1:], classes[:1])

    def predict(self, t: Array, classes: Array | None) -> Array:
        return self.decode(t, classes)
