"""Regressors that choose their strength by cross-validation."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from prsmcore import _checks as check

from .._api.builders import elastic_penalty
from .._api.problem import Problem
from .._driver.result import Result
from .._losses import Loss
from .._terms import Penalty
from .._terms.constraints import Box
from ._base import AsDescent
from ._docs import documented
from ._regressors import Regressor
from ._validated import Validated


@documented
@dataclass(eq=False, repr=False)
class PRSMRegressorCV(Validated, Regressor):  # type: ignore[misc]
    """`PRSMRegressor`, with the penalty's strength chosen by the held-out loss.

    Parameters
    ----------
    loss : str or Loss, default "squared"
        Any regression loss of `prsm.Problem`.
    penalty : Penalty, optional
        Any term or sum of terms; ``L1(0.01)`` by default.
    {features}
    {loss parameters}
    scoring : str or callable, default "deviance"
        As in `prsm.cross_validate`.
    higher_is_better : bool, optional
        Likewise.
    {validated}

    Examples
    --------
    >>> X = np.arange(12.0)[:, None]
    >>> prsm.estimators.PRSMRegressorCV(alphas=[10, 0.01], cv=3).fit(X, 2 * X[:, 0]).alpha_
    0.01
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
    scoring: Any = "deviance"
    higher_is_better: bool | None = None


@documented
@dataclass(eq=False, repr=False)
class LassoCV(Validated, Regressor, AsDescent):  # type: ignore[misc]
    """`Lasso`, with alpha chosen by the held-out squared error, as in scikit-learn.

    Parameters
    ----------
    {descent}
    {validated}

    Examples
    --------
    >>> X = np.arange(12.0)[:, None]
    >>> prsm.estimators.LassoCV(alphas=[10, 0.01], cv=3).fit(X, 2 * X[:, 0]).alpha_
    0.01
    """

    _: KW_ONLY
    precompute: Any = "auto"

    @property
    def mse_path_(self) -> Any:
        """The held-out mean squared error, of shape (alphas, folds)."""
        return 2 * self.validations_[0].losses.T


@documented
@dataclass(eq=False, repr=False)
class ElasticNetCV(Validated, Regressor, AsDescent):  # type: ignore[misc]
    """`ElasticNet`, with alpha and `l1_ratio` chosen by the held-out squared error.

    Parameters
    ----------
    l1_ratio : float or array_like, default 0.5
        Those to try, between 0 and 1. The chosen one is `l1_ratio_`.
    {descent}
    {validated}

    Examples
    --------
    >>> X = np.arange(12.0)[:, None]
    >>> model = prsm.estimators.ElasticNetCV(l1_ratio=[0.5, 1], alphas=[10, 0.01], cv=3)
    >>> model.fit(X, 2 * X[:, 0]).alpha_
    0.01
    """

    _: KW_ONLY
    l1_ratio: Any = 0.5
    precompute: Any = "auto"

    @property
    def _shares(self) -> list[float]:
        shares = check.weights("l1_ratio", np.atleast_1d(self.l1_ratio)).tolist()
        if not shares or not (all(shares) or np.ndim(self.alphas)):
            raise ValueError("l1_ratio must not be empty, and may be 0 only with a list of alphas")
        return shares

    def _solve(self, problem: Problem, k: int, options: dict[str, Any]) -> Result:
        for share in self._shares:
            penalty = elastic_penalty(1.0, share)
            penalty = penalty + Box(0, None) if self.positive else penalty
            self.validations_.append(
                self._search(problem.with_penalty(penalty), options, share or 1)
            )
        return self.validations_[self._best].result

    @property
    def _best(self) -> int:
        return int(np.argmin([validation.mean.min() for validation in self.validations_]))

    def _report(self) -> None:
        each, shares = self.validations_, self._shares
        alphas = np.array([v.strengths / (share or 1) for v, share in zip(each, shares)])
        self.l1_ratio_ = shares[self._best]
        self.alpha_ = each[self._best].strength / (self.l1_ratio_ or 1)
        self.alphas_ = alphas[0] if len(each) == 1 or np.ndim(self.alphas) else alphas
        self.mse_path_ = np.squeeze([2 * validation.losses.T for validation in each])
