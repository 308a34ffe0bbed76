"""Classifiers. Several classes are fitted one against the rest."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets

from .._input import is_dask
from .._penalties import Penalty
from ._base import Fixed, Linear, Validated


class Classifier(ClassifierMixin, Linear):
    _loss_name: ClassVar[str] = "logistic"

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "Classifier":
        X, y = self._validate(X, y)
        if is_dask(y):
            classes = np.unique(np.asarray(y.unique() if hasattr(y, "unique") else np.unique(y)))
        else:
            y = np.asarray(y)
            classes = np.unique(y)
        check_classification_targets(classes if is_dask(y) else y)
        if len(classes) < 2:
            raise ValueError("y has only one class, but a classifier needs at least two")
        targets = [y == label for label in (classes[1:] if len(classes) == 2 else classes)]
        results = self._fit_targets(X, y, targets, sample_weight)
        self.classes_, self.coef_ = classes, np.array([result.coef for result in results])
        self.intercept_ = np.array([result.intercept for result in results])
        return self

    def decision_function(self, X: Any) -> Any:
        return self._margins(X)

    def predict(self, X: Any) -> Any:
        margins = self._margins(X)
        index = (margins > 0).astype(int) if margins.ndim == 1 else margins.argmax(axis=1)
        if is_dask(index):
            return index.map_blocks(self.classes_.take, dtype=self.classes_.dtype)
        return self.classes_[index]

    @available_if(lambda self: self._loss.name == "logistic")
    def predict_log_proba(self, X: Any) -> Any:
        margins = self._margins(X)
        if margins.ndim == 1:
            margins = np.stack([-margins, margins], axis=1)
        logs = -np.logaddexp(0, -margins)
        logs = logs - logs.max(axis=1, keepdims=True)
        return logs - np.log(np.exp(logs).sum(axis=1, keepdims=True))

    @available_if(lambda self: self._loss.name == "logistic")
    def predict_proba(self, X: Any) -> Any:
        return np.exp(self.predict_log_proba(X))


@dataclass(eq=False, repr=False)
class SparseLogisticRegression(Classifier, Fixed):
    """The mean logistic loss + alpha |w|_1"""

    alpha: float = 0.01


@dataclass(eq=False, repr=False)
class PRSMClassifier(Classifier, Fixed):
    """The "logistic" or "squared_hinge" loss with any penalty, by default L1(0.01)."""

    loss: str = "logistic"
    penalty: Penalty | None = None


@dataclass(eq=False, repr=False)
class PRSMClassifierCV(Classifier, Validated):
    """`PRSMClassifier`, with the penalty's strength chosen by the held-out loss."""

    loss: str = "logistic"
    penalty: Penalty | None = None
