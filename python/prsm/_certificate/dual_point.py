"""Finds a dual point near a primal one. Only the gap's size depends on it, never its truth.

It starts from the loss's slopes and from u = -multiplier, and nears Z'theta + A'u = 0 in three
moves: a Newton step on the variables without useful dual slack, a repair on the singleton rows of
the others, and a common scaling into the domain of g*.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from prsmcore._checks import Array

from .._base.floats import ROUNDING, TINY
from .._hessians import HessianPolicy, HessianSpec, dense
from .._model import DataFit, RowDual, Snapshot, Splitting, State
from .proof import DualPoint, residual_rounding
from .repair import repair_dual
from .routing import Correction, routing_step

MOST_REFINEMENTS = 6  # each gains several digits, unless no dual point exists
GAIN = 100  # a refinement that gains less has met rounding, or needs a better factor
# How freely the Newton step changes u, relative to the row's scale: least where g is linear, and
# most on an active row. A wider range would cost the solve its accuracy.
LEAST_MOBILITY = 1e-6
MOST_MOBILITY = 1e4
# The point retreats into the domain of g*, by a share of tol, so that every row has some room.
LEAST_RETREAT = 1 / 100
MOST_RETREAT = 1 / 4
ROOM_PER_ROUNDING = 30  # covers a residual of a few roundings, and the spill from free variables
AFFORDABLE_SHARE = 1 / 4  # of the gap that tol allows, for moving theta through all its room
VANISHING = 1 / 10  # of that gap: a row's term that is smaller may be on its way to zero
STEPS_AHEAD = 12  # each divides such a term by e, and one of 100,000 rows may hold the whole gap


class Slack:
    """Each variable's dual slack over the rounding of its gradient; infinite where it has none."""

    def __init__(self, f: DataFit, splitting: Splitting, slack: Array) -> None:
        rounding = f.gradient_rounding(1.0)
        measured = splitting.has_dual_slack & (rounding > 0)
        self.relative = np.where(measured, slack / (rounding + TINY), np.inf)
        self.least = float(self.relative.min())
        self.of_norms_alone = slack is splitting.slack and not splitting.g.bounded
        layout = f.layout
        self.everywhere = not layout.n_auxiliary and np.count_nonzero(splitting.slack) == layout.p


def affordable_slack(splitting: Splitting, z: Array, u: Array, tol: float, scale: float) -> Array:
    """A ridge or a box has endless slack, but at a price. This is the L1 term's slack that would
    leave as much room, after the largest retreat."""
    retreat = MOST_RETREAT * min(tol, 1)
    g, singletons = splitting.g, splitting.singletons
    rooms = g.dual_room(z, (1 - retreat) * u, _price(splitting, tol * scale))
    slack = np.minimum(g.dual_radius(), np.maximum(rooms, 0) / retreat)
    return singletons.totals(slack[singletons.rows] * np.abs(singletons.values))


def _price(splitting: Splitting, goal: float) -> float:
    """Each row's share of the gap that tol allows."""
    return max(goal / splitting.m, TINY)


