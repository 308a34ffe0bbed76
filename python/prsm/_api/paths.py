"""Paths and cross-validation: checks their strengths, folds and options."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array

from .._base.budget import Budget
from .._driver.folds import RULES, CrossValidation, Split, fit_folds
from .._driver.path import Path, walk
from .._driver.plan import Plan
from .._driver.result import ConvergenceWarning, Result
from .._driver.strengths import SEARCH_TOL, automatic_grid, unit_model
from .._model import Dataset, Model
from .problem import Problem
from .solve import model_of, read_plan, warn_of_runaways

LIMITS = {"max_iter", "max_passes", "max_time", "threads"}
NEARLY_EXACT = 1e-4  # of the first held-out loss: without noise, it falls for ever


def path(problem: Problem, strengths: Any = 50, *, min_ratio: float = 1e-3, **options: Any) -> Path:
    """Solve a problem at each of several strengths, from the largest down.

    A strength is that of the penalty's first term. The other terms keep their proportion to it,
    and constraints stay as they are.

    Parameters
    ----------
    problem : Problem
        Its penalty must have a term with a strength.
    strengths : int or array_like, default 50
        The strengths, or how many to space evenly on a log scale from the largest useful one down.
    min_ratio : float, default 1e-3
        The last of those strengths over the first. A ridge alone takes its square.
    **options
        Those of `solve`, but for `checkpoint`. `max_time` is for the whole path, and the
        strengths that it does not reach get the status "max_time". The other budgets apply to each
        fit, and once more to the search for the largest useful strength.

    Returns
    -------
    Path
        After Ctrl-C, the points that are finished, with a warning.

    Examples
    --------
    >>> path = prsm.path(prsm.lasso(np.eye(2), [4, 1], 1, intercept=False), 3, min_ratio=0.01)
    >>> path.strengths.round(2)
    array([2.  , 0.2 , 0.02])
    >>> np.count_nonzero(path.coefs, axis=1)
    array([0, 2, 2])
    """
    model = model_of(problem)
    plan = _path_plan(options)
    unit = unit_model(model)
    grid, plan = _grid(unit, strengths, min_ratio, options, plan)
    finished: list[Result] = []
    try:
        result = walk(unit, grid, plan, finished)
    except KeyboardInterrupt:
        if not finished:
            raise
        result = Path(grid[: len(finished)], finished)
        message = f"interrupted: the path has only {len(finished)} of its {len(grid)} strengths"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    _warn_of_failures([point.status for point in result.results])
    warn_of_runaways(result.results)
    return result


def cross_validate(
    problem: Problem,
    strengths: Any = 50,
    *,
    folds: Any = 5,
    rule: str = "min",
    min_ratio: float = 1e-3,
    **options: Any,
) -> CrossValidation:
    """Choose a strength by the mean loss on held-out rows.

    This fits a `path` without each fold, and one on all rows, side by side on `threads` threads.
    A fold is a set of sample weights, so X is never copied.

    Parameters
    ----------
    problem : Problem
        Its penalty must have a term with a strength.
    strengths : int or array_like, default 50
        As in `path`.
    folds : int or iterable of (array_like, array_like), default 5
        A number of shuffled folds, stratified under a classification loss, or each fold's
        training rows and held-out rows, as indices or masks.
    rule : {"min", "1se"}, default "min"
        The least mean loss, or the largest strength within a standard error of it.
    min_ratio : float, default 1e-3
        As in `path`.
    **options
        As in `path`. `seed` also shuffles the folds.

    Returns
    -------
    CrossValidation

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((60, 3))
    >>> validation = prsm.cross_validate(prsm.lasso(X, 2 * X[:, 0], 1), 10)
    >>> validation.result.coef.round(1)
    array([2., 0., 0.])
    """
    if rule not in RULES:
        raise ValueError(f'rule must be "min" or "1se", not {rule!r}')
    model = model_of(problem)
    plan = _path_plan(options)
    splits = _splits(model.data, folds, plan.settings.seed)
    unit = unit_model(model)
    grid, plan = _grid(unit, strengths, min_ratio, options, plan)
    losses, whole, statuses = fit_folds(unit, grid, splits, plan)
    _warn_of_failures(statuses)
    warn_of_runaways(whole.results)
    validation = CrossValidation(losses, whole, rule)
    if not np.ndim(strengths):
        _warn_if_cut_short(validation)
    return validation


def _path_plan(options: dict[str, Any]) -> Plan:
    if options.get("checkpoint") is not None:
        raise ValueError("a checkpoint holds one result, so it cannot serve a path")
    return read_plan(options)


def _grid(
    unit: Model, strengths: Any, min_ratio: float, options: dict[str, Any], plan: Plan
) -> tuple[Array, Plan]:
    """The strengths, and the plan with the time that finding them has left."""
    if np.ndim(strengths):
        grid = -np.sort(-check.weights("strengths", strengths))
        if not len(grid):
            raise ValueError("strengths must not be empty")
        return grid, plan
    count = check.count("strengths", strengths, 1)
    if check.number("min_ratio", min_ratio, positive=True) > 1:
        raise ValueError(f"min_ratio must not exceed 1, not {min_ratio}")
    search = read_plan(
        {"tol": SEARCH_TOL} | {name: options[name] for name in options.keys() & LIMITS}
    )
    clock = Budget(plan.limits)
    grid = automatic_grid(unit, search, count, min_ratio)
    return grid, replace(plan, limits=clock.rest())


def _splits(data: Dataset, folds: Any, seed: int | None) -> list[Split]:
    n = data.n
    if np.iterable(folds):
        splits = [(_rows(train, n), _rows(test, n)) for train, test in folds]
        if not splits or not all(len(a) and len(b) for a, b in splits):
            raise ValueError("folds must not be empty, and neither may their two parts")
        return splits
    if check.count("folds", folds, 2) > n:
        raise ValueError(f"folds must not exceed the number of rows, {n}")
    order = np.random.default_rng(seed).permutation(n)
    if data.loss.classifies:
        order = order[np.argsort(data.targets()[order], kind="stable")]
    return [(np.delete(order, np.s_[k::folds]), order[k::folds]) for k in range(folds)]


def _rows(part: Any, n: int) -> Array:
    """Of one part of a fold, given as indices or as a mask."""
    part = check.unmasked("folds", part)
    if part.dtype == bool:
        return np.flatnonzero(check.flat("a mask in folds", part, n))
    return check.indices("folds", part, n)


def _warn_if_cut_short(validation: CrossValidation) -> None:
    mean, error = validation.mean, validation.standard_error
    if len(mean) > 1 and mean[-2] - mean[-1] > error[-1] and mean[-1] > NEARLY_EXACT * mean[0]:
        message = "the held-out loss still falls steeply at the least strength; lower min_ratio"
        warnings.warn(message, stacklevel=3)


def _warn_of_failures(statuses: list[str]) -> None:
    failures = [status for status in statuses if status != "converged"]
    if failures:
        kinds = sorted(set(failures))
        message = f"{len(failures)} of {len(statuses)} fits did not converge: {kinds}"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
