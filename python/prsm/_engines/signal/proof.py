"""The proof of _certificate/proof.py for a signal, where each sample settles its own residual.

Given the ties' u, stationarity fixes each node's dual variables, as in prsmcore/signal/nodes.pxi.
One scaling brings them all into their conjugates' domains. Where that costs too much, as it does
when a band has samples that are not observed, the general certificate takes over.
"""

from functools import cached_property
from math import inf, sqrt

import numpy as np

from prsmcore._base import total_gap
from prsmcore._checks import Array
from prsmcore._signal import Nodes

from ..._base.budget import Budget
from ..._base.floats import ROUNDING, sum_rounding
from ..._certificate.schedule import (
    NEARLY_ZERO,
    Certifier,
    Verdict,
    least_zero_level,
    null_scale,
    tol_scale,
)
from ..._model import Model
from ..._model.ties import TiesPart
from ..prox import Signal, SignalPoint, shares

MARGIN = 32  # times the rounding of a pull, by which the scaling keeps it within its range
CHEAP_SCALING = 1e-3  # of tol: a scaling that takes more than this off the dual point is mended


class SignalCertifier:
    def __init__(
        self, model: Model, signal: Signal, nodes: Nodes, budget: Budget, tol: float
    ) -> None:
        self.model = model
        self.signal = signal
        self.nodes = nodes
        self.budget = budget
        self.tol = tol
        self.best_bound = 0.0
        self.lacks_proof = False
        data = model.data
        self.zero_level = least_zero_level(data)
        takes_any_pull = data.loss.quadratic and signal.scale.all() and shares(data).all()
        self.ranges = None if takes_any_pull else nodes.ranges()

    def check(self, point: SignalPoint, proves: bool = True, final: bool = False) -> Verdict:
        ties = self.signal.ties
        if ties.hard and not ties.holds_exactly:
            return self._check_generally(point, proves)
        loss, of_entries, _, rounding = self.nodes.evaluate(point.w)
        side = ties.side(point.w, point.u)
        objective = loss + of_entries + side.value
        if not objective < inf:
            return Verdict(objective, np.nan, inf, inf, np.nan, False)
        rounding += side.rounding + sum_rounding(len(point.w) + ties.size) * objective
        stationarity, scaling = np.nan, 1.0
        if proves:
            gap, stationarity, scaling = self._bound(point, loss, of_entries, side)
            self.best_bound = max(self.best_bound, objective - gap - rounding)
        gap = max(objective - self.best_bound, 0) + rounding
        error = gap / tol_scale(self.model.data, objective, self.zero_level, self.tol)
        verdict = Verdict(objective, gap, error, 0.0, stationarity, bool(error <= self.tol))
        unsettled = scaling < 1 - self.tol and (final or not ties.holds_exactly)
        exact_fit = objective < NEARLY_ZERO * null_scale(self.model.data) and not ties.holds_exactly
        if proves and not verdict.converged and (unsettled or exact_fit):
            general = self._check_generally(point, True)
            return general if general.error < error else verdict
        return verdict

    def _bound(
        self, point: SignalPoint, loss: float, of_entries: float, side: TiesPart
    ) -> tuple[float, ...]:
        """The gap but for the objective's own rounding, the residual, and the nodes' scaling."""
        ties, u = self.signal.ties, point.u
        pulls, errors = ties.pulls(u)
        of_nodes = self._scaling(pulls, errors)
        if of_nodes < 1 - CHEAP_SCALING * self.tol and self.ranges is not None:
            u = ties.mended(u, *self.ranges)
            pulls, errors = ties.pulls(u)
            of_nodes, side = self._scaling(pulls, errors), ties.side(point.w, u)
        s = min(of_nodes, side.scaling) * (1 - MARGIN * ROUNDING)
        loss_gap, entry_gap, of_predictor, squares = self.nodes.side(point.w, pulls, errors, s)
        penalty_gap = entry_gap + side.value - s * side.pairing
        sides = loss, loss_gap, 0, of_entries + side.value, penalty_gap
        gap = total_gap(*sides, of_predictor, len(u), side.value + abs(side.pairing))
        return gap, sqrt(squares), of_nodes

    def _scaling(self, pulls: Array, errors: Array) -> float:
        """The largest that keeps each pull within its node's range, which always holds zero."""
        if self.ranges is None:
            return 1.0
        scaling = 1.0
        for sign, limits in zip((-1, 1), self.ranges):
            needed = pulls + sign * MARGIN * errors
            beyond = np.flatnonzero(needed < limits if sign < 0 else needed > limits)
            scaling = float((limits[beyond] / needed[beyond]).min(initial=scaling))
        return scaling

    @cached_property
    def _general(self) -> Certifier:
        model = self.model
        f = model.data_fit(self.budget)
        return Certifier(f, model.splitting, model.curvature_scales, self.tol)

    def _check_generally(self, point: SignalPoint, proves: bool) -> Verdict:
        model, certifier = self.model, self._general
        x = model.from_user(point.w, 0.0)
        state = self.signal.state(model.data, model.splitting, x, point)
        if point.interior is not None:
            state.x1[:] = model.from_user(point.interior, 0.0)
        certifier.best_bound = max(certifier.best_bound, self.best_bound)
        verdict = certifier.check(certifier.f.evaluate(x), state, True, proves, proves)
        self.lacks_proof = certifier.lacks_proof
        return verdict