@dataclass
class DualSearch:
    """What is known at one point: x2 is `z`, and u is a subgradient of g there."""

    f: DataFit
    splitting: Splitting
    curvature_scales: Array
    snapshot: Snapshot
    image: Array  # A x - b, inside its bounds
    penalty: float
    z: Array
    u: Array
    tol: float
    scale: float  # of the objective, which tol is relative to
    slack: Slack

    def __post_init__(self) -> None:
        self.most_retreat = MOST_RETREAT * min(max(self.tol, ROUNDING), 1)
        # The relative slack at which the largest retreat leaves just room for the rounding.
        norm = self.f.slope_scale(self.snapshot.loss)
        self.least_slack = ROOM_PER_ROUNDING / self.most_retreat * norm
        self.has_weak_variables = self.slack.least < self.least_slack

    @cached_property
    def weak(self) -> Array:
        """The variables that are penalised, but too little for their slack to be of use."""
        return self.slack.relative < self.least_slack

    def repaired(self, u: Array, gradient: Array) -> Array:
        repaired = repair_dual(self.splitting, self.z, u, gradient)
        return np.where(self._weak_rows, u, repaired) if self.has_weak_variables else repaired

    def best_scaling(self, u: Array) -> tuple[float, float]:
        """The better dual scaling of u, and the gap that it should leave."""
        g = self.splitting.g
        pairing = u @ self.image
        scalings = {g.dual_scaling(u, False)}
        if not self.slack.of_norms_alone:  # for which being strict changes nothing
            scalings.add(g.dual_scaling(u, True))
        gap, scaling = min(
            (self.penalty + g.conjugate(s * u) - s * pairing + (1 - s) ** 2 * self.snapshot.loss, s)
            for s in scalings
        )
        return scaling, max(float(gap), 0.0)

    def newton_variables(self, second_order: bool) -> Array:
        """The variables without useful slack or, for a second-order gap, all the inactive ones."""
        splitting, g, layout = self.splitting, self.splitting.g, self.f.layout
        if not (second_order or self.has_weak_variables) and self.slack.everywhere:
            return np.array([layout.intercept_index])
        active = np.isinf(g.curvature(self.z)) & self._can_move()
        held = splitting.singletons.touched(active[splitting.singletons.rows])
        slack = splitting.has_dual_slack & ~self.weak
        return np.flatnonzero(~(held if second_order else held | slack))

    def find(self, second_order: bool, wary: bool = False) -> DualPoint:
        """A wary one suits a direction that is null in X, and that only a norm's room can settle.
        That takes much of the reach, so the room is widened and all caps are made affordable."""
        theta, u = self._refine(self.newton_variables(second_order))
        u = self.repaired(u, theta.gradient)
        retreat = self.most_retreat if wary else self._retreat()
        dual = self._capped(theta, u, self.best_scaling(u)[0] * (1 - retreat))
        return self._affordable(dual) if wary else dual

    def routed(self) -> DualPoint | None:
        """Flows along a graph take the Newton step's place. None if there is no such graph."""
        splitting, price = self.splitting, _price(self.splitting, self.tol * self.scale)
        rooms = splitting.g.dual_room(self.z, self.u, price)
        correct = routing_step(self.f, splitting, self.curvature_scales, self.snapshot, rooms)
        if correct is None:
            return None
        theta, u = self._refine(np.arange(splitting.size), correct)
        u = self.repaired(u, theta.gradient)
        dual = self._capped(theta, u, self.best_scaling(u)[0] * (1 - self.most_retreat))
        return replace(dual, by_flows=True)

    def shrunk(self) -> DualPoint | None:
        """Under a penalty that adds little to the objective, the norms' u may retreat far, if a
        Newton step on all the variables lets theta follow. None where that is dear or no gain."""
        f, g, variables = self.f, self.splitting.g, np.arange(self.splitting.size)
        share = min(AFFORDABLE_SHARE * self.tol * self.scale / (abs(self.penalty) + TINY), 1)
        cheap = f.data.p < min(f.data.n * f.data.outputs, dense.QUICK_SIZE)
        if not (cheap and self.penalty and share > self.most_retreat):
            return None
        of_norms = (g.dual_radius() > 0) & (g.dual_radius() < np.inf)
        theta, u = replace(self, u=(1 - share * of_norms) * self.u)._refine(variables)
        scaling = g.dual_scaling(u, False) * (1 - ROUNDING)
        dual = self._affordable(self._capped(theta, u, scaling))
        if share == 1 and self.weak.any():  # a room near rounding would only blur a null direction
            return replace(dual, u=dual.u * ~of_norms, u_caps=dual.u_caps * ~of_norms)
        return dual

    def relaxed(self, last_step: Array) -> "DualSearch":
        """The search under a loss that has lost the terms that more such steps would wipe out."""
        x = self.snapshot.x
        ahead = x + STEPS_AHEAD * last_step
        f = self.f.without_terms_below(VANISHING * self.tol * self.scale, ahead)
        return replace(self, f=f, snapshot=f.evaluate(x))

    def as_given(self, state: State) -> DualPoint:
        """The dual point of interior iterates, with affordable caps: its rooms may be used up."""
        theta = self.f.dual(self.snapshot, state.x1 - self.snapshot.x)
        # The variables outside a working set have had no say in those iterates.
        u = self.repaired(-state.multiplier, theta.gradient)
        inside = (self.z == 0) & (self.splitting.g.subgradient(self.z, u) == u)
        u = np.where(inside, u, -state.multiplier)
        scaling = self.splitting.g.dual_scaling(u, False) * (1 - self._retreat())
        return self._affordable(self._capped(theta, u, scaling))

    def _affordable(self, dual: DualPoint) -> DualPoint:
        share = self.f.slope_scale(AFFORDABLE_SHARE * self.tol * self.scale) / dual.theta_cap
        return replace(dual, theta_cap=share * dual.theta_cap, u_caps=share * dual.u_caps)

    def _capped(self, theta: RowDual, u: Array, scaling: float) -> DualPoint:
        f, splitting = self.f, self.splitting
        goal = self.tol * self.scale
        theta_cap = max(scaling * theta.norm, f.slope_scale(goal))
        # A row of A at its cap weighs as much in the proof's metric as the rows of X together.
        u_caps = np.sqrt(2 * self.scale / f.data.n * splitting.row_scales(self.curvature_scales))
        price = _price(splitting, goal)
        return DualPoint(theta.scaled(scaling), scaling * u, theta_cap, u_caps, price)

    def _retreat(self) -> float:
        least = self.slack.least
        if self.has_weak_variables:
            least = self.slack.relative[~self.weak].min()
        share = self.least_slack / least if least else 0
        return max(self.most_retreat * share, LEAST_RETREAT * min(self.tol, 1), ROUNDING)

    def _refine(self, variables: Array, correct: Correction | None = None) -> tuple[RowDual, Array]:
        """Newton steps on the dual point, until the residual on these variables is rounding."""
        f, splitting, snapshot = self.f, self.splitting, self.snapshot
        if len(variables) == 1 and not f.data.intercept:  # nothing can move
            return f.dual(snapshot, np.zeros(splitting.size)), self.u
        stable = correct is not None  # a given one has no better form
        theta = None
        u = self.u
        total_step = np.zeros(splitting.size)
        rounding = (
            residual_rounding(f, splitting, f.slope_scale(snapshot.loss), u)[variables] + TINY
        )
        last = np.inf
        for _ in range(MOST_REFINEMENTS):
            residual = splitting.stationarity(theta.gradient if theta else snapshot.gradient, u)
            size = (np.abs(residual[variables]) / rounding).max()
            if size <= 1:
                break
            if not size < last / GAIN:
                if stable or len(variables) == 1:
                    break
                stable = True
                correct = None
            last = size
            correct = correct or self._newton_step(variables, stable)
            step, u = correct(residual, u)
            total_step += step
            theta = f.dual(snapshot, total_step)
        return theta or f.dual(snapshot, total_step), u

    @cached_property
    def _weak_rows(self) -> Array:
        singletons = self.splitting.singletons
        rows = np.zeros(self.splitting.m, bool)
        rows[singletons.rows] = self.weak[singletons.variables]
        return rows & (self.splitting.g.dual_radius() > 0)

    def _can_move(self) -> Array:
        """The rows on which u may move a little, either way."""
        return ((self.u != 0) | (self.splitting.g.dual_radius() > 0)) & ~self._weak_rows

    def _newton_step(self, variables: Array, stable: bool) -> Correction:
        """Solves (H + A' W A) d = -residual on the variables. Adding l''(t) Z d to theta and
        W A d to u then cancels their residual, and W steers it to the rows that have room."""
        f, splitting, snapshot = self.f, self.splitting, self.snapshot
        if len(variables) == 1:  # the intercept alone
            unit = f.layout.pack(0.0, 1 / (snapshot.curvature or np.inf))
            return lambda residual, u: (-unit * residual, u)
        part, rows = splitting.restrict(variables)
        scales = splitting.row_scales(self.curvature_scales)
        W = np.fmax(splitting.g.curvature(self.z), LEAST_MOBILITY * scales)
        radius = splitting.g.dual_radius()
        affordable = np.where(radius > 0, radius**2 / self.scale, np.inf)  # a norm's whole ball
        W = (np.minimum(W, MOST_MOBILITY * np.minimum(scales, affordable)) * self._can_move())[rows]
        weights = snapshot.slopes.weights if snapshot.slopes else f.curvatures(snapshot.x)
        spec = HessianSpec(f, weights, variables)
        flatness = min(1, snapshot.curvature / f.data.curvature_scale)
        floor = self.curvature_scales[variables] * flatness + TINY
        solver = HessianPolicy.for_proof(stable).build(spec, part).factor(part, W, floor)

        def correct(residual: Array, u: Array) -> tuple[Array, Array]:
            move = -solver.solve(residual[variables])
            u = u.copy()
            u[rows] += W * part.rows.times(move)
            return spec.spread(move), u

        return correct
