"""Paths and cross-validation: checks their strengths, folds and options."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array

from .._analysis.refits import check_kinks_are_known, relaxed
from .._base.budget import Budget
from .._base.limits import refuse_beyond_memory
from .._base.notices import warn
from .._driver.dispersion import PILOT_TOL, at_theta, shared_theta
from .._driver.explained import Explained
from .._driver.folds import RULES, CrossValidation, fit_folds
from .._driver.path import Path, walk
from .._driver.plan import Plan, solving
from .._driver.result import ConvergenceWarning, Result
from .._driver.scoring import Scoring, read_scoring
from .._driver.strengths import SEARCH_TOL, Grid, automatic_grid, null_fit, unit_model
from .._model import Model
from .problem import Problem
from .progress import progress_bar
from .solve import model_of, read_plan, side_plan, warn_of_runaways
from .splits import read_splits

MIN_RATIO = 1e-3  # as in scikit-learn
NUMBERS_PER_POINT = 10  # that a path holds for a strength, even if it is never reached
NEARLY_EXACT = 1e-4  # of the first held-out loss: without noise, it falls for ever


def path(
    problem: Problem, strengths: Any = 50, *, min_ratio: float = MIN_RATIO, **options: Any
) -> Path:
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
        Those of `solve`, such as `engine`, but for `checkpoint`. `verbose` shows one progress bar,
        and how many fits each engine found. `max_time` is for the whole path, and the strengths
        that it does not reach get the status "max_time". The other budgets apply to each fit, and
        once more to the search for the largest useful strength.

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
    _warn_if_ignored(min_ratio, strengths)
    clock = Budget(plan.limits)
    (unit,) = _under_one_theta([unit], strengths, min_ratio, options, clock)
    grid, null_loss, start = _grid(unit, strengths, min_ratio, options, clock)
    finished: list[Result] = []
    try:
        with progress_bar(len(grid), options.get("verbose", False)) as advance:

            def keep(point: Result) -> None:
                finished.append(point)
                advance(point)

            result = walk(unit, grid, _from(start, plan, clock), keep)
    except KeyboardInterrupt:
        if not finished:
            raise
        result = Path(grid[: len(finished)], finished)
        message = f"interrupted: the path has only {len(finished)} of its {len(grid)} strengths"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    _warn_of_failures([point.status for point in result.results])
    warn_of_runaways(result.results)
    return replace(result, _explained=Explained.of(unit, null_loss))


def cross_validate(
    problem: Problem,
    strengths: Any = 50,
    *,
    folds: Any = 5,
    groups: Any = None,
    scoring: Any = "deviance",
    higher_is_better: bool | None = None,
    rule: str = "min",
    ratios: Any = None,
    relax: bool = False,
    min_ratio: float = MIN_RATIO,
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
    folds : int, splitter or iterable, default 5
        A number of shuffled folds, stratified by class, or by event under Cox's loss; a splitter of
        scikit-learn; or, for each fold, a mask of its held-out rows, or a pair of its training
        and its held-out rows.
    groups : array_like of shape (n,), optional
        Labels of rows that must be held out together.
    scoring : str or callable, default "deviance"
        Or "mse", "mae", "auc", "accuracy" or "concordance"; a scorer of scikit-learn, or its name;
        or a function of y and the predictions, as in `sklearn.metrics`, which also gets
        `sample_weight` if the problem has one.
    higher_is_better : bool, optional
        Of such a function. By default, its better direction is that of perfect predictions, with a
        warning if they do not show one.
    rule : {"min", "1se"}, default "min"
        The least mean loss, or the largest strength within a standard error of it.
    ratios : array_like, optional
        Values to try for the penalty's second strength over its first, with a path for each.
    relax : bool, default False
        Whether to score the `refit` of each fit. The path and the result are then refits too.
    min_ratio : float, default 1e-3
        As in `path`.
    **options
        As in `path`. `seed` also shuffles the folds.

    Returns
    -------
    CrossValidation

    Warns
    -----
    UserWarning
        If the best strength or ratio lies at the edge of those tried.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((60, 3))
    >>> validation = prsm.cross_validate(prsm.lasso(X, 2 * X[:, 0], 1), 10)
    >>> validation.result.coef.round(1)
    array([2., 0., 0.])
    """
    measure = read_scoring(scoring, higher_is_better, model_of(problem).data.loss)
    problem, groups = problem._beside(groups)
    _warn_if_ignored(min_ratio, strengths)
    if not isinstance(relax, bool | np.bool_):
        raise TypeError(f"relax must be True or False, not {relax!r}")
    if relax:
        check_kinks_are_known(model_of(problem), "relax=True")
    search = Search(strengths, folds, groups, measure, rule, min_ratio, options, bool(relax))
    if ratios is None:
        (validation,) = search.run([problem])
    else:
        ratios = np.unique(check.weights("ratios", ratios)).tolist()
        if not ratios:
            raise ValueError("ratios must not be empty")
        each = search.run([_at_ratio(problem, ratio) for ratio in ratios])
        best = int(np.argmin([validation.mean.min() for validation in each]))
        validation = replace(each[best], ratio=ratios[best], by_ratio=dict(zip(ratios, each)))
        if len(ratios) > 1 and best in (0, len(ratios) - 1) and ratios[best]:
            message = f"the best ratio, {ratios[best]:g}, lies at the grid's edge; widen ratios"
            warnings.warn(message, stacklevel=2)
    _warn_at_the_edge(validation, bool(np.ndim(strengths)))
    return validation


