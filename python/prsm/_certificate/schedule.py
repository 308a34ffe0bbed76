"""The stopping rule: a duality gap, or where a conjugate is not known, the KKT residuals.

A proof may cost passes over the data, so it is tried only once a free estimate says that it should
succeed, or at the final check. The objective here is counted from the loss's least value.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import sqrt
from typing import NamedTuple

import numpy as np

from prsmcore._base import EXACT_SCALING, UNPROVED
from prsmcore._checks import Array

from .._base.floats import EPSILON, ROUNDING, TINY, sum_rounding
from .._model import DataFit, Dataset, Snapshot, Splitting, State
from .._model.splitting import LARGEST_SLACK
from .dual_point import DualSearch, Slack, affordable_slack
from .proof import DualPoint, gap_bound
from .repair import repaired_subgradient
from .residuals import constraint_violation, kkt_norm, newton_decrease
from .routing import strain

STALL_ROUNDS = 4  # in which an estimate that is still falling at least halves
SECOND_ORDER_MARGIN = 1e4  # the condition number that the diagonal estimate may be hiding
GAP_RATIO_GROWTH = 4  # for each failed proof, so that one bad dual point does not end all tries
LARGEST_GAP_RATIO = 1e4
UNEXPLAINED = 10  # times the estimate: such a gap is the proof's own cost
MOST_REJECTIONS_OF_ZERO = 20  # by then, a coefficient that wanted to enter has done so

# A fit is exact if its residuals are below these shares of y's spread and mean, in t's units.
ZERO_BY_SPREAD = 1e-11
KINKED_ZERO = 1e-13  # takes its place under a loss that is first order in the residual
ZERO_BY_MEAN = 2 * ROUNDING
NEARLY_ZERO = 1e-9  # of the loss of a constant fit: the most that rounding in a penalty may excuse
EXACT_FIT = 1e-16  # likewise, the most that rounding in the predictor may excuse
PREDICTOR_NOISE = 10  # roundings, which the coefficients' own last digits cause
PENALTY_ROUNDING = 10 * ROUNDING

PLAIN, SHRUNK, WARY, RELAXED, ROUTED = range(5)  # the kinds of dual point of a `DualSearch`


@dataclass(frozen=True)
class Verdict:
    objective: float
    gap: float  # a proven bound on objective - optimum, or NaN
    error: float  # what is compared with tol; an estimate until it is small enough to prove
    violation: float  # of the constraints, in units of what tol allows
    stationarity: float  # |gradient - A' multiplier|
    converged: bool
    out_of_digits: bool = False  # most of the gap is rounding, and that alone exceeds tol


class Visit(NamedTuple):
    x: Array
    objective: float


class Reading(NamedTuple):
    gap: float
    error: float
    may_end: bool = True


def null_scale(data: Dataset) -> float:
    """Roughly the loss at x = 0."""
    return data.curvature_scale * (data.t_variance + data.t_mean**2) or np.inf


def least_zero_level(data: Dataset) -> float:
    """The loss that is left of an exact fit by the rounding of y itself."""
    mean = abs(data.t_mean) + float(np.linalg.norm(data.store.y_origin))
    share = ZERO_BY_SPREAD if data.loss.smooth else KINKED_ZERO
    return _loss_of(data, share * sqrt(data.t_variance) + ZERO_BY_MEAN * mean) + TINY


def _loss_of(data: Dataset, residual: float) -> float:
    """About the loss of residuals of that size."""
    return data.curvature_scale * residual**2 if data.loss.smooth else residual


def tol_scale(data: Dataset, objective: float, zero_level: float, tol: float) -> float:
    """What tol is relative to: the objective, unless the fit is exact as far as rounding can tell.
    Its gap then need only be as small as that rounding. A classifier is exact once the chances of
    its labels round to 1."""
    exact = abs(objective) <= max(zero_level, EPSILON * data.loss.classifies)
    return max(abs(objective), 2 * zero_level / tol * exact)


class Certifier:
    def __init__(
        self,
        f: DataFit,
        splitting: Splitting,
        curvature_scales: Array,
        tol: float,
        bound: float = 0.0,
    ) -> None:
        """`bound` is a lower bound on the optimum that is already proved."""
        self.f = f
        self.splitting = splitting
        self.curvature_scales = curvature_scales
        self.tol = tol
        self.null_scale = null_scale(f.data)
        self.best_bound = bound  # 0 always serves: neither f nor a built-in g is negative
        self.lacks_proof = False  # the last dual point gave no bound at all
        self.gap_to_estimate = 1.0  # their ratio at the last proof that failed
        relaxes = f.data.loss.joint and f.data.loss.can_separate
        self.kinds = [PLAIN, SHRUNK, WARY, *[RELAXED] * relaxes]  # the best so far is first
        self.by_flows = False  # whether the routed kind alone is tried
        self.unexplained = 0  # how many proofs have failed by their own cost
        self.estimates: list[float] = []
        self.rejections_of_zero = 0
        self.before = self.latest = Visit(np.zeros(splitting.size), np.inf)

    def check(
        self,
        snapshot: Snapshot,
        state: State,
        final: bool = False,
        interior: bool = False,
        proves: bool = True,
    ) -> Verdict:
        """Judges a point by the iterates that gave it. Unless it `proves`, it reads no data.

        `interior` iterates are a dual point as they stand.
        """
        splitting, g, scales = self.splitting, self.splitting.g, self.curvature_scales
        image = splitting.image(snapshot.x)
        inside = g.project(image)
        penalty = g.value(inside)
        objective = snapshot.loss + (penalty if np.isfinite(penalty) else g.value(state.x2))
        scale = tol_scale(self.f.data, objective, self._zero_level(snapshot.x, objective), self.tol)

        u = g.subgradient(state.x2, -state.multiplier)
        residual = splitting.stationarity(snapshot.gradient, u)
        stationarity = float(np.sqrt(residual @ residual))
        violation = 0.0
        if g.bounded:
            violation = constraint_violation(
                splitting, scales, snapshot.x, image - inside, u, self.tol, scale
            )

        if not np.isfinite(objective + stationarity):
            measure = Reading(np.nan, np.inf)
        elif not (g.has_conjugate and self.f.data.loss.has_conjugate):
            measure = self._measure_kkt(snapshot, image, u, residual, scale, proves)
        elif not proves:
            measure = self._known_gap(snapshot, objective, scale)
        else:
            point = snapshot, inside, penalty, state.x2, u
            slack = self._slack_at(inside, u, self.tol, scale)
            search = DualSearch(self.f, splitting, scales, *point, self.tol, scale, slack)
            if final and search.has_weak_variables and not snapshot.slopes:
                search = self._within_reach(search)
            if objective < self.latest.objective:
                self.before, self.latest = self.latest, Visit(snapshot.x, objective)
            if interior and self._last_gain(objective) <= self.tol * scale:
                given = self._raise_bound(search, search.as_given(state))
                self.lacks_proof = given == -np.inf
            measure = self._measure_gap(search, residual, violation <= 1, final)
        converged = bool(measure.may_end and measure.error <= self.tol and violation <= 1)
        rounding = measure.gap - max(objective - self.best_bound, 0)
        ends = converged, bool(rounding > max(self.tol * scale, measure.gap / 2))
        return Verdict(objective, measure.gap, measure.error, violation, stationarity, *ends)

    @property
    def all_terms_proved(self) -> bool:
        """Whether the bound comes from a dual point of a joint loss with all its terms."""
        return RELAXED in self.kinds[1:] and self.best_bound > 0 and not self.lacks_proof

    def _within_reach(self, search: DualSearch) -> DualSearch:
        """The search for a gap that this point can have, if it is plainly far from tol.

        A tiny tol leaves the penalised variables no useful slack, so the dual point takes a Newton
        step on them all. Far from the optimum, that is slow and gives no useful bound.
        """
        splitting, gradient = self.splitting, search.snapshot.gradient
        u = repaired_subgradient(splitting, search.z, search.u, gradient)
        decrease = self._decrease(splitting.stationarity(gradient, u))
        tol = decrease / SECOND_ORDER_MARGIN / search.scale
        if not self.tol < tol < np.inf:
            return search
        slack = self._slack_at(search.image, search.u, tol, search.scale)
        return replace(search, tol=tol, slack=slack)

    def _decrease(self, residual: Array, variables: Array | slice = slice(None)) -> float:
        """The decrease from moving each of those variables alone."""
        part = residual[variables]
        return float(part @ (part / self.curvature_scales[variables])) / 2

    def _slack_at(self, z: Array, u: Array, tol: float, scale: float) -> Slack:
        if self._fixed_slack is not None:
            return self._fixed_slack
        slack = affordable_slack(self.splitting, z, u, tol, scale)
        return Slack(self.f, self.splitting, slack)

    @cached_property
    def _fixed_slack(self) -> Slack | None:
        """The slack of a penalty of norms alone, which does not depend on the point."""
        slack = self.splitting.slack
        return None if slack.max() >= LARGEST_SLACK else Slack(self.f, self.splitting, slack)

    def _known_gap(self, snapshot: Snapshot, objective: float, scale: float) -> Reading:
        """The true objective at the point may exceed the computed one by its rounding."""
        gap = max(objective - self.best_bound, 0) + ROUNDING * objective + self.f.rounding(snapshot)
        gap += self.f.intercept_rounding(snapshot)
        gap += sum_rounding(self.splitting.rows.longest) * self._penalty_terms(snapshot.x)
        return Reading(gap, gap / scale)

    def _penalty_terms(self, x: Array) -> float:
        """Rounding in A x enters a penalty such as |D w|_1 at first order, times this."""
        if self.splitting.separable:
            return 0.0
        radius = np.nan_to_num(self.splitting.g.dual_radius(), posinf=0)
        return float(radius @ (self.splitting.row_terms(x) + np.abs(self.splitting.b)))

    def _measure_gap(
        self, search: DualSearch, residual: Array, feasible: bool, final: bool
    ) -> Reading:
        snapshot, scale = search.snapshot, search.scale
        objective = snapshot.loss + search.penalty
        goal = self.tol * scale
        scaling, estimate, second_order = self._estimate(search, residual, goal, final)

        if objective - self.best_bound > goal / 2:  # the other half is for rounding
            expected = max(estimate * self.gap_to_estimate, self._last_gain(objective))
            if not (final or (feasible and expected <= goal)):
                likely = min(expected, objective - self.best_bound)
                return Reading(np.nan, max(likely, UNPROVED * goal) / scale, may_end=False)
            self._try_kinds(search, second_order, max(goal, UNEXPLAINED * estimate), final)
        gap, error, _ = self._known_gap(snapshot, objective, scale)
        if gap > goal:
            most = min(GAP_RATIO_GROWTH * self.gap_to_estimate, LARGEST_GAP_RATIO)
            self.gap_to_estimate = min(max(gap / (estimate + TINY), 1), most)
        return Reading(gap, error, not self._rejects_zero(snapshot, scaling, objective > goal))

    def _last_gain(self, objective: float) -> float:
        """What the round to this objective gained, if the last proof found no bound, and else 0.
        On the way to an optimum at infinity, that tells more than the estimate does."""
        misled = self.lacks_proof and objective == self.latest.objective
        return self.before.objective - objective if misled else 0.0

    def _try_kinds(
        self, search: DualSearch, second_order: bool, explained: float, final: bool
    ) -> None:
        """Tries the kind of dual point that has done best. If the gap is then larger than the
        point explains, tries the others too, but ever more seldom."""
        objective, gaps = search.snapshot.loss + search.penalty, {}
        kinds = [PLAIN] if search.snapshot.slopes else self.kinds
        for kind in [ROUTED] if self.by_flows else kinds:
            own = search.relaxed(self.latest.x - self.before.x) if kind == RELAXED else search
            special = {SHRUNK: own.shrunk, ROUTED: own.routed}.get(kind)
            dual = special() if special else own.find(second_order, kind == WARY)
            gaps[kind] = objective - self._raise_bound(own, dual) if dual else np.inf
            if objective - self.best_bound <= explained:
                break
            self.unexplained += len(gaps) == 1
            if not (final or self.unexplained.bit_count() == 1):
                break
        self.lacks_proof = min(gaps.values()) == np.inf
        best, usual = min(gaps, key=gaps.__getitem__), next(iter(gaps))
        if self.lacks_proof and RELAXED in gaps:  # it will serve once the terms have vanished
            self.kinds.sort(key=lambda kind: kind != RELAXED)
        elif gaps[best] < gaps[usual] / 2:
            self.kinds.sort(key=lambda kind: kind != best)

    def _raise_bound(self, search: DualSearch, dual: DualPoint) -> float:
        """The lower bound on the optimum that this dual point proves."""
        gap = gap_bound(search.f, self.splitting, search.snapshot, search.image, dual)
        bound = search.snapshot.loss + search.penalty - gap
        self.best_bound = max(self.best_bound, bound)
        return bound

    def _estimate(
        self, search: DualSearch, residual: Array, goal: float, final: bool
    ) -> tuple[float, float, bool]:
        """The dual scaling, the gap to expect, and whether that takes a second-order dual point.

        The plain gap is first order in the residual, which rounding may keep from falling. A
        second-order one costs a Hessian.
        """
        if self.by_flows:
            share = min(strain(self.splitting, search.z, residual), 1)
            return 1.0, share * search.penalty + self._decrease(residual), False
        scaling, estimate = search.best_scaling(search.repaired(search.u, search.snapshot.gradient))
        estimate += self._decrease(residual, search.newton_variables(second_order=False))
        estimate += search.snapshot.slopes.gap if search.snapshot.slopes else 0
        self.estimates.append(estimate)
        earlier = self.estimates[:-STALL_ROUNDS]
        stalled = bool(earlier) and estimate > min(earlier) / 2
        if (stalled or final) and not search.snapshot.slopes:
            second_order = SECOND_ORDER_MARGIN * self._decrease(residual)
            if estimate > goal / self.gap_to_estimate > second_order:
                return scaling, second_order, True
        return scaling, estimate, False

    def _rejects_zero(self, snapshot: Snapshot, scaling: float, can_improve: bool) -> bool:
        """Just below the strength at which all is zero, zero is within tol but is no answer."""
        if scaling >= EXACT_SCALING or not can_improve or self.f.layout.coef(snapshot.x).any():
            return False
        self.rejections_of_zero += 1
        return self.rejections_of_zero <= MOST_REJECTIONS_OF_ZERO

    def _zero_level(self, x: Array, objective: float) -> float:
        """An objective this small is zero, as far as rounding can tell."""
        data = self.f.data
        level = least_zero_level(data)
        spread = data.t_variance or data.t_mean**2 or np.inf  # a y of zeros sets no scale
        small = NEARLY_ZERO * data.curvature_scale * spread
        if not abs(objective) < small:
            return level
        # An exact fit with large coefficients is left with the rounding of its predictor.
        noise = PREDICTOR_NOISE * self.f.predictor_rounding(x, 0) + self.f.intercept_error(x)
        level += _loss_of(data, min(noise, sqrt(EXACT_FIT * spread)))
        return level + min(PENALTY_ROUNDING * self._penalty_terms(x), small)

    def _measure_kkt(
        self,
        snapshot: Snapshot,
        image: Array,
        u: Array,
        residual: Array,
        scale: float,
        proves: bool,
    ) -> Reading:
        """Column by column first, and then in the loss's own metric, which sees a narrow valley."""
        scale = min(scale, self.null_scale)
        error = kkt_norm(self.splitting, self.curvature_scales, image, u, residual) / np.sqrt(scale)
        if error <= self.tol and proves:
            error = max(error, newton_decrease(self.f, self.splitting, snapshot, residual) / scale)
        return Reading(np.nan, float(error), may_end=proves)
