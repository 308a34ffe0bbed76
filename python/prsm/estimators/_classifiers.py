"""Classifiers. Several classes are fitted one against the rest, or by the multinomial loss."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets

from prsmcore import _checks as check
from prsmcore._checks import Array

from .._base.matrices import is_dask
from .._design import in_one_order, warn_of_reordered_rows
from .._losses.logistic import Logistic
from .._losses.outputs import log_softmax
from .._terms import Penalty
from ._base import DEFAULT_STRENGTH, Fixed, LinearEstimator
from ._docs import documented
from ._validated import Validated


@dataclass(eq=False, repr=False)
class Classifier(ClassifierMixin, LinearEstimator):
    _: KW_ONLY
    class_weight: Any = None

    _loss_name: ClassVar[str] = "logistic"

    @documented
    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> "Classifier":
        """Fit the model.

        Parameters
        ----------
        X : array_like, table, sparse matrix or Dask collection of shape (n, p)
            The rows.
        y : array_like of shape (n,)
            Any labels. More than two classes are fitted one against the rest, unless the loss is
            "multinomial".
        {weights and offset}

        Returns
        -------
        self
        """
        warn_of_reordered_rows(X=X, y=y, sample_weight=sample_weight, offset=offset)
        if self.class_weight is not None:
            X, y, sample_weight, offset = in_one_order(X, y, sample_weight, offset, computed=y)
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
        if self.class_weight is not None:
            sample_weight = self._by_class(np.asarray(y), classes, sample_weight)
        targets = [y] if self._loss.joint else targets
        self.classes_ = classes
        results = self._fit_targets(X, targets, sample_weight, offset=offset)
        coef = np.vstack([result.coef.T for result in results])
        intercept = np.hstack([result.intercept for result in results])
        if len(coef) == 2:  # scikit-learn's shape for two classes: their log odds
            coef, intercept = np.diff(coef, axis=0), np.diff(intercept)
        self._keep(coef, intercept)
        return self

    def _by_class(self, y: Array, classes: Array, sample_weight: Any) -> Array:
        weights = check.weights(
            "sample_weight", 1 if sample_weight is None else sample_weight, len(y)
        )
        codes = classes.searchsorted(y)
        if self.class_weight == "balanced":
            totals = np.bincount(codes, weights)
            return weights * totals.mean() / np.where(totals > 0, totals, 1)[codes]
        return weights * compute_class_weight(self.class_weight, classes=classes, y=y)[codes]

    def decision_function(self, X: Any, offset: Any = None, *, unseen: str = "error") -> Any:
        """Compute the linear predictor.

        Parameters
        ----------
        X : array_like, table, sparse matrix or Dask collection of shape (n, p)
            The rows.
        offset : array_like of shape (n,), optional
            Added to each row's linear predictor.
        unseen : {"error", "zero"}, default "error"
            As in `prsm.Result.predict`.

        Returns
        -------
        ndarray of shape (n,) for two classes, or else (n, classes)
        """
        return self._predictor(X, offset, unseen)

    def predict(self, X: Any, offset: Any = None, *, unseen: str = "error") -> Any:
        """Predict the labels.

        Parameters
        ----------
        X : array_like, table, sparse matrix or Dask collection of shape (n, p)
            The rows.
        offset : array_like of shape (n,), optional
            Added to each row's linear predictor.
        unseen : {"error", "zero"}, default "error"
            As in `prsm.Result.predict`.

        Returns
        -------
        ndarray of shape (n,)
        """
        t = self._predictor(X, offset, unseen)
        index = (t > 0).astype(int) if t.ndim == 1 else t.argmax(axis=1)
        if is_dask(index):
            return index.map_blocks(self.classes_.take, dtype=self.classes_.dtype)
        return self.classes_[index]

    @documented
    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """Compute the share of the labels that are predicted rightly.

        Parameters
        ----------
        {scored}

        Returns
        -------
        float
        """
        y, predicted, weights = self._scored_rows(X, y, sample_weight, offset)
        return float(accuracy_score(y, predicted, sample_weight=weights))

    @available_if(lambda self: self._loss.has_chances)
    def predict_log_proba(self, X: Any, offset: Any = None, *, unseen: str = "error") -> Any:
        """Compute each class's log probability, under the logistic or multinomial loss.

        Parameters
        ----------
        X : array_like, table, sparse matrix or Dask collection of shape (n, p)
            The rows.
        offset : array_like of shape (n,), optional
            Added to each row's linear predictor.
        unseen : {"error", "zero"}, default "error"
            As in `prsm.Result.predict`.

        Returns
        -------
        ndarray of shape (n, classes)
        """
        t, loss = self._predictor(X, offset, unseen), self._loss
        if t.ndim == 1:  # of two classes, softmax keeps only the difference, which is logistic
            return (Logistic(loss.parameters) if loss.joint else loss).log_chances(t)
        if loss.joint:
            return loss.log_chances(t)
        against_the_rest = [loss.log_chances(t[:, k])[:, 1] for k in range(t.shape[1])]
        return log_softmax(np.stack(against_the_rest, axis=1))

    @available_if(lambda self: self._loss.has_chances)
    def predict_proba(self, X: Any, offset: Any = None, *, unseen: str = "error") -> Any:
        """Compute each class's probability, under the logistic or multinomial loss.

        Parameters
        ----------
        X : array_like, table, sparse matrix or Dask collection of shape (n, p)
            The rows.
        offset : array_like of shape (n,), optional
            Added to each row's linear predictor.
        unseen : {"error", "zero"}, default "error"
            As in `prsm.Result.predict`.

        Returns
        -------
        ndarray of shape (n, classes)
        """
        return np.exp(self.predict_log_proba(X, offset, unseen=unseen))


@documented
@dataclass(eq=False, repr=False)
class SparseLogisticRegression(Classifier, Fixed):
    """The mean logistic loss plus ``alpha |w|_1``.

    Parameters
    ----------
    alpha : float, default 0.01
        The strength of the penalty.
    {classes}
    {fixed}

    Examples
    --------
    >>> model = prsm.estimators.SparseLogisticRegression(0.25)
    >>> model.fit([[-1, 1], [1, 1]], ["no", "yes"]).coef_.round(2)
    array([[1.1, 0. ]])
    """

    alpha: float = DEFAULT_STRENGTH

    penalty: ClassVar[str] = "l1"  # tells scikit-learn's SelectFromModel to keep the support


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
    {features}
    {classes}
    {fixed}

    Examples
    --------
    >>> model = prsm.estimators.PRSMClassifier("squared_hinge", prsm.L1(1))
    >>> model.fit([[-1], [1]], ["no", "yes"]).coef_.round(2)
    array([[0.5]])
    """

    loss: str = "logistic"
    penalty: Penalty | None = None
    _: KW_ONLY
    features: Any = None


@documented
@dataclass(eq=False, repr=False)
class PRSMClassifierCV(Validated, Classifier):
    """`PRSMClassifier`, with the penalty's strength chosen by the held-out loss.

    Parameters
    ----------
    loss : str, default "logistic"
        Any classification loss of `prsm.Problem`.
    penalty : Penalty, optional
        Any term or sum of terms; ``L1(0.01)`` by default.
    {features}
    {classes}
    scoring : str or callable, default "deviance"
        As in `prsm.cross_validate`.
    higher_is_better : bool, optional
        Likewise.
    {validated}

    Examples
    --------
    >>> X = np.arange(12.0)[:, None]
    >>> prsm.estimators.PRSMClassifierCV(alphas=[10, 0.01], cv=3).fit(X, X[:, 0] > 5).alpha_
    0.01
    """

    loss: str = "logistic"
    penalty: Penalty | None = None
    _: KW_ONLY
    features: Any = None
    scoring: Any = "deviance"
    higher_is_better: bool | None = None
