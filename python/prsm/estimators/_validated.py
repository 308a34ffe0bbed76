"""What the cross-validated estimators share."""

from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import is_classifier
from sklearn.model_selection import GroupKFold, check_cv

from prsmcore import _checks as check
from prsmcore._checks import Array
from prsmcore._threads import limited

from .._api.paths import Search
from .._api.problem import Problem
from .._api.solve import model_of
from .._api.splits import listed
from .._design import in_one_order, warn_of_reordered_rows
from .._driver.folds import CrossValidation
from .._driver.result import Result
from .._driver.scoring import read_scoring
from ._base import LinearEstimator
from ._docs import documented

DEFAULT_ALPHAS = 100  # as in scikit-learn


@dataclass(eq=False, repr=False)
class Validated(LinearEstimator):
    """Chooses the strength of the penalty's first term by cross-validation, for each target."""

    _: KW_ONLY
    alphas: Any = DEFAULT_ALPHAS
    eps: float = 1e-3
    cv: Any = None
    rule: str = "min"
    n_jobs: int | None = None
    verbose: bool = False

    __metadata_request__fit: ClassVar[dict[str, Any]] = {"groups": True}

    @documented
    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, groups: Any = None
    ) -> "Validated":
        """Choose the strength, and fit the model with it.

        Parameters
        ----------
        X : array_like, table, sparse matrix or Dask collection of shape (n, p)
            The rows.
        y : array_like of shape (n,)
            The targets.
        {weights and offset}
        groups : array_like of shape (n,), optional
            Labels of rows that are held out together, for the splitter.

        Returns
        -------
        self
        """
        warn_of_reordered_rows(X=X, groups=groups)
        rows = in_one_order(X, y, sample_weight, offset, groups, computed=y)
        X, y, sample_weight, offset, groups = rows
        self.validations_: list[CrossValidation] = []
        self._folds, self._splits = (y, groups), list[Any]()
        try:
            with limited(self._threads):
                super().fit(X, y, sample_weight, offset=offset)  # type: ignore[misc]
        finally:
            del self._folds, self._splits
        self._report()
        return self

    @property
    def _threads(self) -> int | None:
        return None if self.n_jobs is None else effective_n_jobs(self.n_jobs)

    def _fit_targets(
        self, X: Any, targets: list[Any], sample_weight: Any, **rows: Any
    ) -> list[Result]:
        y, groups = self._folds
        labels = check.unmasked("y", y)
        groups = None if groups is None else check.unmasked("groups", groups)
        grouped = groups is not None and (self.cv is None or isinstance(self.cv, Integral))
        splitter = GroupKFold(self.cv or 5) if grouped else self.cv
        splitter = check_cv(splitter, labels, classifier=is_classifier(self))
        self._splits = listed(splitter, np.empty((len(labels), 0)), labels, groups)
        return super()._fit_targets(X, targets, sample_weight, **rows)

    def _search(
        self, problem: Problem, options: dict[str, Any], unit: float = 1
    ) -> CrossValidation:
        """`unit` is the strength at alpha = 1."""
        alphas = DEFAULT_ALPHAS if self.alphas is None else self.alphas
        data = model_of(problem).data
        constant = (
            data.loss.quadratic and not data.t_variance and (data.intercept or not data.t_mean)
        )
        if constant and not np.ndim(alphas) and not data.store.has_offset:  # every fit is the same
            alphas = np.full(check.count("alphas", alphas, 1), np.finfo(float).resolution)
        alphas = unit * check.weights("alphas", alphas) if np.ndim(alphas) else alphas
        options = options | {"threads": self._threads, "verbose": bool(self.verbose)}
        given = getattr(self, "scoring", "deviance"), getattr(self, "higher_is_better", None)
        classes = getattr(self, "classes_", ())  # two of them were fitted as False and True
        scoring = read_scoring(
            *given, data.loss, np.asarray(classes) if len(classes) == 2 else None
        )
        search = Search(alphas, self._splits, None, scoring, self.rule, self.eps, options)
        return search.run([problem])[0]

    def _solve(self, problem: Problem, k: int, options: dict[str, Any]) -> Result:
        self.validations_.append(self._search(problem, options))
        return self.validations_[-1].result

    def _report(self) -> None:
        single = len(self.validations_) == 1
        alphas = np.array([validation.strengths for validation in self.validations_])
        chosen = np.array([validation.strength for validation in self.validations_])
        self.alphas_: Array = alphas[0] if single else alphas
        self.alpha_: Array | float = float(chosen[0]) if single else chosen
