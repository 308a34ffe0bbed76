"""Regressors."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from .._api.builders import elastic_penalty, fused_penalty
from .._design import columns_of, warn_of_reordered_rows
from .._losses import Loss
from .._losses.base import LOSSES
from .._terms import Penalty, Space
from .._terms.groups import GroupL2
from .._terms.labels import labelled
from ._base import AsDescent, Fixed, LinearEstimator
from ._docs import documented


class Regressor(RegressorMixin, LinearEstimator):
    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = isinstance(self, Fixed)
        kind = LOSSES.get(str(getattr(self, "loss", None)))  # `fit` reports a bad name
        tags.target_tags.positive_only = kind is not None and kind.positive_targets
        return tags

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        check_input: bool = True,
        *,
        offset: Any = None,
    ) -> "Regressor":
        """Fit the model.

        Parameters
        ----------
        X : array_like, table, sparse matrix or Dask collection of shape (n, p)
            The rows.
        y : array_like of shape (n,) or (n, targets)
            Several targets are fitted one by one, but not under cross-validation.
        sample_weight : array_like of shape (n,), optional
            Not negative.
        check_input : bool, default True
            Has no effect: the checks cost little, and always run.
        offset : array_like of shape (n,), optional
            Added to each row's linear predictor.

        Returns
        -------
        self
        """
        warn_of_reordered_rows(X=X, y=y, sample_weight=sample_weight, offset=offset)
        X, y = self._validate(X, y, y_numeric=True, multi_output=isinstance(self, Fixed))
        targets = [y]
        if y.ndim == 2 and isinstance(self, Fixed):
            targets = columns_of(y)
        results = self._fit_targets(X, targets, sample_weight, offset=offset)
        coef, intercept, self.dual_gap_ = (
            np.array([getattr(result, name) for result in results])[... if len(results) > 1 else 0]
            for name in ("coef", "intercept", "gap")
        )
        self._keep(coef, intercept)
        return self

    def predict(self, X: Any, offset: Any = None, *, unseen: str = "error") -> Any:
        """Predict the mean of y.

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
        ndarray of shape (n,) or (n, targets)
        """
        return self._loss.inverse_link(self._predictor(X, offset, unseen))

    @documented
    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """Compute the share of the variance of y that the predictions explain.

        Parameters
        ----------
        {scored}

        Returns
        -------
        float
        """
        y, predicted, weights = self._scored_rows(X, y, sample_weight, offset)
        return float(r2_score(y, predicted, sample_weight=weights))


@documented
@dataclass(eq=False, repr=False)
class Lasso(Regressor, AsDescent, Fixed):
    """The lasso, as in scikit-learn: ``|y - X w|^2 / (2 n) + alpha |w|_1``.

    Parameters
    ----------
    alpha : float, default 1
        The strength of the penalty.
    {descent}
    {fixed}

    Examples
    --------
    >>> model = prsm.estimators.Lasso(0.5, fit_intercept=False)
    >>> model.fit(np.eye(2), [3, 0.5]).coef_.round(2)
    array([2., 0.])
    """

    alpha: float = 1.0


@documented
@dataclass(eq=False, repr=False)
class ElasticNet(Regressor, AsDescent, Fixed):
    """``|y - X w|^2 / (2 n) + alpha (l1_ratio |w|_1 + (1 - l1_ratio) |w|^2 / 2)``

    Parameters
    ----------
    alpha : float, default 1
        The strength of the penalty.
    l1_ratio : float, default 0.5
        Between 0, for a ridge, and 1, for the lasso.
    {descent}
    {fixed}

    Examples
    --------
    >>> model = prsm.estimators.ElasticNet(1, fit_intercept=False)
    >>> model.fit(np.eye(2), [5, 0.5]).coef_.round(2)
    array([2., 0.])
    """

    alpha: float = 1.0
    l1_ratio: float = 0.5

    def _penalty(self) -> Penalty:
        return elastic_penalty(self.alpha, self.l1_ratio)


@documented
@dataclass(eq=False, repr=False)
class FusedLasso(Regressor, Fixed):
    """``|y - X w|^2 / (2 n) + alpha sum_j |w[j + 1] - w[j]| + l1 |w|_1``

    Parameters
    ----------
    alpha : float, default 1
        The strength of the fusion.
    l1 : float, default 0
        The strength of the L1 term.
    {fixed}

    Examples
    --------
    >>> model = prsm.estimators.FusedLasso(1 / 3, fit_intercept=False)
    >>> model.fit(np.eye(3), [1, 2, 9]).coef_.round(2)
    array([2., 2., 8.])
    """

    alpha: float = 1.0
    l1: float = 0.0

    def _penalty(self) -> Penalty:
        return fused_penalty(self.alpha, self.l1, self._width)


@documented
@dataclass(eq=False, repr=False)
class GroupLasso(Regressor, Fixed):
    """``|y - X w|^2 / (2 n) + alpha sum_g weights_g |w_g|_2``

    Parameters
    ----------
    alpha : float, default 1
        The strength of the penalty.
    groups : sequence or mapping, optional
        Groups of column indices or names, or else one label for each column. By default each
        column is a group.
    weights : array_like, optional
        A factor for each group, in the order of the groups or of the sorted labels.
    {fixed}

    Examples
    --------
    >>> model = prsm.estimators.GroupLasso(1 / 3, ["a", "a", "b"], fit_intercept=False)
    >>> model.fit(np.eye(3), [3, 4, 0.5]).coef_.round(2)
    array([2.4, 3.2, 0. ])
    """

    alpha: float = 1.0
    groups: Any = None
    weights: Any = None

    def _penalty(self) -> Penalty:
        p, schema = self.n_features_in_, self._schema
        columns: Any = self._columns(schema) if schema else range(p)
        groups = range(p) if self.groups is None else self.groups
        keys = list(groups) if isinstance(groups, Mapping) else None
        if schema and not keys and (labels := labelled(groups)[1]):  # a Series of group labels
            places = Space.of_labels(p, 1, (columns, False))
            groups = np.asarray(groups)[
                places.arranged("groups", np.arange(len(groups)), labels, 0)
            ]
        groups = list(groups.values() if isinstance(groups, Mapping) else groups)
        if any(np.ndim(group) for group in groups):
            groups = [group if np.ndim(group) else [group] for group in groups]
            return GroupL2(self.alpha, dict(zip(keys, groups)) if keys else groups, self.weights)
        if len(groups) != p:
            raise ValueError(f"groups has {len(groups)} labels, but X has {p} columns")
        names, codes, sizes = np.unique(groups, return_inverse=True, return_counts=True)
        members = np.split(np.argsort(codes, kind="stable"), sizes.cumsum()[:-1])
        each = ([columns[j] for j in group] for group in members)
        return GroupL2(self.alpha, dict(zip(names.tolist(), each)), self.weights)


@documented
@dataclass(eq=False, repr=False)
class QuantileRegressor(Regressor, Fixed):
    """The mean quantile loss plus ``alpha |w|_1``, as in scikit-learn.

    Parameters
    ----------
    quantile : float, default 0.5
        Strictly between 0 and 1.
    alpha : float, default 1
        The strength of the penalty.
    solver, solver_options
        Taken as in scikit-learn, with no effect: prsm solves no linear program.
    {fixed}

    Examples
    --------
    >>> model = prsm.estimators.QuantileRegressor(alpha=0.01)
    >>> model.fit([[0], [1], [2], [3], [4]], [0, 1, 99, 3, 4]).coef_.round(2)
    array([1.])
    """

    quantile: float = 0.5
    alpha: float = 1.0
    _: KW_ONLY
    solver: str = "highs"
    solver_options: dict[str, Any] | None = None

    _loss_name: ClassVar[str] = "quantile"


@documented
@dataclass(eq=False, repr=False)
class PRSMRegressor(Regressor, Fixed):
    """The mean of any regression loss, plus any penalty.

    Parameters
    ----------
    loss : str or Loss, default "squared"
        Any regression loss of `prsm.Problem`.
    penalty : Penalty, optional
        Any term or sum of terms; ``L1(0.01)`` by default.
    {features}
    {loss parameters}
    {fixed}

    Examples
    --------
    >>> model = prsm.estimators.PRSMRegressor("poisson", prsm.Box(None, 0.5))
    >>> model.fit([[0], [1]], [1, 9]).coef_.round(2)
    array([0.5])
    """

    loss: str | Loss = "squared"
    penalty: Penalty | None = None
    _: KW_ONLY
    threshold: float = 1.0
    power: float = 1.5
    quantile: float = 0.5
    link: str = "logit"
    theta: float | None = None
    features: Any = None
