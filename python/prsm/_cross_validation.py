"""Chooses a strength by the loss on held-out rows."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array
from prsmcore._threads import cores

from ._path import Path, path_plan, walk, warn_of_failures
from ._problem import Problem
from ._result import Result
from ._strengths import strength_grid

RULES = ("min", "1se")


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """The held-out mean loss of each fold (a row) at each strength, and the path on all rows."""

    losses: Array
    path: Path
    rule: str

    @property
    def strengths(self) -> Array:
        return self.path.strengths

    @property
    def mean(self) -> Array:
        return self.losses.mean(axis=0)

    @property
    def standard_error(self) -> Array:
        folds = len(self.losses)
        return self.losses.std(axis=0) / np.sqrt(max(folds - 1, 1))

    @property
    def strength(self) -> float:
        """With the least mean loss, or under "1se", the largest within a standard error of it."""
        return float(self.strengths[self._chosen])

    @property
    def result(self) -> Result:
        """The fit on all rows at the chosen strength."""
        return self.path.results[self._chosen]

    @property
    def _chosen(self) -> int:
        best = self.mean.argmin()
        margin = self.standard_error[best] if self.rule == "1se" else 0
        return int(np.argmax(self.mean <= self.mean[best] + margin))

    def __repr__(self) -> str:
        chosen = f"strength={self.strength:.4g}, loss={self.mean[self._chosen]:.6g}"
        return f"CrossValidation({len(self.losses)} folds, rule={self.rule!r}, {chosen})"


def cross_validate(
    problem: Problem,
    strengths: Any = 50,
    *,
    folds: Any = 5,
    rule: str = "min",
    min_ratio: float = 1e-3,
    **options: Any,
) -> CrossValidation:
    """Fits a `path` without each fold, and on all rows, side by side on `threads` threads.

    `folds` is a number of shuffled folds, stratified under a classification loss, or a list of
    (training rows, held-out rows). A fold is a set of sample weights, so X is never copied.
    """
    if rule not in RULES:
        raise ValueError(f'rule must be "min" or "1se", not {rule!r}')
    checked, n = path_plan(problem, options).options, problem.shape[0]
    splits = _folds(problem, folds, checked["seed"])
    grid = strength_grid(problem, strengths, min_ratio, options)
    threads, abandoned = checked["threads"] or cores(), threading.Event()
    workers = min(threads, len(splits) + 1)

    def callback(progress: Any) -> object:
        if abandoned.is_set():  # only the main thread hears Ctrl-C
            raise KeyboardInterrupt
        return checked["callback"] and checked["callback"](progress)

    plan = path_plan(problem, options | {"threads": threads // workers, "callback": callback})

    def held_out(split: tuple[Array, Array]) -> tuple[list[float], list[Result]]:
        train, test = (np.bincount(rows, minlength=n).astype(float) for rows in split)
        results = walk(problem._reweighted(train), grid, plan).results
        points = [np.append(result.coef, result.intercept) for result in results]
        losses = problem._data.session(threads // workers).losses_on(test, points)
        return losses, [result for result in results if not result.converged]

    with ThreadPoolExecutor(workers) as pool:
        try:
            whole = pool.submit(walk, problem, grid, plan)
            losses, failures = zip(*pool.map(held_out, splits))
            full = whole.result()
        finally:
            abandoned.set()
    failed = [result for fold in (full.results, *failures) for result in fold]
    warn_of_failures([result.status for result in failed], len(grid) * (len(splits) + 1))
    return CrossValidation(np.array(losses), full, rule)


def _folds(problem: Problem, folds: Any, seed: int | None) -> list[tuple[Array, Array]]:
    n = problem.shape[0]
    if np.iterable(folds):
        splits = [(check.indices("folds", a, n), check.indices("folds", b, n)) for a, b in folds]
        if not splits or not all(len(a) and len(b) for a, b in splits):
            raise ValueError("folds must not be empty, and neither may their two parts")
        return splits
    if check.count("folds", folds, 2) > n:
        raise ValueError(f"folds must not exceed the number of rows, {n}")
    order = np.random.default_rng(seed).permutation(n)
    if problem.classes is not None:
        order = order[np.argsort(problem._data.targets()[order], kind="stable")]
    return [(np.delete(order, np.s_[k::folds]), order[k::folds]) for k in range(folds)]
