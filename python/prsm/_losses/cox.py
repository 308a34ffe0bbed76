"""The negative log partial likelihood. Its formulas are in prsmcore/losses/risk.pxi."""

from typing import Any

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array
from prsmcore._losses import RiskSets

from .base import BaseLoss, register
from .binary import ordered_labels


@register
class Cox(BaseLoss):
    name = "cox"
    censored = True
    has_mean = False
    joint = True
    sums_rows = False
    wide = True
    max_curvature = np.inf

    def curvature_scale(self, mean: float, variance: float) -> float:
        return 1.0

    def encode(self, y: Array, classes: Array | None) -> Array:
        y = check.floats("y", y)
        if y.shape[1:] != (2,):
            raise ValueError(f"y must have two columns, time and event, not the shape {y.shape}")
        if (y[:, 0] < 0).any():
            raise ValueError("y has a negative time in its first column")
        if ((y[:, 1] != 0) & (y[:, 1] != 1)).any():
            raise ValueError("the second column of y, the event, must hold only 0 and 1")
        return y

    def perfect(self, y: Array, classes: Array | None) -> Array:
        return -y[:, 0]


def time_and_event(y: Any) -> Any:
    """Reads y from scikit-survival's records, or a frame with a boolean event, in either order."""
    names = getattr(getattr(y, "dtype", None), "names", None)
    if names is None and not (hasattr(y, "columns") and hasattr(y, "iloc") and y.shape[1] == 2):
        return y
    columns = sorted(names or y.columns, key=lambda name: y[name].dtype == bool)
    if len(columns) != 2:
        raise ValueError(f"y must have two fields, time and event, not {columns}")
    return np.column_stack([y[name] for name in columns]) if names else y[columns].astype(float)


def stratum_codes(strata: Any, n: int) -> tuple[Array, Array]:
    """The sorted labels, and each row's index among them."""
    strata = check.flat("strata", check.unmasked("strata", strata), n)
    try:
        labels = ordered_labels(set(strata)) if strata.dtype == object else np.unique(strata)
    except ValueError:
        raise ValueError("strata has missing labels, or mixes text and numbers") from None
    if (labels != labels).any():
        raise ValueError("strata contains NaN")
    return labels, np.searchsorted(labels, strata.astype(labels.dtype))


class Timeline:
    """The rows of positive weight, in the order and the groups of `RiskSets`."""

    def __init__(self, y: Array, weights: Array, strata: Array, efron: bool) -> None:
        kept = np.flatnonzero(weights)
        self.order = kept[np.lexsort((y[kept, 1], -y[kept, 0], strata[kept]))]
        self.weights = weights[self.order]
        keys = np.column_stack([y, strata])[self.order]
        starts = np.flatnonzero(np.append(True, (keys[1:] != keys[:-1]).any(axis=1)))
        self.times, events, self.strata = keys[starts].T
        self.masses = np.add.reduceat(self.weights, starts) * events
        firsts = np.flatnonzero(np.diff(self.strata, prepend=-1, append=-1))
        starts = np.append(starts, len(kept))
        self.terms = events.astype(np.intp) * (np.diff(starts) if efron else 1)
        self.sets = RiskSets(starts, firsts, self.terms, self.weights)

    @property
    def least_loss(self) -> float:
        """The loss's infimum, where each time's events alone are at risk, and equally so."""
        from scipy.special import gammaln

        masses, terms = self.masses[self.terms > 0], self.terms[self.terms > 0]
        return float(masses @ (np.log(masses / terms) + gammaln(terms + 1) / terms))


def survival_curves(baseline: list[Array], t: Any, times: Any, strata: Any) -> Any:
    """exp(-exp(t) H(time)), for the cumulative hazard H of each row's stratum."""
    labels, owners, event_times, log_hazards = baseline
    times = check.vector("times", np.atleast_1d(times))
    if (strata is None) == bool(len(labels)):
        raise ValueError(f"the fit had {'strata, so pass them' if len(labels) else 'no strata'}")
    used, codes = (labels, None) if strata is None else stratum_codes(strata, t.shape[0])
    for label in used[~np.isin(used, labels)].tolist():
        raise ValueError(f"the stratum {label!r} was not among those of the fit")
    curves = []
    for k in np.searchsorted(labels, used) if len(labels) else [0]:
        logs = np.append(-np.inf, np.logaddexp.accumulate(log_hazards[owners == k]))
        curves.append(logs[np.searchsorted(event_times[owners == k], times, "right")])
    with np.errstate(over="ignore"):
        return np.exp(
            -np.exp(t[:, None] + (curves[0] if codes is None else np.array(curves)[codes]))
        )


def concordance(y: Array, risks: Array) -> float:
    """An event is comparable with later times, and with those censored at its own."""
    lateness = 2 * np.unique(y[:, 0], return_inverse=True)[1] + (y[:, 1] == 0)
    ranks, events = np.unique(risks, return_inverse=True)[1], y[:, 1] > 0
    pairs = halves = 0
    # Two rows are counted at the highest bit in which their lateness differs.
    for bit in range(int(lateness.max()).bit_length()):
        later, bases = (lateness >> bit) % 2 == 1, (lateness >> (bit + 1)) * len(ranks)
        keys, own = np.sort((bases + ranks)[later]), events & ~later
        first, last = (keys.searchsorted(bases[own] + end) for end in (0, len(ranks)))
        pairs += (last - first).sum()
        for side in ("left", "right"):
            halves += (keys.searchsorted((bases + ranks)[own], side) - first).sum()
    if not pairs:
        raise ValueError("y has no event that comes before another row's time")
    return float(halves / (2 * pairs))
