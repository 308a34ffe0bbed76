"""Scores fits on held-out rows by a measure of their predictions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array

from .._design import Block
from .._losses import BaseLoss
from .._losses.cox import concordance
from .._losses.outputs import log_softmax
from .._model import Dataset

Coefficients = tuple[Array, Any]  # the coefficients and the intercept


class HeldOut(NamedTuple):
    loss: BaseLoss
    classes: Array | None
    y: Array  # as the loss encodes it
    weights: Array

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


class Measure(NamedTuple):
    score: Callable[[HeldOut, Array], float]
    suits: Callable[[BaseLoss], bool]
    higher_is_better: bool = False


MEASURES = {
    "mse": Measure(_mse, lambda loss: loss.has_mean),
    "mae": Measure(_mae, lambda loss: loss.has_mean),
    "auc": Measure(_auc, lambda loss: loss.classifies, True),
    "accuracy": Measure(_accuracy, lambda loss: loss.classifies, True),
    "concordance": Measure(_concordance, lambda loss: loss.censored, True),
}


def check_scoring(scoring: Any, loss: BaseLoss) -> None:
    names = ["deviance", *(name for name, measure in MEASURES.items() if measure.suits(loss))]
    if not (callable(scoring) or (isinstance(scoring, str) and scoring in names)):
        raise ValueError(
            f"under the {loss.name} loss, scoring must be a callable or one of {', '.join(names)}, "
            f"not {scoring!r}"
        )


def scores(
    scoring: Any, data: Dataset, factors: Array, fits: list[Coefficients]
) -> tuple[list[float], bool]:
    """Scores each fit on the rows of positive factor, and says whether higher is better."""
    store = data.store
    y, weights, weighted = zip(*store.total_with(1, _targets, factors))
    rows = HeldOut(data.loss, store.classes, np.concatenate(y), np.concatenate(weights))
    if not len(rows.y):
        raise ValueError("all its held-out rows have sample_weight 0")

    def predictor(coef: Array, intercept: Any) -> Array:
        coef = coef.reshape(-1, data.outputs) if data.outputs > 1 else coef
        level = intercept if store.origin is None else intercept + store.origin @ coef
        return np.concatenate(store.total_with(1, _predictors, factors, coef)) + level

    if not callable(scoring):
        measure = MEASURES[scoring]
        return [measure.score(rows, predictor(*fit)) for fit in fits], measure.higher_is_better

    labels = data.loss.decode(rows.y, store.classes)
    options = {"sample_weight": rows.weights} if any(weighted) else {}
    given = [scoring(labels, data.loss.expected(predictor(*fit)), **options) for fit in fits]
    values = check.vector("what scoring returns", given).tolist()
    try:  # a score rises towards perfect predictions, where a loss falls or is not defined
        with np.errstate(all="ignore"):
            best = scoring(labels, data.loss.perfect(rows.y, store.classes), **options)
        return values, bool(best > min(values) and best >= max(values))
    except (ValueError, ArithmeticError):
        return values, False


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
