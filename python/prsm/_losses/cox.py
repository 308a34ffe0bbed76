"""The negative log partial likelihood. Its formulas are in prsmcore/losses/risk.pxi."""

from numbers import Real
from typing import Any

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array
from prsmcore._losses import RiskSets

from .._base.matrices import is_dask
from .base import BaseLoss, register
from .binary import ordered_labels


@register
class Cox(BaseLoss):
    name = "cox"
    reads = ("ties",)
    censored = can_separate = True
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
    """Reads y from records or a table of two columns, where a boolean one is the event."""
    names = getattr(getattr(y, "dtype", None), "names", None)
    if names is None and not (hasattr(y, "columns") and y.shape[1] == 2):
        return y
    given = list(names or getattr(y, "column_names", None) or y.columns)
    if len(given) != 2:
        raise ValueError(f"y must have two fields, time and event, not {given}")
    if given[0] == given[1]:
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
        self.starts = starts = np.append(starts, len(kept))
        self.terms = events.astype(np.intp) * (np.diff(starts) if efron else 1)
        # An event adds to the loss only if it has a rival: another row at risk in its stratum.
        events_in = events * np.diff(starts)
        self.events_with_a_rival = int(events_in.sum() - (events_in[firsts[:-1]] == 1).sum())
        self.sets = RiskSets(starts, firsts, self.terms, self.weights)

    def tops(self, t: Array) -> Array:
        """For each row of this order, the largest t at risk at the last event that it lives to see.
        It is -infinity for a row that sees none."""
        sizes, groups = np.diff(self.starts), np.arange(len(self.terms))
        values, ranks = np.unique(t, return_inverse=True)
        bases = len(t) * np.unique(self.strata, return_inverse=True)[1].repeat(sizes)
        running = values[np.maximum.accumulate(bases + ranks) - bases][self.starts[1:] - 1]
        seen = np.minimum.accumulate(np.where(self.terms, groups, groups[-1])[::-1])[::-1]
        sees = (self.terms[seen] > 0) & (self.strata[seen] == self.strata)
        return np.where(sees, running[seen], -np.inf).repeat(sizes)

    def layers(self, t: Array, depth: float) -> Array:
        """Finer strata for the rows of this order, which part only rows whose t is that much lower
        than another's at risk. Tied events stay together."""
        sizes, tops = np.diff(self.starts), self.tops(t)
        with np.errstate(invalid="ignore"):
            cuts = (np.diff(tops) > depth) | (np.diff(self.strata.repeat(sizes)) != 0)
        eventless = (t < tops - depth) & (self.terms == 0).repeat(sizes)
        return np.where(eventless, 0, np.append(0, cuts.cumsum()) + 1)

    @property
    def least_loss(self) -> float:
        """The loss's infimum, where each time's events alone are at risk, and equally so."""
        from scipy.special import gammaln

        masses, terms = self.masses[self.terms > 0], self.terms[self.terms > 0]
        return float(masses @ (np.log(masses / terms) + gammaln(terms + 1) / terms))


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
    by the product of its weights."""
    weights = np.ones(len(y)) if weights is None else weights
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
    if not pairs:
        raise ValueError("y has no event that comes before another row's time")
    return float(halves / (2 * pairs))
