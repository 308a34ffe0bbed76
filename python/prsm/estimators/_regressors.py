"""Regressors. The options that they all take are listed in docs/estimators.md."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from sklearn.base import RegressorMixin

from .._input import is_dask
from .._penalties import GroupL2, Penalty
from .._problem import elastic_penalty, fused_penalty
from ._base import Fixed, Linear, Validated


class Regressor(RegressorMixin, Linear):
    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = isinstance(self, Fixed)
        tags.target_tags.positive_only = getattr(self, "loss", None) == "poisson"
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "Regressor":
        X, y = self._validate(X, y, y_numeric=True, multi_output=isinstance(self, Fixed))
        several = not is_dask(X) and y.ndim == 2
        results = self._fit_targets(X, y, list(y.T) if several else [y], sample_weight)
        self.coef_, self.intercept_, self.dual_gap_ = (
            np.array([getattr(result, name) for result in results])[... if len(results) > 1 else 0]
            for name in ("coef", "intercept", "gap")
        )
        return self

    def predict(self, X: Any) -> Any:
        return self._loss.inverse_link(self._margins(X))


@dataclass(eq=False, repr=False)
class Lasso(Regressor, Fixed):
    """|y - X w|^2 / (2 n) + alpha |w|_1"""

    alpha: float = 1.0


@dataclass(eq=False, repr=False)
class ElasticNet(Regressor, Fixed):
    """|y - X w|^2 / (2 n) + alpha (l1_ratio |w|_1 + (1 - l1_ratio) |w|^2 / 2)"""

    alpha: float = 1.0
    l1_ratio: float = 0.5

    def _penalty(self) -> Penalty:
        return elastic_penalty(self.alpha, self.l1_ratio)


@dataclass(eq=False, repr=False)
class FusedLasso(Regressor, Fixed):
    """|y - X w|^2 / (2 n) + alpha sum_j |w[j + 1] - w[j]| + l1 |w|_1"""

    alpha: float = 1.0
    l1: float = 0.0

    def _penalty(self) -> Penalty:
        return fused_penalty(self.alpha, self.l1, self.n_features_in_)


@dataclass(eq=False, repr=False)
class GroupLasso(Regressor, Fixed):
    """|y - X w|^2 / (2 n) + alpha sum_g weights_g |w_g|_2

    `groups` is a list or a dict of groups, each holding column indices or names, or else one label
    for each column, in which case `weights` follow the sorted labels. By default each column is a
    group.
    """

    alpha: float = 1.0
    groups: Any = None
    weights: Any = None

    def _penalty(self) -> Penalty:
        p = self.n_features_in_
        groups = range(p) if self.groups is None else self.groups
        groups = list(groups.values() if isinstance(groups, Mapping) else groups)
        if any(np.ndim(group) for group in groups):
            return GroupL2(self.alpha, [self._indices(group) for group in groups], self.weights)
        if len(groups) != p:
            raise ValueError(f"groups has {len(groups)} labels, but X has {p} columns")
        _, codes, sizes = np.unique(groups, return_inverse=True, return_counts=True)
        members = np.split(np.argsort(codes, kind="stable"), sizes.cumsum()[:-1])
        return GroupL2(self.alpha, members, self.weights)

    def _indices(self, group: Any) -> list[Any]:
        members = [group] if np.ndim(group) == 0 else list(group)
        if not any(isinstance(member, str) for member in members):
            return members
        index = {name: j for j, name in enumerate(getattr(self, "feature_names_in_", ()))}
        for name in members:
            if isinstance(name, str) and name not in index:
                raise ValueError(f"groups names {name!r}, but X has no column of that name")
        return [index.get(member, member) for member in members]


@dataclass(eq=False, repr=False)
class PRSMRegressor(Regressor, Fixed):
    """The "squared", "huber" or "poisson" loss with any penalty, by default L1(0.01)."""

    loss: str = "squared"
    penalty: Penalty | None = None
    _: KW_ONLY
    threshold: float = 1.0


@dataclass(eq=False, repr=False)
class PRSMRegressorCV(Regressor, Validated):
    """`PRSMRegressor`, with the penalty's strength chosen by the held-out loss."""

    loss: str = "squared"
    penalty: Penalty | None = None
    _: KW_ONLY
    threshold: float = 1.0


@dataclass(eq=False, repr=False)
class LassoCV(Regressor, Validated):
    """`Lasso`, with alpha chosen by the held-out squared error."""

    @property
    def mse_path_(self) -> Any:
        return 2 * self.validations_[0].losses.T
