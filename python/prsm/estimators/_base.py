"""What the estimators share: input checks, and one solve for each target.

A constructor's parameters are the fields of a dataclass, stored as given, as scikit-learn requires.
"""

from dataclasses import KW_ONLY, dataclass
from functools import cache
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp
import sklearn.exceptions
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from prsmcore import _checks as check
from prsmcore._checks import Array

from .. import _losses
from .._api.problem import Problem
from .._api.solve import fit_stated, model_of, warn_unless_converged
from .._base.matrices import is_dask
from .._base.schema import Schema
from .._design import (
    Table,
    add_offset,
    computed_together,
    linear_predictor,
    match_table,
    read_table,
    warn_of_reordered_rows,
)
from .._design.frames import view
from .._driver.result import ConvergenceWarning, Result
from .._terms import Penalty
from .._terms.constraints import Box
from .._terms.l1 import L1
from . import _nested

DEFAULT_STRENGTH = 0.01  # keeps a few standardised columns; 1 would keep none under a logistic loss
TIGHTEST_TOL = 1e-12  # stands for scikit-learn's tol=0: rounding seldom lets less be proved


class FitConvergenceWarning(ConvergenceWarning, sklearn.exceptions.ConvergenceWarning):
    """Either library's filter catches it."""


def _with_header(X: Any) -> tuple[Any, Any]:
    """A Dask collection of known width, and no rows of it, which scikit-learn may look at."""
    import pandas as pd

    from .._design.cluster import as_array

    X = as_array(X) if X.ndim == 2 and np.isnan(X.shape[1]) else X
    header = np.empty((0, X.shape[1]))
    return X, pd.DataFrame(header, columns=X.columns) if hasattr(X, "columns") else header


def _are_plain(X: Any, y: Any) -> bool:
    """Whether they are arrays of numbers that scikit-learn would let through as they are."""
    if not (type(X) is type(y) is np.ndarray and X.ndim == 2 and y.shape == X.shape[:1]):
        return False
    numbers = X.dtype in (np.float32, np.float64) and y.dtype.kind in "bif"
    return numbers and X.size > 0 and bool(np.isfinite(y).all())


