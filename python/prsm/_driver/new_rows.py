"""Scores fits on rows that a user passes, by the measures of cross-validation."""

from typing import Any

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array
from prsmcore._losses import Risks

from .._base.matrices import unwrapped
from .._design.block import is_missing
from .._losses import BaseLoss
from .._losses.cox import stratum_codes, time_and_event
from .._losses.timeline import Cohort, timeline_of
from .scoring import HeldOut, read_scoring


def scores_on(
    predictors: list[Array],
    loss: BaseLoss,
    classes: Array | None,
    scoring: Any,
    y: Any,
    sample_weight: Any,
    strata: Any,
) -> list[float]:
    """Each of the predictors has an entry, or a row of them, for each row."""
    score, n = read_scoring(scoring, None, loss).score, len(predictors[0])
    y = unwrapped(time_and_event(y) if loss.censored else y)
    y = check.per_row("y", check.unmasked("y", y), n, loss.wide)
    weights, weighted = np.ones(n), sample_weight is not None
    if weighted:
        weights = check.weights("sample_weight", unwrapped(sample_weight), n)
    if not len(kept := np.flatnonzero(weights)):
        raise ValueError("there is no row of positive sample_weight to score")
    rows = HeldOut(loss, classes, _encoded(y[kept], loss, classes), weights[kept], weighted)
    if loss.joint and not (loss.censored or loss.classifies) and y.shape != predictors[0].shape:
        raise ValueError(f"y must have shape {predictors[0].shape}, but has shape {y.shape}")
    predictors = [t[kept] for t in predictors]
    if score:
        return check.vector("what scoring returns", [score(rows, t) for t in predictors]).tolist()
    if loss.censored:
        codes = np.zeros(len(kept)) if strata is None else stratum_codes(strata, n)[1][kept]
        return _partial_deviances(rows, codes, predictors)
    evaluate = loss.evaluate if loss.joint else loss.kernel.evaluate  # type: ignore[attr-defined]
    return [rows.mean(evaluate(t, rows.y)[0]) for t in predictors]


def _encoded(y: Array, loss: BaseLoss, classes: Array | None) -> Array:
    if classes is not None:
        y = check.flat("y", y, None)
        if is_missing(y).any():
            raise ValueError("y contains NaN or missing labels")
        for label in list(set(y.tolist()) - set(classes.tolist()))[:1]:
            raise ValueError(f"y has the label {label!r}, which the fit has not seen")
    return loss.encode(y, classes)


def _partial_deviances(rows: HeldOut, strata: Array, predictors: list[Array]) -> list[float]:
    """Each event is compared with the rows at risk among these."""
    if not rows.y[:, -1].any():
        raise ValueError("y has no events among the rows of positive sample_weight")
    efron = rows.loss.parameters.ties == "efron"
    timeline = timeline_of(Cohort(rows.y, rows.weights, strata, efron))
    return [Risks(timeline.sets, t[timeline.order]).excess / rows.weights.sum() for t in predictors]
