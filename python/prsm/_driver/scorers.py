"""Lets scikit-learn's scorers score a fold. It is imported only if one of them is asked for."""

from typing import Any

import numpy as np

from prsmcore._checks import Array

from .._losses import BaseLoss


def find(scoring: Any) -> Any:
    """The scorer that it is or names, or None."""
    if not isinstance(scoring, str):
        return scoring if type(scoring).__module__.startswith("sklearn.metrics") else None
    try:
        from sklearn.metrics import get_scorer, get_scorer_names
    except ImportError:
        return None
    return get_scorer(scoring) if scoring in get_scorer_names() else None


def name_of(scorer: Any) -> str:
    return getattr(getattr(scorer, "_score_func", None), "__name__", "score")


class FromPredictor:
    """An estimator whose X is the linear predictor, since a fold has no X of its own."""

    def __init__(self, loss: BaseLoss, classes: Array | None) -> None:
        self.loss, self.classes_ = loss, classes

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import Tags, TargetTags

        return Tags("classifier" if self.loss.classifies else "regressor", TargetTags(True))

    def predict(self, t: Array) -> Array:
        return self.loss.predict(t, self.classes_)

    def decision_function(self, t: Array) -> Array:
        """Two classes have one column in scikit-learn: their log odds."""
        return t[:, 1] - t[:, 0] if self.loss.classifies and t.shape[1:] == (2,) else t

    def predict_proba(self, t: Array) -> Array:
        return np.exp(self.loss.log_chances(t))
