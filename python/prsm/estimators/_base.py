"""What the estimators share: input checks, one solve for each target, and cross-validation.

A constructor's parameters are the fields of a dataclass, stored as given, as scikit-learn requires.
"""

from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
import sklearn.exceptions
from joblib import effective_n_jobs
from sklearn.base import BaseEstimator, is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from prsmcore._checks import Array
from prsmcore._threads import limited

from .. import _losses
from .._api.paths import cross_validate
from .._api.problem import Problem
from .._api.solve import model_of, read_plan, warn_unless_converged
from .._base.matrices import is_dask
from .._design import linear_predictor
from .._driver import result as _result
from .._driver.result import Result
from .._terms import Penalty
from .._terms.constraints import Box
from .._terms.l1 import L1

DEFAULT_STRENGTH = 0.01  # keeps a few standardised columns; 1 would keep none under a logistic loss
DEFAULT_ALPHAS = 100  # as in scikit-learn


class ConvergenceWarning(_result.ConvergenceWarning, sklearn.exceptions.ConvergenceWarning):
    """Either library's filter catches it."""


@dataclass(eq=False, repr=False)
class Linear(BaseEstimator):
    _: KW_ONLY
    fit_intercept: bool = True
    positive: bool = False
    max_iter: int | None = None
    tol: float = 1e-6
    random_state: Any = None
    method: str = "auto"

    _loss_name: ClassVar[str] = "squared"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    @property
    def _loss(self) -> _losses.Loss:
        own = {
            name: getattr(self, name) for name in _losses.Parameters._fields if hasattr(self, name)
        }
        return _losses.named(getattr(self, "loss", self._loss_name), **own)

    def _penalty(self) -> Penalty:
        penalty = getattr(self, "penalty", None)
        return L1(getattr(self, "alpha", DEFAULT_STRENGTH)) if penalty is None else penalty

    def _validate(self, X: Any, y: Any = "no_validation", **options: Any) -> Any:
        """Leaves the values of X to `Problem` and the kernels, which read them without a copy."""
        fitting = not isinstance(y, str)
        if is_dask(X):
            import pandas as pd

            from .._design.cluster import as_array

            X = as_array(X) if X.ndim == 2 and np.isnan(X.shape[1]) else X
            header = np.empty((0, X.shape[1]))
            header = pd.DataFrame(header, columns=X.columns) if hasattr(X, "columns") else header
            validate_data(self, header, reset=fitting, skip_check_array=True)
            return (X, y) if fitting else X
        options |= {"accept_sparse": True, "ensure_all_finite": False}
        return validate_data(self, X, y, reset=fitting, **options)

    def _fit_targets(
        self, X: Any, y: Any, targets: list[Any], sample_weight: Any, strata: Any = None
    ) -> list[Result]:
        if self._loss.name == "cox" != self._loss_name:
            raise ValueError("the cox loss belongs to CoxRegression")
        if self._loss.classifies != is_classifier(self):
            other = "PRSMClassifier" if self._loss.classifies else "PRSMRegressor"
            raise ValueError(f"the {self._loss.name} loss belongs to {other}")
        penalty = self._penalty() + Box(0, None) if self.positive else self._penalty()
        if isinstance(sample_weight, Real):
            sample_weight = None  # equal weights
        seed = self.random_state
        if not isinstance(seed, Integral):
            seed = 0 if seed is None else check_random_state(seed).randint(2**31)
        options = {"method": self.method, "tol": self.tol, "max_iter": self.max_iter, "seed": seed}
        results = []
        for k, target in enumerate(targets):
            problem = Problem(
                X,
                target,
                loss=self._loss.name,
                penalty=penalty,
                intercept=self.fit_intercept,
                sample_weight=sample_weight,
                strata=strata,
                **self._loss.parameters._asdict(),
            )
            results.append(self._solve(problem, k, options))
        self.results_ = results
        self.n_iter_ = max(1, *(result.n_iter for result in results))
        return results

    def _solve(self, problem: Problem, k: int, options: dict[str, Any]) -> Result:
        """Fits the k-th target."""
        raise NotImplementedError

    def _predictor(self, X: Any) -> Any:
        """One column for each row of coef_, or a vector if there is one."""
        check_is_fitted(self, "coef_")
        X = self._validate(X)
        coefs = np.atleast_2d(self.coef_).astype(float)
        columns = [linear_predictor(X, np.ascontiguousarray(coef)) for coef in coefs]
        return (np.stack(columns, axis=1) if len(columns) > 1 else columns[0]) + self.intercept_


@dataclass(eq=False, repr=False)
class Fixed(Linear):
    """Fits at one given penalty."""

    _: KW_ONLY
    warm_start: bool = False

    def _solve(self, problem: Problem, k: int, options: dict[str, Any]) -> Result:
        start: Array | Result | None = None
        space = model_of(problem).space
        if space.outputs > 1:
            last = getattr(self, "results_", [None])[0] if self.warm_start else None
            start = last if last and last.coef.shape == (space.columns, space.outputs) else None
        elif self.warm_start and k < len(np.atleast_2d(getattr(self, "coef_", np.empty((0, 0))))):
            start = np.atleast_2d(self.coef_)[k]
            earlier = getattr(self, "results_", [])[k : k + 1]
            if earlier and np.array_equal(earlier[0].coef, start):
                start = earlier[0]
        result = read_plan(options | {"warm_start": start}).solve(model_of(problem))
        if result.status == "infeasible":
            raise ValueError("the penalty's constraints contradict each other")
        warn_unless_converged(result, ConvergenceWarning)
        return result


@dataclass(eq=False, repr=False)
class Validated(Linear):
    """Chooses the strength of the penalty's first term by cross-validation, for each target."""

    _: KW_ONLY
    alphas: Any = DEFAULT_ALPHAS
    eps: float = 1e-3
    cv: Any = None
    rule: str = "min"
    n_jobs: int | None = None

    @property
    def _threads(self) -> int | None:
        return None if self.n_jobs is None else effective_n_jobs(self.n_jobs)

    def _fit_targets(
        self, X: Any, y: Any, targets: list[Any], sample_weight: Any, strata: Any = None
    ) -> list[Result]:
        self.validations_: list[Any] = []
        labels = np.asarray(y)
        splitter = check_cv(self.cv, labels, classifier=is_classifier(self))
        self._splits = list(splitter.split(np.empty((len(labels), 0)), labels))
        try:
            with limited(self._threads):
                results = super()._fit_targets(X, y, targets, sample_weight, strata)
        finally:
            del self._splits
        single = len(results) == 1
        alphas = np.array([validation.strengths for validation in self.validations_])
        chosen = np.array([validation.strength for validation in self.validations_])
        self.alphas_: Array = alphas[0] if single else alphas
        self.alpha_: Array | float = float(chosen[0]) if single else chosen
        return results

    def _solve(self, problem: Problem, k: int, options: dict[str, Any]) -> Result:
        alphas = DEFAULT_ALPHAS if self.alphas is None else self.alphas
        search: dict[str, Any] = {
            "folds": self._splits,
            "rule": self.rule,
            "min_ratio": self.eps,
            "threads": self._threads,
        }
        self.validations_.append(cross_validate(problem, alphas, **search, **options))
        return self.validations_[-1].result