@dataclass(eq=False, repr=False)
class LinearEstimator(BaseEstimator):
    _: KW_ONLY
    fit_intercept: bool = True
    positive: bool = False
    max_iter: int | None = None
    tol: float = 1e-6
    random_state: Any = None
    method: str = "auto"
    standardize: bool = False

    _loss_name: ClassVar[str] = "squared"
    _schema_text = None  # of the table that was fitted
    _column_labels = None  # of that table, in its order

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    @classmethod
    @cache
    def _get_param_names(cls) -> list[str]:
        """Reads the signature once, which takes as long as a small fit."""
        return super()._get_param_names()

    @property
    def _loss(self) -> _losses.BaseLoss:
        own = {
            name: getattr(self, name) for name in _losses.Parameters._fields if hasattr(self, name)
        }
        return _losses.named(getattr(self, "loss", self._loss_name), **own)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the parameters.

        Parameters
        ----------
        deep : bool, default True
            Whether to add ``penalty__strength``, and for a sum ``penalty__0__strength`` and so on.

        Returns
        -------
        dict
        """
        params = super().get_params(deep)
        return params | _nested.strengths(params.get("penalty")) if deep else params

    def set_params(self, **params: Any) -> "LinearEstimator":
        """Set parameters. A new strength replaces the penalty, and never changes the old one.

        Parameters
        ----------
        **params
            Any that `get_params` gives. ``penalty__strength`` is that of the first term, to which
            the others keep their proportion.

        Returns
        -------
        self
        """
        own = "penalty" in self._get_param_names()
        nested = {name: params.pop(name) for name in [*params] if own and "penalty__" in name}
        super().set_params(**params)
        if nested:
            super().set_params(penalty=_nested.with_strengths(self._given_penalty(), nested))
        return self

    @property
    def sparse_coef_(self) -> Any:
        """`coef_` as a sparse matrix."""
        return sp.csr_matrix(self.coef_)

    def _given_penalty(self) -> Penalty:
        penalty = self.penalty if "penalty" in self._get_param_names() else None
        return L1(getattr(self, "alpha", DEFAULT_STRENGTH)) if penalty is None else penalty

    def _penalty(self) -> Penalty:
        return self._given_penalty()

    @property
    def _width(self) -> int:
        """The columns of X, with one for each level."""
        schema = self._schema
        return len(schema.names) if schema else self.n_features_in_

    def _columns(self, schema: Schema) -> list[str]:
        """The fitted table's labels, in its own order."""
        return self._column_labels or list(getattr(self, "feature_names_in_", schema.spans))

    @property
    def _schema(self) -> Schema | None:
        return Schema.from_text(self._schema_text) if self._schema_text else None

    def _validate(
        self, X: Any, y: Any = "no_validation", unseen: str = "error", **options: Any
    ) -> Any:
        """Leaves the values of X to `Problem` and the kernels, which read them without a copy."""
        fitting = not isinstance(y, str)
        features = getattr(self, "features", None)
        if (
            fitting and features is None and _are_plain(X, y)
        ):  # scikit-learn's checks would outlast a small fit
            self.__dict__.pop("feature_names_in_", None)
            self._schema_text = self._column_labels = None
            self.n_features_in_, self._dtype = X.shape[1], X.dtype.type
            return X, y
        check.refuse_masked("X", X)
        check.refuse_masked("y", y)
        if fitting:
            table = read_table(X, features)
            self._schema_text = table.schema.text if isinstance(table, Table) else None
            frame = view(X._meta if is_dask(X) else X)
            self._column_labels = [*map(str, frame.labels)] if frame else None
            y = y if y is None or is_dask(y) or sp.issparse(y) else check.unmasked("y", y)
        if self._schema_text and view(X):
            y = validate_data(self, y=y, **options) if fitting else y
            validate_data(self, X, reset=fitting, skip_check_array=True)
        elif is_dask(X):
            X, header = _with_header(X)
            validate_data(self, header, reset=fitting, skip_check_array=True)
        else:
            options |= {"accept_sparse": True, "ensure_all_finite": False}
            checked = validate_data(self, X, y, reset=fitting, **options)
            X, y = checked if fitting else (checked, y)
        if not fitting:
            return match_table(X, self._schema, unseen)
        X, values = (table, table.values) if self._schema_text else (X, X)
        self._dtype = np.float32 if getattr(values, "dtype", None) == np.float32 else np.float64
        return X, y

    def _fit_targets(
        self, X: Any, targets: list[Any], sample_weight: Any, **rows: Any
    ) -> list[Result]:
        loss = self._loss
        if loss.censored and not _losses.named(self._loss_name).censored:
            raise ValueError("the cox loss belongs to CoxRegression")
        if loss.classifies != is_classifier(self):
            other = "PRSMClassifier" if loss.classifies else "PRSMRegressor"
            raise ValueError(f"the {loss.name} loss belongs to {other}")
        penalty = self._penalty() + Box(0, None) if self.positive else self._penalty()
        if isinstance(sample_weight, Real):
            sample_weight = None  # equal weights
        seed = self.random_state
        if not isinstance(seed, Integral):
            seed = 0 if seed is None else check_random_state(seed).randint(2**31)
        tol = check.number("tol", self.tol) or TIGHTEST_TOL
        options = {"method": self.method, "tol": tol, "max_iter": self.max_iter, "seed": seed}
        results = []
        for k, target in enumerate(targets):
            problem = Problem(
                X,
                target,
                loss=loss.stated,
                penalty=penalty,
                intercept=self.fit_intercept,
                sample_weight=sample_weight,
                standardize=self.standardize,
                **rows,
                **loss.parameters._asdict(),
            )
            results.append(self._solve(problem, k, options))
        resumed = getattr(self, "warm_start", False) and hasattr(self, "results_")
        self.results_ = results
        self.n_iter_ = max(int(not resumed), *(result.n_iter for result in results))
        return results

    def _solve(self, problem: Problem, k: int, options: dict[str, Any]) -> Result:
        """Fits the k-th target."""
        raise NotImplementedError

    def _keep(self, coef: Any, intercept: Any) -> None:
        """Stores the fit in X's precision, as scikit-learn does. `results_` has all the digits."""
        self.coef_ = np.array(coef, self._dtype)
        self.intercept_ = np.array(intercept, self._dtype)[()]

    def _scored_rows(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> list[Any]:
        """y, the predictions and the weights. Lazy ones are computed together, to stay aligned."""
        warn_of_reordered_rows(X=X, y=y, sample_weight=sample_weight)
        check.refuse_masked("y", y)
        return computed_together(y, self.predict(X, offset), sample_weight)

    def _predictor(self, X: Any, offset: Any, unseen: str) -> Any:
        """One column for each row of coef_, or a vector if there is one."""
        check_is_fitted(self, "coef_")
        warn_of_reordered_rows(X=X, offset=offset)
        for result in getattr(self, "results_", [])[:1]:
            result._warn_of_no_offset(offset)
        X = self._validate(X, unseen=unseen)
        coefs = np.atleast_2d(self.coef_).astype(float)
        columns = [linear_predictor(X, np.ascontiguousarray(coef)) for coef in coefs]
        t = (np.stack(columns, axis=1) if len(columns) > 1 else columns[0]) + self.intercept_
        return t if offset is None else add_offset(t, offset)


@dataclass(eq=False, repr=False)
class Fixed(LinearEstimator):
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
            if earlier and np.array_equal(earlier[0].coef.astype(start.dtype), start):
                start = earlier[0]
        result = fit_stated(model_of(problem), options | {"warm_start": start})
        if result.status == "infeasible":
            raise ValueError("the penalty's constraints contradict each other")
        warn_unless_converged(result, FitConvergenceWarning)
        return result


@dataclass(eq=False, repr=False)
class AsDescent(LinearEstimator):
    """Takes the options of scikit-learn's coordinate descent, none of which changes a fit."""

    _: KW_ONLY
    precompute: Any = False
    copy_X: bool = True
    selection: str = "cyclic"

    def _fit_targets(
        self, X: Any, targets: list[Any], sample_weight: Any, **rows: Any
    ) -> list[Result]:
        check.choice("selection", self.selection, dict.fromkeys(["cyclic", "random"]))
        if isinstance(self.precompute, str) and self.precompute != "auto":
            raise ValueError(
                f'precompute must be a bool, "auto" or an array, not {self.precompute!r}'
            )
        return super()._fit_targets(X, targets, sample_weight, **rows)
