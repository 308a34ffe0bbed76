"""Regressors of several targets that share their choice of columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from prsmcore import _checks as check

from .._design import warn_of_reordered_rows
from .._terms import Penalty
from .._terms.groups import GroupL2
from .._terms.ridge import Ridge
from ._base import AsDescent, Fixed
from ._docs import documented
from ._regressors import Regressor


class MultiTaskRegressor(Regressor, AsDescent, Fixed):
    alpha: float

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.single_output = False
        return tags

    def _penalty(self) -> Penalty:
        alpha, share = check.number("alpha", self.alpha), getattr(self, "l1_ratio", 1.0)
        if check.number("l1_ratio", share) > 1:
            raise ValueError(f"l1_ratio must lie between 0 and 1, not {share}")
        rows = GroupL2(alpha * share, np.arange(self._width)[:, None])
        return rows + Ridge(alpha * (1 - share)) if share < 1 else rows

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        check_input: bool = True,
        *,
        offset: Any = None,
    ) -> "MultiTaskRegressor":
        """Fit the model.

        Parameters
        ----------
        X : array_like, table, sparse matrix or Dask collection of shape (n, p)
            The rows.
        y : array_like of shape (n, targets)
            All are fitted together.
        sample_weight : array_like of shape (n,), optional
            Not negative.
        check_input : bool, default True
            Has no effect.
        offset : array_like of shape (n,), optional
            Added to each row's linear predictor.

        Returns
        -------
        self
        """
        warn_of_reordered_rows(X=X, y=y, sample_weight=sample_weight, offset=offset)
        X, y = self._validate(X, y, y_numeric=True, multi_output=True)
        if y.ndim != 2:
            raise ValueError("y must have a column for each task; for one task, use ElasticNet")
        (result,) = self._fit_targets(X, [y], sample_weight, offset=offset)
        self._keep(np.atleast_2d(result.coef.T), np.atleast_1d(result.intercept))
        self.dual_gap_ = np.array(result.gap)
        return self

    def _predictor(self, X: Any, offset: Any, unseen: str) -> Any:
        t = super()._predictor(X, offset, unseen)
        return t if t.ndim > 1 else t[:, None]


@documented
@dataclass(eq=False, repr=False)
class MultiTaskLasso(MultiTaskRegressor):
    """``|Y - X W|^2 / (2 n) + alpha sum_j |W_j|_2`` over the rows of W, as in scikit-learn.

    Parameters
    ----------
    alpha : float, default 1
        The strength of the penalty.
    {descent}
    {fixed}

    Examples
    --------
    >>> model = prsm.estimators.MultiTaskLasso(0.5, fit_intercept=False)
    >>> model.fit(np.eye(2), [[3, 4], [0.5, 0.5]]).coef_.round(2)
    array([[2.4, 0. ],
           [3.2, 0. ]])
    """

    alpha: float = 1.0


@documented
@dataclass(eq=False, repr=False)
class MultiTaskElasticNet(MultiTaskRegressor):
    """`MultiTaskLasso` at ``alpha l1_ratio``, plus ``alpha (1 - l1_ratio) |W|^2 / 2``.

    Parameters
    ----------
    alpha : float, default 1
        The strength of the penalty.
    l1_ratio : float, default 0.5
        Between 0, for a ridge, and 1.
    {descent}
    {fixed}

    Examples
    --------
    >>> model = prsm.estimators.MultiTaskElasticNet(1, fit_intercept=False)
    >>> model.fit(np.eye(2), [[3, 4], [0.5, 0.5]]).coef_.round(2)
    array([[1.2, 0. ],
           [1.6, 0. ]])
    """

    alpha: float = 1.0
    l1_ratio: float = 0.5
