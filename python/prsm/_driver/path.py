"""Solves one model at its own strengths, or along a falling sequence of them."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from prsmcore._checks import Array

from .._base.budget import Budget
from .._base.notices import warn
from .._design import match_table, warn_of_reordered_rows
from .._engines.base import Record, history_array
from .._engines.legs import Route
from .._model import Model
from .convex import convex_fits
from .explained import Explained
from .plan import Plan, solving
from .result import Result, load
from .reweighting import is_concave, stationary_point
from .route import AS_STATED


@dataclass(frozen=True, eq=False, repr=False)
class Path:
    """One certified result for each strength, as `path` returns it.

    Parameters
    ----------
    strengths : ndarray of shape (k,)
        From the largest down.
    results : list of Result
        The fit at each of them.

    Examples
    --------
    >>> path = prsm.path(prsm.lasso(np.eye(2), [3, 1], 1, intercept=False), [1, 0.25])
    >>> path.converged, path.coefs.round(2).tolist()
    (True, [[1.0, 0.0], [2.5, 0.5]])
    """

    strengths: Array
    results: list[Result]
    _explained: Explained | Array | None = None  # the shares, or what gives them when first asked

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_explained": self._shares()}

    def _shares(self) -> Array | None:
        known = self._explained
        return known.shares(self.strengths, self.results) if isinstance(known, Explained) else known

    @property
    def coefs(self) -> Array:
        """The coefficients, in one row for each strength."""
        return np.array([result.coef for result in self.results])

    @property
    def intercepts(self) -> Array:
        """The intercept at each strength."""
        return np.array([result.intercept for result in self.results])

    @property
    def names(self) -> list[str] | None:
        """The name of each coefficient, if X was a table."""
        return self.results[0].names

    @property
    def converged(self) -> bool:
        """Whether every fit converged."""
        return all(result.converged for result in self.results)

    def predict(self, X: Any, offset: Any = None, *, unseen: str = "error") -> Any:
        """Predict with every fit, as `Result.predict` does with one.

        Parameters
        ----------
        X : array_like, sparse matrix or Dask collection of shape (n, p)
            The rows to predict for.
        offset : array_like of shape (n,), optional
            Added to each row's linear predictor.
        unseen : {"error", "zero"}, default "error"
            With "zero", a feature adds nothing in a row whose level the fit has not seen.

        Returns
        -------
        ndarray of shape (k, n)
            One row for each strength, as in `coefs`. A lazy Dask array if X is on Dask.
        """
        return self._stacked(Result.predict, X, offset, unseen)

    def predict_proba(self, X: Any, offset: Any = None, *, unseen: str = "error") -> Any:
        """Predict each class's probability with every fit, as `Result.predict_proba` does.

        Parameters
        ----------
        X, offset, unseen
            As in `predict`.

        Returns
        -------
        ndarray of shape (k, n, classes)
        """
        return self._stacked(Result.predict_proba, X, offset, unseen)

    def _stacked(self, predict: Callable[..., Any], X: Any, offset: Any, unseen: str) -> Any:
        warn_of_reordered_rows(X=X, offset=offset)
        self.results[0]._warn_of_no_offset(offset)
        X = match_table(X, self.results[0]._table(), unseen)
        offset = 0 if offset is None else offset
        return np.stack([predict(result, X, offset) for result in self.results])

    def score(
        self,
        X: Any,
        y: Any,
        scoring: Any = "deviance",
        sample_weight: Any = None,
        offset: Any = None,
        strata: Any = None,
    ) -> Array:
        """Score every fit on test rows.

        Parameters
        ----------
        X, y, scoring, sample_weight, offset, strata
            As in `Result.score`.

        Returns
        -------
        ndarray of shape (k,)
        """
        rows = sample_weight, offset, strata
        return np.array(self.results[0]._scores(self.results, X, y, scoring, *rows))

    def to_frame(self) -> Any:
        """Describe the path in a pandas DataFrame, with a row for each fit.

        Returns
        -------
        pandas.DataFrame
            With the columns "strength", "nonzeros" and "deviance_explained", which is a share of
            the deviance of the fit with no coefficients, on the training rows.
        """
        import pandas as pd

        if (shares := self._shares()) is None:
            warn("this path does not keep its null deviance; fit it again for the share explained")
        nonzeros = [np.count_nonzero(result.coef) for result in self.results]
        explained = np.nan if shares is None else shares
        return pd.DataFrame(
            {"strength": self.strengths, "nonzeros": nonzeros, "deviance_explained": explained}
        )

    def __repr__(self) -> str:
        first, last = self.strengths[[0, -1]]
        certified = sum(result.converged for result in self.results)
        return f"Path({first:.3g} to {last:.3g}, {certified}/{len(self.results)} converged)"


def fit_once(model: Model, plan: Plan) -> Result:
    """A path of one, which alone may resume from a checkpoint, and print its rounds."""
    if plan.checkpoint is not None and os.path.exists(plan.checkpoint):
        plan = replace(plan, warm_start=load(plan.checkpoint))
    with solving(None if plan.callback else model):  # a callback may solve something larger
        result = next(fits(model, AS_STATED, plan))
    if plan.checkpoint is not None:
        result.save(plan.checkpoint)
    if plan.verbose:
        print(result, result.route, sep="\n")
    return result


def fits(unit: Model, strengths: Array, plan: Plan) -> Iterator[Result]:
    budget, concave = Budget(plan.limits), is_concave(unit)
    if concave:  # the rounds of its convex problems are not worth saving or showing
        plan = replace(plan, checkpoint=None, verbose=False)
    results = convex_fits(unit, strengths, plan, budget, reweights=concave)
    for strength, result in zip(strengths.tolist(), results):
        if concave and result.certificate != "stationary":
            # On a path, the driver's budget may already be counting a later point.
            own = budget if len(strengths) == 1 else Budget(budget.rest())
            result = stationary_point(unit.scaled(strength), result, plan, own)
        yield result


def walk(unit: Model, strengths: Array, plan: Plan, finished: Callable[[Result], object]) -> Path:
    """`unit` is the model at strength 1. `finished` sees each point at once."""
    results = []
    with solving():
        for result in fits(unit, strengths, plan):
            results.append(result)
            finished(result)
            if result.status == "max_time":
                break
    results += [_untried(results[-1])] * left if (left := len(strengths) - len(results)) else []
    return Path(strengths, results)


def _untried(last: Result) -> Result:
    """Stands for a strength that the time did not reach, with the last coefficients found."""
    history = history_array([Record(np.nan, np.nan, np.inf, np.nan, np.nan, 0, 0, 0)])
    nothing_ran: dict[str, Any] = {
        "n_iter": 0,
        "history": history,
        "engine": None,
        "route": Route(),
    }
    return replace(last, objective=np.nan, gap=np.nan, error=np.inf, **nothing_ran)
