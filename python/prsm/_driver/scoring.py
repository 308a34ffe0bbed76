"""Scores fits on held-out rows by a measure of their predictions."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array

from .._base.notices import warn
from .._design import Block
from .._losses import BaseLoss
from .._losses.cox import concordance
from .._losses.outputs import log_softmax
from .._model import Dataset
from . import scorers

NEARLY = 1e-9  # of the way from perfect predictions to a fit's, which lie in any score's domain

Coefficients = tuple[Array, Any]  # the coefficients and the intercept


class HeldOut(NamedTuple):
    loss: BaseLoss
    classes: Array | None
    y: Array  # as the loss encodes it
    weights: Array
    weighted: bool

    @property
    def options(self) -> dict[str, Array]:
        """The keywords for a function of scikit-learn's kind."""
        return {"sample_weight": self.weights} if self.weighted else {}

    def mean(self, values: Array) -> float:
        return float(
            self.weights @ values.reshape(len(values), -1).sum(axis=1) / self.weights.sum()
        )

    def errors(self, t: Array) -> Array:
        return self.loss.expected(t) - self.loss.perfect(self.y, self.classes)


def _mse(rows: HeldOut, t: Array) -> float:
    return rows.mean(rows.errors(t) ** 2)


def _mae(rows: HeldOut, t: Array) -> float:
    return rows.mean(np.abs(rows.errors(t)))


def _accuracy(rows: HeldOut, t: Array) -> float:
    return rows.mean(t.argmax(axis=1) == rows.y if t.ndim > 1 else (t > 0) == (rows.y > 0))


def _auc(rows: HeldOut, t: Array) -> float:
    """With several classes, it is the mean of each one's area against the rest."""
    if t.ndim == 1:
        return _ordered_share(rows.y > 0, t, rows.weights)
    chances = log_softmax(t).T
    return float(
        np.mean([_ordered_share(rows.y == k, c, rows.weights) for k, c in enumerate(chances)])
    )


def _ordered_share(positive: Array, t: Array, weights: Array) -> float:
    ranks = np.unique(t, return_inverse=True)[1]
    ones, others = (np.bincount(ranks, weights * side) for side in (positive, ~positive))
    if not (ones.any() and others.any()):
        raise ValueError('"auc" needs every class among its held-out rows')
    return float(ones @ (others.cumsum() - others / 2) / (ones.sum() * others.sum()))


def _concordance(rows: HeldOut, t: Array) -> float:
    return concordance(rows.y, t)


Score = Callable[[HeldOut, Array], float]  # of the rows and their linear predictor


class Measure(NamedTuple):
    score: Score
    suits: Callable[[BaseLoss], bool]
    higher_is_better: bool = False


MEASURES = {
    "mse": Measure(_mse, lambda loss: loss.has_mean),
    "mae": Measure(_mae, lambda loss: loss.has_mean),
    "auc": Measure(_auc, lambda loss: loss.classifies, True),
    "accuracy": Measure(_accuracy, lambda loss: loss.classifies, True),
    "concordance": Measure(_concordance, lambda loss: loss.censored, True),
}


class Scoring(NamedTuple):
    """A checked `scoring`. Without a `score`, it is the model's own loss."""

    name: str
    score: Score | None = None
    higher_is_better: bool | None = False  # None if the scores themselves must show it


class Scores(NamedTuple):
    values: list[float]
    direction: int = 0  # 1 if they show that higher is better, -1 if lower is, and 0 if neither


def read_scoring(
    scoring: Any, higher_is_better: Any, loss: BaseLoss, classes: Array | None = None
) -> Scoring:
    """`classes` are the labels that a scorer is to see, if those of the fit only stand for them."""
    if not (higher_is_better is None or isinstance(higher_is_better, bool | np.bool_)):
        raise TypeError(f"higher_is_better must be True, False or None, not {higher_is_better!r}")
    known = _known(scoring, loss, classes)
    if higher_is_better is None:
        return known
    if known.higher_is_better not in (None, higher_is_better):
        raise ValueError(
            f"higher_is_better={higher_is_better} contradicts the scoring {known.name}"
        )
    return known._replace(higher_is_better=bool(higher_is_better))


def _known(scoring: Any, loss: BaseLoss, classes: Array | None) -> Scoring:
    measures = {name: measure for name, measure in MEASURES.items() if measure.suits(loss)}
    named = isinstance(scoring, str)
    if named and scoring == "deviance":
        return Scoring(scoring)
    if named and scoring in measures:
        return Scoring(scoring, measures[scoring].score, measures[scoring].higher_is_better)
    if not (named and scoring in MEASURES) and (scorer := scorers.find(scoring)):
        name = scoring if named else scorers.name_of(scorer)
        return Scoring(name, partial(_by_scorer, scorer, classes), True)
    if callable(scoring) and not _needs_three_arguments(scoring):
        name = getattr(scoring, "__name__", "score")
        return Scoring(name, OfPredictions(scoring), None)
    raise ValueError(
        f"under the {loss.name} loss, scoring must be a callable of y and the predictions, a "
        f"scorer of scikit-learn or its name, or one of {', '.join(['deviance', *measures])}, not "
        f"{scoring!r}"
    )


