"""Fits a path without each fold, side by side, and chooses a strength by the held-out loss."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from prsmcore._checks import Array
from prsmcore._threads import awaited, default_threads, serial_blas, submit

from .._base.budget import Budget
from .._model import Model, SharedGram
from .._model.assembly import reweighted
from .path import Path, walk
from .plan import Plan
from .result import Result
from .scoring import Scores, Scoring, higher_is_better, scores

RULES = ("min", "1se")
FEWEST_FOLDS = 20  # that are scored even if the time is up, which takes a pass each

Split = tuple[Array, Array]  # the training rows and the held-out ones


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """Held-out losses and the strength that they choose, as `cross_validate` returns them.

    Parameters
    ----------
    losses : ndarray of shape (folds, strengths)
        Each fold's mean loss on its held-out rows, less its least value: half the deviance. Under
        another scoring, its values, negated if higher is better. NaN in a fold that
        `max_time` did not reach.
    path : Path
        The fits on all the rows.
    rule : {"min", "1se"}
        Chooses the least mean loss, or the largest strength within a standard error of it.
    scoring : str, default "deviance"
        The name of the measure.
    higher_is_better : bool, default False
        Of that measure.
    ratio : float, optional
        After a search of `ratios`, the chosen one, to which the other fields belong.
    by_ratio : dict of float to CrossValidation, optional
        The outcome at each of those ratios.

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
    scoring: str = "deviance"
    higher_is_better: bool = False
    ratio: float | None = None
    by_ratio: "dict[float, CrossValidation] | None" = None

    @property
    def scores(self) -> Array:
        """The measure itself, for each fold and strength."""
        return -self.losses if self.higher_is_better else self.losses

    @property
    def strengths(self) -> Array:
        """The strengths, from the largest down."""
        return self.path.strengths

    @property
    def mean(self) -> Array:
        """The held-out loss at each strength, averaged over the folds."""
        return self._scored.mean(axis=0)

    @property
    def standard_error(self) -> Array:
        """The standard error of `mean`."""
        with np.errstate(over="ignore", invalid="ignore"):  # a refit's loss may be infinite
            return self._scored.std(axis=0) / np.sqrt(max(len(self._scored) - 1, 1))

    @property
    def _scored(self) -> Array:
        return self.losses[~np.isnan(self.losses).all(axis=1)]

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
        """A refit that has no finite optimum is no answer, however well its last point scores."""
        endless = [r._is_refit and r.status == "unbounded" for r in self.path.results]
        mean = np.where(np.array(endless, bool) & (not all(endless)), np.inf, self.mean)
        best = mean.argmin()
        margin = self.standard_error[best] if self.rule == "1se" else 0
        return int(np.argmax(mean <= mean[best] + margin))

    def __repr__(self) -> str:
        chosen = f"strength={self.strength:.4g}, "
        chosen += "" if self.ratio is None else f"ratio={self.ratio:.4g}, "
        measure = "loss" if self.scoring == "deviance" else self.scoring
        chosen += f"{measure}={np.nanmean(self.scores[:, self._chosen]):.6g}"
        return f"CrossValidation({len(self.losses)} folds, rule={self.rule!r}, {chosen})"


def fit_folds(
    unit: Model,
    strengths: Array,
    splits: list[Split],
    plan: Plan,
    scoring: Scoring,
    finished: Callable[[Result], object],
    restate: Callable[[Model, Path, Plan], Path] | None = None,
) -> tuple[CrossValidation, list[str]]:
    """Cross-validates under the rule "min", and also returns the status of every fit.

    `restate` turns each path into the one that is scored.
    """
    threads = plan.limits.threads or default_threads()
    workers = min(threads, len(splits) + 1)
    abandoned = threading.Event()
    clock = Budget(plan.limits)
    limits = replace(plan.limits, threads=threads // workers, solves=workers, abandoned=abandoned)

    shared = SharedGram(unit.data)
    alone = scoring.score is not None or all(unit.data.scores_alone(test) for _, test in splits)

    def fit(model: Model) -> Path:
        def left() -> Plan:
            return replace(plan, limits=replace(limits, max_time=clock.seconds_left), shared=shared)

        path = walk(model, strengths, left(), finished)
        return restate(model, path, left()) if restate else path

    def held_out(k: int, split: Split) -> tuple[Scores, list[str]]:
        if k >= FEWEST_FOLDS and not clock.seconds_left:
            return Scores([np.nan] * len(strengths)), ["max_time"] * len(strengths)
        train, test = (np.bincount(rows, minlength=unit.data.n).astype(float) for rows in split)
        try:
            model = reweighted(unit, train, limits.threads)
        except ValueError as error:
            cause = str(error).removesuffix(" among the rows of positive sample_weight")
            raise ValueError(f"fold {k} cannot be fitted: on its training rows, {cause}") from None
        results = fit(model).results
        fits = [(result.coef.ravel(), result.intercept) for result in results]
        statuses = [result.status for result in results]
        if scoring.score is None:
            f = unit.data_fit(Budget(limits))
            losses = f.losses_on(test, fits) if alone else f.added_losses(train, test, fits)
            return Scores(losses), statuses
        try:
            return scores(scoring, unit.data, test, fits), statuses
        except ValueError as error:
            raise ValueError(f"fold {k} cannot be scored: {error}") from error

    with serial_blas(), ThreadPoolExecutor(workers) as pool:
        try:
            whole = submit(pool, fit, unit)
            folds = [submit(pool, held_out, k, split) for k, split in enumerate(splits)]
            scored, statuses = zip(*map(awaited, folds))
            path = awaited(whole)
        finally:
            abandoned.set()
            pool.shutdown(wait=False, cancel_futures=True)
    of_path = [result.status for result in path.results]
    rising = higher_is_better(scoring, [*scored])
    values = np.array([fold.values for fold in scored])
    validation = CrossValidation(-values if rising else values, path, "min", scoring.name, rising)
    return validation, [status for fold in (of_path, *statuses) for status in fold]
