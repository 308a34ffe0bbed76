"""Classifiers. Several classes are fitted one against the rest, or by the multinomial loss."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets

from .._base.matrices import is_dask
from .._losses.outputs import log_softmax
from .._terms import Penalty
from ._base import DEFAULT_STRENGTH, Fixed, Linear, Validated
from ._docs import documented


class Classifier(ClassifierMixin, Linear):
    _loss_name: ClassVar[str] = "logistic"

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "Classifier":
        """Fit the model.

        Parameters
        ----------
        X : array_like, sparse matrix or Dask collection of shape (n, p)
            The rows.
        y : array_like of shape (n,)
            Any labels. More than two classes are fitted one against the rest, unless the loss is
            "multinomial".
        sample_weight : array_like of shape (n,), optional
            Not negative.

        Returns
        -------
        self
        """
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
        results = self._fit_targets(X, y, [y] if self._loss.joint else targets, sample_weight)
        self.classes_ = classes
        self.coef_ = np.vstack([result.coef.T for result in results])
        self.intercept_ = np.hstack([result.intercept for result in results])
        if len(self.coef_) == 2:  # scikit-learn's shape for two classes: their log odds
            self.coef_, self.intercept_ = np.diff(self.coef_, axis=0), np.diff(self.intercept_)
        return self

    def decision_function(self, X: Any) -> Any:
        """Compute the linear predictor.

        Parameters
        ----------
        X : array_like, sparse matrix or Dask collection of shape (n, p)
            The rows.

        Returns
        -------
        ndarray of shape (n,) for two classes, or else (n, classes)
        """
        return self._predictor(X)

    def predict(self, X: Any) -> Any:
        """Predict the labels.

        Parameters
        ----------
        X : array_like, sparse matrix or Dask collection of shape (n, p)
            The rows.

        Returns
        -------
        ndarray of shape (n,)
        """
        t = self._predictor(X)
        index = (t > 0).astype(int) if t.ndim == 1 else t.argmax(axis=1)
        if is_dask(index):
            return index.map_blocks(self.classes_.take, dtype=self.classes_.dtype)
        return self.classes_[index]

    @available_if(lambda self: self._loss.name in ("logistic", "multinomial"))
    def predict_log_proba(self, X: Any) -> Any:
        """Compute each class's log probability, under the logistic or multinomial loss.

        Parameters
        ----------
        X : array_like, sparse matrix or Dask collection of shape (n, p)
            The rows.

        Returns
        -------
        ndarray of shape (n, classes)
        """
        t = self._predictor(X)
        if t.ndim == 1:
            t = np.stack([-t, t], axis=1)
        return log_softmax(t if self._loss.joint and len(self.coef_) > 1 else -np.logaddexp(0, -t))

    @available_if(lambda self: self._loss.name in ("logistic", "multinomial"))
    def predict_proba(self, X: Any) -> Any:
        """Compute each class's probability, under the logistic or multinomial loss.

        Parameters
        ----------
        X : array_like, sparse matrix or Dask collection of shape (n, p)
            The rows.

        Returns
        -------
        ndarray of shape (n, classes)
        """
        return np.exp(self.predict_log_proba(X))


@documented
@dataclass(eq=False, repr=False)
class SparseLogisticRegression(Classifier, Fixed):
    """The mean logistic loss plus ``alpha |w|_1``.

    Parameters
    ----------
    alpha : float, default 0.01
        The strength of the penalty.
    {fixed}

    Examples
    --------
    >>> model = prsm.estimators.SparseLogisticRegression(0.25)
    >>> model.fit([[-1, 1], [1, 1]], ["no", "yes"]).coef_.round(2)
    array([[1.1, 0. ]])
    """

    alpha: float = DEFAULT_STRENGTH


@documented
@dataclass(eq=False, repr=False)
class PRSMClassifier(Classifier, Fixed):
    """The mean of any classification loss, plus any penalty.

    Parameters
    ----------
    loss : str, default "logistic"
        Any classification loss of `prsm.Problem`.
    penalty : Penalty, optional
        Any term or sum of terms; ``L1(0.01)`` by default.
    {fixed}

    Examples
    --------
    >>> model = prsm.estimators.PRSMClassifier("squared_hinge", prsm.L1(1))
    >>> model.fit([[-1], [1]], ["no", "yes"]).coef_.round(2)
    array([[0.5]])
    """

    loss: str = "logistic"
    penalty: Penalty | None = None


@documented
@dataclass(eq=False, repr=False)
class PRSMClassifierCV(Classifier, Validated):
    """`PRSMClassifier`, with the penalty's strength chosen by the held-out loss.

    Parameters
    ----------
    loss : str, default "logistic"
        Any classification loss of `prsm.Problem`.
    penalty : Penalty, optional
        Any term or sum of terms; ``L1(0.01)`` by default.
    {validated}

    Examples
    --------
    >>> X = np.arange(12.0)[:, None]
    >>> prsm.estimators.PRSMClassifierCV(alphas=[10, 0.01], cv=3).fit(X, X[:, 0] > 5).alpha_
    0.01
    """

    loss: str = "logistic"
    penalty: Penalty | None = None