def _needs_three_arguments(function: Callable[..., Any]) -> bool:
    """Such a function wants an estimator and X, but a fold has no X of its own."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return False
    positional = (p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD))
    return sum(p.default is p.empty and p.name != "sample_weight" for p in positional) > 2


def _by_scorer(scorer: Any, classes: Array | None, rows: HeldOut, t: Array) -> float:
    classes = rows.classes if classes is None else classes
    labels = rows.loss.decode(rows.y, classes)
    return scorer(scorers.FromPredictor(rows.loss, classes), t, labels, **rows.options)


@dataclass(frozen=True)
class OfPredictions:
    """A function of y and the predictions, as those of `sklearn.metrics` are."""

    function: Callable[..., Any]

    def __call__(self, rows: HeldOut, t: Array) -> float:
        return self._at(rows, rows.loss.expected(t))

    def _at(self, rows: HeldOut, predictions: Array) -> float:
        return self.function(rows.loss.decode(rows.y, rows.classes), predictions, **rows.options)

    def direction(self, rows: HeldOut, t: Array, values: list[float]) -> int:
        """Perfect predictions beat all the fits. Where the function is not defined at them, as a
        deviance is not at a mean of zero, nearly perfect ones serve."""
        perfect = rows.loss.perfect(rows.y, rows.classes)
        for predictions in perfect, perfect + NEARLY * (rows.loss.expected(t) - perfect):
            best = np.nan
            with suppress(Exception), np.errstate(all="ignore"):  # the function is the user's own
                best = float(self._at(rows, predictions))
            if np.isfinite(best):
                break
        return int(best >= max(values)) - int(best <= min(values))


def scores(scoring: Scoring, data: Dataset, factors: Array, fits: list[Coefficients]) -> Scores:
    """Scores each fit on the rows of positive factor."""
    store, score = data.store, scoring.score
    assert score is not None
    y, weights, weighted = zip(*store.total_with(1, _targets, factors))
    targets = np.concatenate(y) + store.y_origin
    rows = HeldOut(data.loss, store.classes, targets, np.concatenate(weights), any(weighted))
    if not len(rows.y):
        raise ValueError("all its held-out rows have sample_weight 0")

    def predictor(coef: Array, intercept: Any) -> Array:
        coef = coef.reshape(-1, data.outputs) if data.outputs > 1 else coef
        level = intercept if store.origin is None else intercept + store.origin @ coef
        stored = np.concatenate(store.total_with(1, _predictors, factors, coef))
        return np.minimum(stored + (level + store.offset_origin), data.loss.largest_scored)

    given = [score(rows, predictor(*fit)) for fit in fits]
    values = check.vector("what scoring returns", given).tolist()
    if scoring.higher_is_better is None and isinstance(score, OfPredictions):
        return Scores(values, score.direction(rows, predictor(*fits[0]), values))
    return Scores(values)


def higher_is_better(scoring: Scoring, folds: list[Scores]) -> bool:
    """What is known of the measure, or else what the folds agree on."""
    if scoring.higher_is_better is not None:
        return scoring.higher_is_better
    votes = [fold.direction for fold in folds]
    higher = sum(votes) > 0
    chooses = any(min(fold.values) < max(fold.values) for fold in folds)
    if chooses and (1 in votes) == (-1 in votes):
        warn(
            f"the scoring {scoring.name} does not show whether higher is better, so its "
            f"{'highest' if higher else 'lowest'} value is chosen; pass higher_is_better="
        )
    return higher


def _kept(block: Block, factors: Array) -> Array:
    return np.flatnonzero(block.weighted(factors))


def _targets(block: Block, factors: Array) -> list[tuple[Array, Array, bool]]:
    kept = _kept(block, factors)
    weighted = block.weights is not None or bool((factors > 1).any())
    return [(block.y[kept], block.weighted(factors)[kept], weighted)]


def _predictors(block: Block, factors: Array, coef: Array) -> list[Array]:
    t = block.design.matvec(coef) if coef.ndim == 1 else block.design.matmat(coef)
    if block.offset is not None:
        t = t + (block.offset[:, None] if block.offset.ndim < t.ndim else block.offset)
    return [t[_kept(block, factors)]]
