"""The negative log partial likelihood. Its formulas are in prsmcore/losses/risk.pxi."""

from numbers import Real
from typing import Any

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array

from .._base.floats import ROUNDING
from .._base.matrices import is_dask
from .base import BaseLoss, register
from .binary import ordered_labels


@register
class Cox(BaseLoss):
    name = "cox"
    reads = ("ties",)
    censored = can_separate = separates_all = has_likelihood = True
    has_mean = False
    joint = True
    sums_rows = False
    wide = True
    max_curvature = np.inf

    def curvature_scale(self, mean: float, variance: float) -> float:
        return 1.0

    def encode(self, y: Array, classes: Array | None) -> Array:
        y = check.floats("y", y)
        if y.shape[1:] not in ((2,), (3,)):
            raise ValueError(
                "y must have two columns, time and event, or three, start, stop and event, not the "
                f"shape {y.shape}"
            )
        if y.shape[1] == 2 and (y[:, 0] < 0).any():
            raise ValueError("y has a negative time in its first column")
        if ((y[:, -1] != 0) & (y[:, -1] != 1)).any():
            which = "second" if y.shape[1] == 2 else "third"
            raise ValueError(f"the {which} column of y, the event, must hold only 0 and 1")
        for start, stop, _ in y[y[:, 0] >= y[:, 1]][:1] if y.shape[1] == 3 else ():
            raise ValueError(f"y has a start, {start:g}, that is not before its stop, {stop:g}")
        return y

    def perfect(self, y: Array, classes: Array | None) -> Array:
        return -y[:, -2]


def time_and_event(y: Any) -> Any:
    """Reads y from records or a table of two or three columns, where a boolean one is the event."""
    names = getattr(getattr(y, "dtype", None), "names", None)
    if names is None and not (hasattr(y, "columns") and len(y.columns) in (2, 3)):
        return y
    given = list(names or getattr(y, "column_names", None) or y.columns)
    if len(given) not in (2, 3):
        raise ValueError(f"y must have two fields, time and event, or a start too, not {given}")
    if len(set(given)) < len(given):
        return y
    ordered = sorted(given, key=lambda name: _is_boolean(y[name]))
    if is_dask(y):
        return y[ordered].astype(float)
    return np.column_stack([check.real_array(f"the column {c!r} of y", y[c]) for c in ordered])


def _is_boolean(column: Any) -> bool:
    """Each library's name for that type, nullable or not, starts alike."""
    return str(column.dtype if hasattr(column, "dtype") else column.type).lower().startswith("bool")


def stratum_codes(strata: Any, n: int) -> tuple[Array, Array]:
    """The sorted labels, and each row's index among them."""
    strata = check.flat("strata", check.unmasked("strata", strata), n)
    try:
        labels = ordered_labels(set(strata)) if strata.dtype == object else np.unique(strata)
    except ValueError:
        raise ValueError("strata has missing labels, or mixes text and numbers") from None
    if labels.ndim > 1:
        raise ValueError("strata must have one label for each row, not a tuple; join them as text")
    if (labels != labels).any():
        raise ValueError("strata contains NaN")
    return labels, np.searchsorted(labels, strata.astype(labels.dtype))


def _key(label: Any) -> Any:
    """A stratum's label as a file holds it: an object, such as an interval, becomes its text."""
    return label if isinstance(label, str | bytes | Real | np.generic) else str(label)


def saved_baseline(baseline: list[Array] | None) -> list[Array] | None:
    if baseline is None or baseline[0].dtype != object:
        return baseline
    labels = np.array([_key(label) for label in baseline[0]])
    if labels.dtype == object or len(set(labels)) < len(labels):
        raise ValueError(
            "the strata cannot be saved: their labels must be numbers or distinct text"
        )
    return [labels, *baseline[1:]]


def survival_curves(baseline: list[Array], t: Any, times: Any, strata: Any) -> Any:
    """exp(-exp(t) H(time)), for the cumulative hazard H of each row's stratum."""
    labels, owners, event_times, log_hazards = baseline
    times = check.vector("times", np.atleast_1d(times))
    if (strata is None) == bool(len(labels)):
        raise ValueError(f"the fit had {'strata, so pass them' if len(labels) else 'no strata'}")
    used, codes = (labels, None) if strata is None else stratum_codes(strata, t.shape[0])
    known = {_key(label): k for k, label in enumerate(labels)}
    for label in used[[_key(label) not in known for label in used]].tolist():
        raise ValueError(f"the stratum {label!r} was not among those of the fit")
    curves = []
    for k in [known[_key(label)] for label in used] or [0]:
        logs = np.append(-np.inf, np.logaddexp.accumulate(log_hazards[owners == k]))
        curves.append(logs[np.searchsorted(event_times[owners == k], times, "right")])
    with np.errstate(over="ignore"):
        return np.exp(
            -np.exp(t[:, None] + (curves[0] if codes is None else np.array(curves)[codes]))
        )


def concordance(y: Array, risks: Array, weights: Array | None = None) -> float:
    """An event is comparable with later times, and with those censored at its own. A pair counts
    by the product of its weights. A row that has not yet started is none."""
    weights = np.ones(len(y)) if weights is None else weights
    if y.shape[1] == 3:  # so each has a twin of negative weight, which is censored at its start
        y = np.vstack([y[:, 1:], y[:, :2] * [1, 0]])
        risks, weights = np.tile(risks, 2), np.append(weights, -weights)
    lateness = 2 * np.unique(y[:, 0], return_inverse=True)[1] + (y[:, 1] == 0)
    ranks, events = np.unique(risks, return_inverse=True)[1], y[:, 1] > 0
    pairs = halves = 0
    # Two rows are counted at the highest bit in which their lateness differs.
    for bit in range(int(lateness.max()).bit_length()):
        later, bases = (lateness >> bit) % 2 == 1, (lateness >> (bit + 1)) * len(ranks)
        keys, own = (bases + ranks)[later], events & ~later
        order = keys.argsort()
        keys, below = keys[order], np.append(0, weights[later][order].cumsum())
        first, last = (below[keys.searchsorted(bases[own] + end)] for end in (0, len(ranks)))
        pairs += weights[own] @ (last - first)
        for side in ("left", "right"):
            halves += weights[own] @ (below[keys.searchsorted((bases + ranks)[own], side)] - first)
    if not pairs > ROUNDING * (weights @ events) * np.abs(weights).sum() * (weights.min() < 0):
        raise ValueError("y has no event that comes before another row's time")
    return float(halves / (2 * pairs))
