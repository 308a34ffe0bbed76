"""Solves one model along a falling sequence of strengths."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from prsmcore._checks import Array

from .._base.budget import Budget
from .._certificate import reconciled
from .._design import match_table
from .._model import Model, Splitting, State
from .plan import Plan, solving
from .result import Record, Result, history_array
from .reweighting import is_concave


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

    def predict(self, X: Any, offset: Any = None) -> Any:
        """Predict with every fit, as `Result.predict` does with one.

        Parameters
        ----------
        X : array_like, sparse matrix or Dask collection of shape (n, p)
            The rows to predict for.
        offset : array_like of shape (n,), optional
            Added to each row's linear predictor.

        Returns
        -------
        ndarray of shape (k, n)
            One row for each strength, as in `coefs`. A lazy Dask array if X is on Dask.
        """
        X = match_table(X, self.results[0]._table())
        return np.stack([result.predict(X, offset) for result in self.results])

    def __repr__(self) -> str:
        first, last = self.strengths[[0, -1]]
        certified = sum(result.converged for result in self.results)
        return f"Path({first:.3g} to {last:.3g}, {certified}/{len(self.results)} converged)"


class Known(NamedTuple):
    strength: float
    state: State


def walk(unit: Model, strengths: Array, plan: Plan, finished: Callable[[Result], object]) -> Path:
    """`unit` is the model at strength 1. `finished` sees each point at once."""
    results = []
    budget = Budget(plan.limits)
    with solving():
        for strength, result in zip(strengths.tolist(), _points(unit, strengths, plan, budget)):
            if is_concave(unit):
                result = plan.reweigh(unit.scaled(strength), result, Budget(budget.rest()))
            results.append(result)
            finished(result)
            if result.status == "max_time":
                break
    results += [_untried(results[-1]) for _ in strengths[len(results) :]]
    return Path(strengths, results)


def _points(unit: Model, strengths: Array, plan: Plan, budget: Budget) -> Iterator[Result]:
    """By the compiled driver as far as it goes, and then by one method for all the rest."""
    compiled = plan.compile(unit, budget, len(strengths))
    proved = 0
    for result in compiled.prove(strengths) if compiled else ():
        proved += 1
        yield result
    feasible = unit if proved else reconciled(unit, plan.settings.tol, budget)
    compiled = compiled if feasible is unit else None
    for result in _signal_points(feasible, strengths, plan, budget) if feasible else ():
        proved += 1
        yield result
    known: list[Known] = []
    for strength in strengths[proved:].tolist():
        model = (feasible or unit).scaled(strength)
        if compiled:
            method, result = plan.take_over(compiled, model, budget)
            compiled = None
        else:
            if known and (point := plan.head_start(model, budget, result)):
                method = plan.start(model, budget, point)
            elif known:
                method.restart(model, _predict(known[0], known[-1], strength, model.splitting))
            else:
                method = plan.start(model, budget)
            result = plan.finish(method, budget) if feasible else plan.refute(method, budget)
        yield result
        budget.next_point()
        _, state = method.current()
        known = [*known[-1:], Known(strength, state)] if state.is_finite() else []
        if result.status == "max_passes":  # the method may be cut mid-round
            known = []
            plan = replace(plan, warm_start=result)


def _signal_points(unit: Model, strengths: Array, plan: Plan, budget: Budget) -> Iterator[Result]:
    """Each starts from the last one, whose dual point shrinks with the strength."""
    start = None
    for k, strength in enumerate(strengths.tolist() if unit.signal else ()):
        if start and strength:
            start = start._replace(u=start.u * (strength / strengths[k - 1]), held=None)
        run = plan.signal_run(unit.scaled(strength), budget, start if strength else None)
        if run is None:
            return
        yield plan.finish_signal(run)
        budget.next_point()
        start = run.best.point


def _untried(last: Result) -> Result:
    """Stands for a strength that the time did not reach, with the last coefficients found."""
    history = history_array([Record(np.nan, np.nan, np.inf, np.nan, np.nan, 0, 0, 0)])
    return replace(last, objective=np.nan, gap=np.nan, error=np.inf, n_iter=0, history=history)


def _predict(earlier: Known, last: Known, strength: float, splitting: Splitting) -> State:
    """Extends the last stretch of the path, which under L1 terms is nearly straight."""
    stretch = earlier.strength - last.strength
    reach = min((last.strength - strength) / stretch, 1) if stretch > 0 else 0
    state = last.state
    guess = state.like(state.vector + reach * (state.vector - earlier.state.vector))
    guess.x2[guess.x2 * state.x2 <= 0] = 0  # an entry stops at zero before it changes sign
    guess.x2[:] = splitting.g.project(guess.x2)
    return guess
