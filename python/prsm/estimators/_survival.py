"""Cox's proportional hazards."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
from sklearn.utils.validation import check_is_fitted

from prsmcore import _checks as check

from .._base.matrices import is_dask
from .._base.notices import warn
from .._design import in_one_order, warn_of_reordered_rows
from .._losses.cox import concordance, time_and_event
from .._terms import Penalty
from ._base import DEFAULT_STRENGTH, Fixed
from ._docs import documented


@documented
@dataclass(eq=False, repr=False)
class CoxRegression(Fixed):
    """The negative log partial likelihood over n, plus ``alpha |w|_1`` or any other penalty.

    It has no intercept, whatever `fit_intercept` says.

    Parameters
    ----------
    alpha : float, default 0.01
        The strength of the L1 term.
    penalty : Penalty, optional
        Takes that term's place.
    ties : {"breslow", "efron"}, default "breslow"
        How events at the same time are treated.
    {features}
    {fixed}

    Examples
    --------
    >>> X, y = [[2], [1], [1.5], [0]], [[1, 1], [2, 1], [3, 1], [4, 0]]
    >>> model = prsm.estimators.CoxRegression(0.1).fit(X, y)
    >>> round(model.score(X, y), 2)
    0.83
    """

    alpha: float = DEFAULT_STRENGTH
    penalty: Penalty | None = None
    _: KW_ONLY
    ties: str = "breslow"
    features: Any = None

    _loss_name: ClassVar[str] = "cox"

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, strata: Any = None, *, offset: Any = None
    ) -> "CoxRegression":
        """Fit the model.

        Parameters
        ----------
        X : array_like, table, sparse matrix or Dask collection of shape (n, p)
            The rows.
        y : array_like of shape (n, 2) or (n, 3), or a record array of scikit-survival
            The times and the events; or the starts, the stops and the events.
        sample_weight : array_like of shape (n,), optional
            Not negative.
        strata : array_like of shape (n,), optional
            Labels, each with a baseline hazard of its own.
        offset : array_like of shape (n,), optional
            Added to each row's linear predictor.

        Returns
        -------
        self
        """
        if self.penalty is not None and self.alpha != DEFAULT_STRENGTH:
            warn(f"alpha={self.alpha!r} is ignored, because penalty takes its place")
        warn_of_reordered_rows(X=X, y=y, sample_weight=sample_weight, offset=offset, strata=strata)
        X, y, sample_weight, offset, strata = in_one_order(
            X, y, sample_weight, offset, strata, computed=strata
        )
        X, _ = self._validate(X, y if is_dask(X) else np.zeros(len(y)))  # `Problem` checks y
        (result,) = self._fit_targets(X, [y], sample_weight, strata=strata, offset=offset)
        self._keep(result.coef, 0.0)
        self.dual_gap_ = result.gap
        return self

    def predict(self, X: Any, offset: Any = None, *, unseen: str = "error") -> Any:
        """Predict the log relative hazard: the larger, the sooner an event.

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
        return self._predictor(X, offset, unseen)

    def predict_survival(self, X: Any, times: Any, strata: Any = None) -> Any:
        """Estimate the chance of no event up to and at each time.

        Parameters
        ----------
        X : array_like, table, sparse matrix or Dask collection of shape (n, p)
            The rows.
        times : array_like of shape (m,)
            In any order.
        strata : array_like of shape (n,), optional
            Each row's stratum, if the fit had strata.

        Returns
        -------
        ndarray of shape (n, m)
        """
        check_is_fitted(self, "coef_")
        warn_of_reordered_rows(X=X, strata=strata)
        X, strata = in_one_order(X, strata, computed=strata)
        return self.results_[0].survival(self._validate(X), times, strata)

    @documented
    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """Compute Harrell's concordance: the share of comparable pairs in the right order.

        Parameters
        ----------
        {scored}

        Returns
        -------
        float
        """
        y = time_and_event(y) if is_dask(y) else y  # while it still has its columns' types
        y, predicted, weights = self._scored_rows(X, y, sample_weight, offset)
        y = check.per_row("y", check.unmasked("y", time_and_event(y)), len(predicted), True)
        weights = None if weights is None else check.weights("sample_weight", weights, len(y))
        return concordance(self._loss.encode(y, None), predicted, weights)