class Search(NamedTuple):
    strengths: Any
    folds: Any
    groups: Any
    scoring: Scoring
    rule: str
    min_ratio: float
    options: dict[str, Any]
    relax: bool = False

    def run(self, problems: list[Problem]) -> list[CrossValidation]:
        """Cross-validates problems on the same rows, with the same folds."""
        strengths, folds, groups, scoring, rule, min_ratio, options, relax = self
        if rule not in RULES:
            raise ValueError(f'rule must be "min" or "1se", not {rule!r}')
        data, plan = model_of(problems[0]).data, _path_plan(options)
        splits = read_splits(data, folds, groups, plan.settings.seed)
        clock, validations, statuses = Budget(plan.limits), [], []
        units = [unit_model(model_of(problem)) for problem in problems]
        units = _under_one_theta(units, strengths, min_ratio, options, clock)
        grids = [_grid(unit, strengths, min_ratio, options, clock) for unit in units]
        total = sum(len(grid.strengths) for grid in grids) * (len(splits) + 1)
        with progress_bar(total, options.get("verbose", False)) as advance:
            for unit, (grid, null_loss, start) in zip(units, grids):
                left, then = _from(start, plan, clock), relaxed if relax else None
                validation, ends = fit_folds(unit, grid, splits, left, scoring, advance, then)
                explained = Explained.of(unit, null_loss)
                whole = replace(validation.path, _explained=explained)
                validations.append(replace(validation, path=whole, rule=rule))
                statuses += ends
        _warn_of_failures(statuses, 4)
        warn_of_runaways([result for each in validations for result in each.path.results])
        return validations


def _at_ratio(problem: Problem, ratio: float) -> Problem:
    penalty = model_of(problem).penalty
    strengths = penalty._strengths()
    if len(strengths) < 2:
        raise ValueError("ratios needs a penalty with two strengths, such as L1(1) + Fused(1)")
    first, second, *_ = strengths
    strength = strengths[first] or 1.0
    return problem.with_penalty(
        penalty._with_strengths({first: strength, second: ratio * strength})
    )


def _warn_if_ignored(min_ratio: float, strengths: Any) -> None:
    if np.ndim(strengths) and min_ratio != MIN_RATIO:
        warn(f"min_ratio={min_ratio!r} is ignored, because the strengths are listed")


def _path_plan(options: dict[str, Any]) -> Plan:
    if options.get("checkpoint") is not None:
        raise ValueError("a checkpoint holds one result, so it cannot serve a path")
    return read_plan(options | {"verbose": False})


def _from(start: Result | None, plan: Plan, clock: Budget) -> Plan:
    """The plan within the time that is left, and from that start unless the user gave one."""
    start = start if plan.warm_start is None else plan.warm_start
    return replace(plan, limits=clock.rest(), warm_start=start)


def _under_one_theta(
    units: list[Model], strengths: Any, min_ratio: float, options: dict[str, Any], clock: Budget
) -> list[Model]:
    """Estimates a theta that the loss lacks, on the first model and all the rows. Only under one
    theta can the fits be compared."""
    if not units[0].data.loss.lacks_theta:
        return units

    def strengths_of(model: Model) -> Array:
        return _grid(model, strengths, min_ratio, options, clock).strengths

    theta = shared_theta(units[0], strengths_of, side_plan(PILOT_TOL, options), clock)
    return [at_theta(unit, theta) for unit in units]


def _grid(
    unit: Model, strengths: Any, min_ratio: float, options: dict[str, Any], clock: Budget
) -> Grid:
    if np.ndim(strengths):
        grid = -np.sort(-check.weights("strengths", strengths))
        if not len(grid):
            raise ValueError("strengths must not be empty")
        with solving(unit):
            return Grid(grid, null_fit(unit, clock).loss)
    count = check.count("strengths", strengths, 1)
    refuse_beyond_memory(NUMBERS_PER_POINT * count, f"{count:,} strengths", "ask for fewer")
    if check.number("min_ratio", min_ratio, positive=True) > 1:
        raise ValueError(f"min_ratio must not exceed 1, not {min_ratio}")
    search = side_plan(SEARCH_TOL, options)
    limits = replace(search.limits, max_time=clock.seconds_left)
    return automatic_grid(unit, replace(search, limits=limits), count, min_ratio)


def _warn_at_the_edge(validation: CrossValidation, listed: bool) -> None:
    """An automatic grid starts where more strength changes nothing, so it has one edge."""
    mean, strengths = validation.mean, validation.strengths
    best = int(mean.argmin())
    exact = 0 <= mean[-1] <= NEARLY_EXACT * mean[0]
    if 0 < best == len(mean) - 1 and strengths[best] and not exact:
        remedy = "add smaller ones" if listed else "lower min_ratio"
    elif listed and best == 0 and len(mean) > 1 and validation.path.results[0].coef.any():
        remedy = "add larger ones"
    else:
        return
    message = f"the best strength, {strengths[best]:.3g}, lies at the grid's edge, where the "
    warnings.warn(f"{message}held-out loss still falls; {remedy}", stacklevel=3)


def _warn_of_failures(statuses: list[str], stacklevel: int = 3) -> None:
    failures = [status for status in statuses if status != "converged"]
    if failures:
        kinds = sorted(set(failures))
        message = f"{len(failures)} of {len(statuses)} fits did not converge: {kinds}"
        message += '; an "unbounded" one has no finite optimum' * ("unbounded" in kinds)
        warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel)
