"""Fits a path without each fold, side by side, and chooses a strength by the held-out loss."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from prsmcore._checks import Array
from prsmcore._threads import default_threads, serial_blas, submit

from .._base.budget import Budget
from .._model import Model, SharedGram
from .path import Path, walk
from .plan import Plan
from .result import Result

RULES = ("min", "1se")

Split = tuple[Array, Array]  # the training rows and the held-out ones


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """Held-out losses and the strength that they choose, as `cross_validate` returns them.

    Parameters
    ----------
    losses : ndarray of shape (folds, strengths)
        Each fold's mean loss on its held-out rows, less its least value: half the deviance.
    path : Path
        The fits on all the rows.
    rule : {"min", "1se"}
        Chooses the least mean loss, or the largest strength within a standard error of it.

    Examples
    --------
    >>> X = np.arange(12.0)[:, None]
    >>> validation = prsm.cross_validate(prsm.lasso(X, 2 * X, 1), [10, 1, 0.01], folds=3)
    >>> validation.losses.shape, validation.strength, validation.result.coef.round(2)
    ((3, 3), 0.01, array([2.]))
    """

    losses: Array
    path: Path
    rule: str

    @property
    def strengths(self) -> Array:
        """The strengths, from the largest down."""
        return self.path.strengths

    @property
    def mean(self) -> Array:
        """The held-out loss at each strength, averaged over the folds."""
        return self.losses.mean(axis=0)

    @property
    def standard_error(self) -> Array:
        """The standard error of `mean`."""
        folds = len(self.losses)
        return self.losses.std(axis=0) / np.sqrt(max(folds - 1, 1))

    @property
    def strength(self) -> float:
        """The strength that the rule chooses."""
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


def fit_folds(
    unit: Model, strengths: Array, splits: list[Split], plan: Plan
) -> tuple[Array, Path, list[str]]:
    """The held-out losses, the path on all rows, and the status of every fit."""
    threads = plan.limits.threads or default_threads()
    workers = min(threads, len(splits) + 1)
    abandoned = threading.Event()
    clock = Budget(plan.limits)
    limits = replace(plan.limits, threads=threads // workers, solves=workers, abandoned=abandoned)

    shared = SharedGram(unit.data)

    def fit(model: Model) -> Path:
        own = replace(limits, max_time=clock.seconds_left)
        return walk(model, strengths, replace(plan, limits=own, shared=shared))

    def held_out(k: int, split: Split) -> tuple[list[float], list[str]]:
        train, test = (np.bincount(rows, minlength=unit.data.n).astype(float) for rows in split)
        try:
            model = unit.reweighted(train, limits.threads)
        except ValueError as error:
            cause = str(error).removesuffix(" among the rows of positive sample_weight")
            raise ValueError(f"fold {k} cannot be fitted: on its training rows, {cause}") from None
        results = fit(model).results
        fits = [(result.coef.ravel(), result.intercept) for result in results]
        losses = unit.data_fit(Budget(limits)).losses_on(test, fits)
        return losses, [result.status for result in results]

    with serial_blas(), ThreadPoolExecutor(workers) as pool:
        try:
            whole = submit(pool, fit, unit)
            folds = [submit(pool, held_out, k, split) for k, split in enumerate(splits)]
            losses, statuses = zip(*(fold.result() for fold in folds))
            path = whole.result()
        finally:
            abandoned.set()
    of_path = [result.status for result in path.results]
    return np.array(losses), path, [status for fold in (of_path, *statuses) for status in fold]
