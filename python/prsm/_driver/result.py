"""What a solve returns."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from math import isnan
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array

from .. import _losses
from .._base.notices import warn
from .._base.schema import Schema, suggestion
from .._design import (
    add_offset,
    computed_together,
    in_one_order,
    linear_predictor,
    match_table,
    warn_of_reordered_rows,
)
from .._engines.base import Answer
from .._engines.legs import Route
from .._losses.cox import saved_baseline, survival_curves
from . import files, report
from .damage import damage
from .new_rows import scores_on


class ConvergenceWarning(UserWarning):
    """A solve ended without a certificate. The result's `status` says why.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", prsm.ConvergenceWarning)
    ...     prsm.solve(prsm.lasso(np.eye(3), [4, 1, 1], 0.1), max_iter=0).status
    'max_iter'
    """


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A solution with its certificate, as `solve` and `load` return it.

    Parameters
    ----------
    coef : ndarray of shape (p,)
        The certified coefficients, or else the best ones seen. With K outputs, of shape (p, K);
        after `denoise`, in the shape of y.
    intercept : float or ndarray of shape (K,)
        0 in a model without one. Those of the multinomial loss add up to 0.
    objective : float
        The mean loss plus the penalty there.
    gap : float
        An upper bound on ``objective - optimum``; NaN if there is none.
    certificate : {"gap", "kkt", "stationary"}
        What `error` measures. Under a penalty that is not convex, it shows a stationary point.
    error : float
        The gap over the objective less the loss's least value, or the relative KKT residual.
    tol : float
        The error that was asked for.
    status : str
        "converged", or why not: "max_iter", "max_passes", "max_time", "stopped", "stalled",
        "unproved", "infeasible", "unbounded" or "diverged". A checkpoint has "running".
    method : str
        The method that was asked for, or that "auto" stood for.
    n_iter : int
        Its rounds.
    loss : str
        The name of the loss; "custom" for a `Loss` of your own.
    classes : ndarray of shape (classes,) or None
        The sorted labels, under a classification loss.
    x1, x2, multiplier : ndarray
        The splitting's last iterates, or after another engine, their values at its answer.
    x1_mean, x2_mean, multiplier_mean : ndarray
        Their ergodic means over the splitting's iterations; without any, the last iterates.
    splits : list of ndarray
        Each term's own copy of its argument (w, D w, C w or the groups), with exact zeros.
    multipliers : list of ndarray
        The multipliers of those copies.
    history : numpy.recarray
        A row for the start and for each round: `objective`, `gap`, `error`, `primal_residual`,
        `dual_residual`, `passes`, `seconds` and `steps`.
    engine : {"splitting", "direct", "signal"} or None
        The engine that found the point. None in a result that was saved before this was kept, and
        at a strength that a path's time did not reach.
    route : tuple
        A leg for each engine that the fit was offered to, with the fields `engine`, `minimizer`,
        `rounds`, `steps` and `reason`, which says why it declined or handed on. It prints as a
        line for each.

    Examples
    --------
    >>> result = prsm.solve(prsm.lasso([[0], [1], [2]], [1, 3, 5], 1 / 3))
    >>> result.converged, result.coef.round(2), round(result.intercept, 2)
    (True, array([1.5]), 1.5)
    >>> result.predict([[3]]).round(2)
    array([6.])
    >>> print(result.route)
    signal: declined, because X is not a sparse diagonal matrix
    direct: 1 round and 2 steps, by an active set
    """

    coef: Array
    intercept: Any
    objective: float
    gap: float
    certificate: str
    error: float
    tol: float
    status: str
    method: str
    n_iter: int
    loss: str
    classes: Array | None
    x1: Array
    x2: Array
    multiplier: Array
    x1_mean: Array
    x2_mean: Array
    multiplier_mean: Array
    splits: list[Array]
    multipliers: list[Array]
    history: "np.recarray[Any, Any]"
    _iterates: list[Array] = field(default_factory=list)  # the solver's own, for warm starts
    _baseline: list[Array] | None = None  # of a Cox fit; read it through `_complete`
    _schema: str | None = None  # of a table, as text
    engine: str | None = None
    route: Route = Route()  # noqa: RUF009 (it is a tuple)
    _parameters: str | None = None  # of the loss, as text; None in a file from before version 3
    _had_offset: bool | None = None  # None in such a file, as is the next
    _rows: Array | None = None  # the `Dataset.fingerprint` of what it was fitted to
    _is_refit: bool | None = None

    # The columns that run off to infinity, for the warning of the call that made this result.
    _runaways: ClassVar[Sequence[int]] = ()

    @classmethod
    def _of(cls, answer: Answer, unit: float, known: dict[str, Any]) -> "Result":
        """Builds the iterates only when they are first read. On a path, few ever are.

        `unit` is the user's objective over the solver's.
        """
        result = object.__new__(cls)
        vars(result).update(
            known,
            intercept=answer.intercept,
            objective=answer.objective,
            gap=answer.gap,
            certificate="stationary"
            if answer.stationary
            else "kkt"
            if isnan(answer.gap)
            else "gap",
            error=answer.error,
            status=answer.status,
            n_iter=len(answer.history) - 1,
            _rest=(answer, unit),
        )
        if answer.runaways:
            vars(result)["_runaways"] = answer.runaways
        return result

    def _complete(self, wanted: str = "") -> dict[str, Any]:
        """The fields, with all the deferred ones unless only the history is wanted."""
        values = vars(self)
        if rest := values.get("_rest"):
            values.setdefault("history", rest[0].history.view(np.recarray))
            if wanted != "history":
                values.update(_deferred_fields(*rest) | values)
                values.pop("_rest", None)
        return values

    if not TYPE_CHECKING:  # which would take it to mean that any attribute exists

        def __getattr__(self, name: str) -> Any:
            if name in self.__dataclass_fields__ and name in self._complete(name):
                return vars(self)[name]
            raise AttributeError(f"'Result' object has no attribute {name!r}")

    def __getstate__(self) -> dict[str, Any]:
        """The route goes as text, so that a pickle names no private class."""
        return self._complete() | {"route": Route(self.route).to_text()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        route = Route.from_text(state.get("route", "[]"))
        vars(self).update({"engine": None} | state, route=route)

    @property
    def converged(self) -> bool:
        """Whether the status is "converged"."""
        return self.status == "converged"

    @property
    def names(self) -> list[str] | None:
        """The name of each coefficient, if X was a table."""
        schema = self._table()
        return schema.shown_names if schema else None

    @property
    def theta(self) -> float | None:
        """That of the negative binomial loss, given or estimated; infinite for the Poisson fit."""
        return self._loss().parameters.theta

    def _loss(self) -> _losses.BaseLoss:
        return _losses.of_result(self.loss, self._parameters)

    def _with(self, **changes: Any) -> "Result":
        """As `dataclasses.replace`, but it keeps what the call's warning needs."""
        result = object.__new__(type(self))
        vars(result).update(self._complete() | changes)
        return result

    def _table(self) -> Schema | None:
        return Schema.from_text(self._schema) if self._schema else None

    def _shown_table(self) -> Schema:
        """The table's schema if it has names, or else one of the names x0, x1 and so on."""
        schema = self._table()
        return schema if schema and schema.named else Schema(self._labelled()[1], {}, [], False)

    def _labelled(self) -> report.Labelled:
        """The coefficients as a matrix, and the labels of its rows and of its columns."""
        outputs = np.size(self.intercept)
        coef = self.coef.reshape(-1, outputs).copy()
        headings: list[Any] = ["coef"]
        if outputs > 1:
            headings = [*range(outputs)] if self.classes is None else self.classes.tolist()
        return coef, self.names or [f"x{j}" for j in range(len(coef))], headings

    def _claim(self) -> str:
        if not self.converged:
            return f"NOT converged: the status is {self.status!r}"
        if self.certificate == "gap":
            return f"proved to be within {self.tol:g} of the optimum, relatively"
        if self.certificate == "stationary":
            return "a stationary point; the penalty is not convex, so a lower one may exist"
        return f"optimal to {self.tol:g} by the KKT test, which is no proof"

    def to_frame(self) -> Any:
        """Put the coefficients into a pandas DataFrame, with a row for each name.

        Returns
        -------
        pandas.DataFrame
            With the column "coef", or one for each class or task.
        """
        import pandas as pd

        return pd.DataFrame(*self._labelled())

    def effect(self, name: str) -> tuple[Any, Array]:
        """Trace what one feature adds to the linear predictor.

        Parameters
        ----------
        name : str
            A column of the table, or a cross such as "age:fuel".

        Returns
        -------
        values : ndarray, or for a cross a tuple with one for each side
            200 numbers across a spline's knots; the levels of bins or of a factor; or 0 and 1 for
            a plain number, whose effect is a line.
        effects : ndarray
            The effect at those values, with an axis for each side, and then one for any outputs.
        """
        schema = self._shown_table()
        if name not in schema.spans:
            raise ValueError(f"the fit has no feature {name!r}{suggestion(name, schema.spans)}")
        coef = self.coef if np.ndim(self.intercept) else self.coef.ravel()
        return report.effect(schema.features[name], coef[schema.spans[name]])

    def summary(self, rows: int = 40) -> str:
        """Describe the fit for a reader: what is proved, and the coefficients by name.

        Parameters
        ----------
        rows : int, default 40
            The most lines of coefficients; the largest are kept. Zeros are left out, and
            neighbouring levels or unnamed columns with one value share a line.

        Returns
        -------
        str
        """
        most = check.count("rows", rows)
        table = report.table(self._labelled(), self.intercept, self._shown_table(), most)
        nonzeros = f"{np.count_nonzero(self.coef)} of {self.coef.size} coefficients are not zero"
        proof = f"objective {self.objective:.6g}, {self._claim()}"
        return "\n".join([f"{self.loss} loss; {nonzeros}", proof, "", *table])

    def decision_function(self, X: Any, offset: Any = None, *, unseen: str = "error") -> Any:
        """Compute the linear predictor ``X @ coef + intercept + offset``.

        Parameters
        ----------
        X : array_like, table, sparse matrix or Dask collection of shape (n, p)
            The rows to predict for. A table's columns are found by name.
        offset : array_like of shape (n,), optional
            Added to each row's predictor.
        unseen : {"error", "zero"}, default "error"
            With "zero", a feature adds nothing in a row whose level the fit has not seen.

        Returns
        -------
        ndarray of shape (n,), or (n, K) with K outputs
            A lazy Dask array if X is on Dask.
        """
        warn_of_reordered_rows(X=X, offset=offset)
        X = match_table(X, self._table(), unseen)
        t = linear_predictor(X, self.coef if np.ndim(self.intercept) else self.coef.ravel())
        t = t + self.intercept
        if offset is None:
            return t
        return add_offset(t, offset)

    def predict(self, X: Any, offset: Any = None, *, unseen: str = "error") -> Any:
        """Predict the label under a classification loss, the log relative hazard under Cox's, and
        otherwise the mean or the quantile of y.

        Parameters
        ----------
        X : array_like, table, sparse matrix or Dask collection of shape (n, p)
            The rows to predict for. A table's columns are found by name.
        offset : array_like of shape (n,), optional
            Added to each row's linear predictor.
        unseen : {"error", "zero"}, default "error"
            With "zero", a feature adds nothing in a row whose level the fit has not seen.

        Returns
        -------
        ndarray of shape (n,)
            A lazy Dask array if X is on Dask.
        """
        self._warn_of_no_offset(offset)
        return self._loss().predict(self.decision_function(X, offset, unseen=unseen), self.classes)

    def predict_proba(self, X: Any, offset: Any = None, *, unseen: str = "error") -> Any:
        """Predict each class's probability, under the logistic or the multinomial loss.

        Parameters
        ----------
        X : array_like, table, sparse matrix or Dask collection of shape (n, p)
            The rows to predict for. A table's columns are found by name.
        offset : array_like of shape (n,) or (n, K), optional
            Added to each row's linear predictor.
        unseen : {"error", "zero"}, default "error"
            With "zero", a feature adds nothing in a row whose level the fit has not seen.

        Returns
        -------
        ndarray of shape (n, classes)
            In the order of `classes`. A lazy Dask array if X is on Dask.
        """
        self._warn_of_no_offset(offset)
        return np.exp(self._loss().log_chances(self.decision_function(X, offset, unseen=unseen)))

    def score(
        self,
        X: Any,
        y: Any,
        scoring: Any = "deviance",
        sample_weight: Any = None,
        offset: Any = None,
        strata: Any = None,
    ) -> float:
        """Score the fit on test rows, as `cross_validate` scores a fold.

        Parameters
        ----------
        X : array_like, table, sparse matrix or Dask collection of shape (n, p)
            The rows to score. A table's columns are found by name.
        y : array_like of shape (n,)
            Their targets, as in `Problem`.
        scoring : str or callable, default "deviance"
            As in `cross_validate`. "deviance" is the mean loss less its least value.
        sample_weight, offset, strata : array_like of shape (n,), optional
            Of these rows, as in `Problem`.

        Returns
        -------
        float
            The measure itself, as in `CrossValidation.scores`.
        """
        return self._scores([self], X, y, scoring, sample_weight, offset, strata)[0]

    def _scores(
        self,
        fits: list["Result"],
        X: Any,
        y: Any,
        scoring: Any,
        weights: Any,
        offset: Any,
        strata: Any,
    ) -> list[float]:
        """The scores of those fits, which are of this one's problem."""
        loss = self._loss()
        if isinstance(scoring, str) and scoring == "deviance":
            self._check_deviance_is_known(loss, strata)
        if strata is not None and not loss.censored:
            raise ValueError(f'strata belong to loss="cox", not {self.loss!r}')
        self._warn_of_no_offset(offset)
        warn_of_reordered_rows(X=X, y=y, sample_weight=weights, offset=offset, strata=strata)
        X = match_table(X, self._table())
        predictors = [fit.decision_function(X, offset) for fit in fits]
        y, weights, strata, *predictors = computed_together(y, weights, strata, *predictors)
        loss = (np.ndim(self.intercept) and loss.for_several_targets()) or loss
        return scores_on(predictors, loss, self.classes, scoring, y, weights, strata)

    def _check_deviance_is_known(self, loss: _losses.BaseLoss, strata: Any) -> None:
        remedy = 'choose another scoring, such as "mse" or a function'
        if not isinstance(loss.stated, str):
            raise ValueError(f"a result does not keep the code of a loss of your own; {remedy}")
        if loss.reads and self._parameters is None:
            raise ValueError(
                f"this result was saved without the {loss.reads[0]} of its {self.loss} loss, which "
                f"the deviance needs; fit it again, or {remedy}"
            )
        if loss.censored and strata is None and len(self._complete()["_baseline"][0]):
            raise ValueError("the fit had strata, so pass them")

    def _warn_of_no_offset(self, offset: Any) -> None:
        if offset is None and self._had_offset:
            warn("the fit had an offset, but none is given, so it is 0; pass offset=0 to mean that")

    def survival(
        self, X: Any, times: Any, strata: Any = None, offset: Any = None, *, unseen: str = "error"
    ) -> Any:
        """Estimate the chance of no event up to and at each time, after a fit of Cox's loss.

        The baseline hazard is Breslow's estimate, with Efron's correction if the fit had it.

        Parameters
        ----------
        X : array_like, table, sparse matrix or Dask collection of shape (n, p)
            The rows to predict for. A table's columns are found by name.
        times : array_like of shape (m,)
            In any order.
        strata : array_like of shape (n,), optional
            Each row's stratum, if the fit had strata.
        offset : array_like of shape (n,), optional
            Added to each row's linear predictor.
        unseen : {"error", "zero"}, default "error"
            With "zero", a feature adds nothing in a row whose level the fit has not seen.

        Returns
        -------
        ndarray of shape (n, m)
        """
        baseline = self._complete().get("_baseline")
        if not baseline:
            raise ValueError(f'survival curves need loss="cox", not {self.loss!r}')
        self._warn_of_no_offset(offset)
        warn_of_reordered_rows(X=X, strata=strata)
        X, strata, offset = in_one_order(X, strata, offset, computed=strata)
        t = self.decision_function(X, offset, unseen=unseen)
        return survival_curves(baseline, t, times, strata)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an .npz file that `load` reads, in this release and in later ones.

        Parameters
        ----------
        path : str or path-like
            Used exactly as given. An earlier file is replaced atomically.
        """
        if self.classes is not None and self.classes.dtype == object:
            raise ValueError("class labels must be numbers or text to be saved")
        state = self.__getstate__()
        values = {item.name: state.get(item.name) for item in fields(self)}
        if fault := damage(values):
            raise ValueError(f"this result cannot be saved: {fault}")
        files.write(path, values | {"_baseline": saved_baseline(values["_baseline"])})

    def __repr__(self) -> str:
        proof = f"{self.certificate}={self.gap if self.certificate == 'gap' else self.error:.2g}"
        return (
            f"Result({self.status}, method={self.method!r}, engine={self.engine!r}, "
            f"objective={self.objective:.10g}, {proof}, "
            f"nonzeros={np.count_nonzero(self.coef)}/{self.coef.size}, "
            f"n_iter={self.n_iter}, seconds={self.history.seconds[-1]:.3g})"
        )


def _deferred_fields(answer: Answer, unit: float) -> dict[str, Any]:
    last, mean, splits, multipliers, saved = answer.iterates()
    values: dict[str, Any] = {"splits": splits, "_iterates": saved, "_baseline": answer.baseline()}
    values["multipliers"] = [unit * part for part in multipliers]
    for suffix, (x1, x2, multiplier) in (("", last), ("_mean", mean)):
        values |= {f"x1{suffix}": x1, f"x2{suffix}": x2, f"multiplier{suffix}": unit * multiplier}
    return values


def load(path: str | os.PathLike[str]) -> Result:
    """Read a file written by `Result.save`, or a checkpoint. It never unpickles.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    Result

    Raises
    ------
    ValueError
        If the file is damaged, is not a result, or comes from a newer format.

    Examples
    --------
    >>> prsm.solve(prsm.lasso(np.eye(2), [3, 0.5], 0.5, intercept=False)).save("fit.npz")
    >>> prsm.load("fit.npz").coef.round(2)
    array([2., 0.])
    """
    optional = {"classes", "_baseline", "_schema", "engine", "route"}
    optional |= {"_parameters", "_had_offset", "_rows", "_is_refit"}
    values = files.read(path, [item.name for item in fields(Result)], optional)
    if fault := damage(values):
        raise ValueError(f"{path} is damaged: {fault}")
    values["route"] = Route.from_text(values["route"] or "[]")
    return Result(**values | {"history": values["history"].view(np.recarray)})
