"""Solves under `Linear` terms. The engines take only penalties that are never negative.

Write the objective as F(w) + z, where z = c . w, and F >= 0 is the rest less the least loss. The
engines get F + (1 + e) |z + depth| in its place, for a small e, and return w with a gap G. Let
d = z + depth. Then, if G <= e d:

1. The least F at each z is convex in z, and from w down to the kink it gains at least
   (1 + e) d - G >= d. So beyond the kink it gains faster than z falls, and no optimum lies there.
2. Before the kink, F + z >= (F + (1 + e) z) / (1 + e), whose least value G bounds. So the true gap
   is at most e F(w) + G.

Both need a depth near the size of the objective, which a few solves find. If they end on the kink
however deep it lies, they point along a ray.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import inf, isnan
from typing import Any, NamedTuple

import numpy as np

from prsmcore._checks import Array

from .._base.budget import Budget
from .._base.floats import EPSILON, ROUNDING, sum_rounding
from .._certificate import opens_a_ray
from .._engines.legs import Route
from .._model import Model
from .._model.assembly import assemble_pieces
from .._terms.functions import Separable
from .observers import Progress
from .plan import Plan
from .result import Result
from .route import solve_plain

TILT = 1 / 2  # e, as a share of tol
INNER_TOL = 1 / 32  # of tol: any d from 1/7 to 15 times the objective's size then gives a proof
AIM = 2  # for d, in that size
DEEPENING = 1e3  # of a kink that holds the solution: a ray then shows in a few solves
MOST_SOLVES = 8


def linear_places(model: Model) -> list[int]:
    return [k for k, piece in enumerate(model.pieces) if piece.linear]


def linear_parts(model: Model, result: Result) -> dict[int, float]:
    """The value of each linear term, by its place."""
    argument = result.x2 if model.paper_form else result.coef.ravel()
    return {k: float(model.pieces[k].image(argument)[0]) for k in linear_places(model)}


def objective_size(model: Model, objective: float, result: Result) -> float:
    """What tol is relative to, at that result's point."""
    z = sum(linear_parts(model, result).values())
    return objective - model.unit * model.data.least_loss - z + abs(z)


class Trial(NamedTuple):
    result: Result  # restated for the linear terms themselves
    z: float
    size: float
    on_the_kink: bool


class LinearFits:
    """Its numbers are in the user's units."""

    def __init__(self, unit: Model, plan: Plan, budget: Budget) -> None:
        self.unit, self.budget, self.places = unit, budget, linear_places(unit)
        self.callback, self.tol = plan.callback, plan.settings.tol
        # The rounds of these solves are not worth saving or printing.
        settings = replace(plan.settings, tol=INNER_TOL * self.tol)
        self.plan = replace(plan, settings=settings, checkpoint=None, verbose=False)
        self.tilt = TILT * min(self.tol, 1)
        pieces = [unit.pieces[k] for k in self.places]
        self.row = sum((piece.operator for piece in pieces[1:]), pieces[0].operator)
        self.center = sum(float(piece.center[0]) for piece in pieces if piece.center is not None)
        # What the term would gain if the columns were orthogonal, and nothing held them.
        scales = unit.splitting.row_scales(unit.curvature_scales)
        gain = sum(1 / scales[unit.term_rows[k]][0] for k in self.places) / unit.unit
        data = unit.data
        self.depth = AIM * (gain + unit.unit * data.curvature_scale * data.t_variance) + self.center
        self.least_size = EPSILON * gain

    def results(self, strengths: Array) -> Iterator[Result]:
        for strength in strengths.tolist():
            yield self._fit(self.unit.scaled(strength))
            self.budget.next_point()

    def _fit(self, model: Model) -> Result:
        trials: list[Trial] = []
        routes, status = [], "stalled"
        for _ in range(MOST_SOLVES):
            inner = solve_plain(self._with_a_kink(model), self._watched(), self.budget)
            routes.append(inner.route)
            trial = self._restated(model, inner)
            trials.append(trial)
            self.plan = replace(self.plan, warm_start=inner)
            goes_on = inner.converged or (
                trial.on_the_kink and inner.status in ("stalled", "unproved")
            )
            if trial.result.converged or not goes_on:
                status = trial.result.status if trial.result.converged else inner.status
                break
            if trial.on_the_kink and len(trials) > 1 and self._is_a_ray(model, *trials[-2:]):
                status = "unbounded"
                break
            self.depth = (DEEPENING if trial.on_the_kink else AIM) * trial.size - trial.z
        else:
            trial = min(trials, key=lambda trial: trial.result.objective)
        if status == "unbounded":  # the next strength should not start so far away
            trial, self.plan = trials[0], replace(self.plan, warm_start=None)
        self.depth = AIM * trial.size - trial.z
        return trial.result._with(status=status, route=Route.total(routes))

    def _with_a_kink(self, model: Model) -> Model:
        pieces, first = list(model.pieces), self.places[0]
        function = Separable.of(1, l1=(1 + self.tilt) / model.unit)
        center = np.array([self.center - self.depth])
        pieces[first] = replace(pieces[first], function=function, matrix=self.row, center=center)
        return assemble_pieces(model.data, model.penalty, pieces, model.coupling, model.shape)

    def _watched(self) -> Plan:
        """Before the kink, the two objectives differ by a constant, and by e z."""
        if (callback := self.callback) is None:
            return self.plan
        shift = (1 + self.tilt) * self.depth

        def shown(progress: Progress) -> object:
            return callback(replace(progress, objective=progress.objective - shift))

        return replace(self.plan, callback=shown)

    def _restated(self, model: Model, inner: Result) -> Trial:
        parts, least = linear_parts(model, inner), model.unit * model.data.least_loss
        z = sum(parts.values())
        d = z + self.depth
        objective = float(inner.objective - (1 + self.tilt) * abs(d) + z)
        rest = max(objective - z - least, 0)
        size = rest + abs(z) if rest + abs(z) > ROUNDING * self.least_size else self.least_size
        terms = (abs(self.row) @ np.abs(inner.x2 if model.paper_form else inner.coef.ravel()))[0]
        rounding = sum_rounding(self.row.nnz) * (terms + abs(self.center))
        rounding += ROUNDING * (abs(self.depth) + abs(inner.objective))
        # Where constraints hold only to their tolerance, F(w) may be too low by up to the second.
        doubt = inner.gap + inner.tol * (rest + abs(d)) + rounding
        if inner.certificate == "kkt":
            gap, error = np.nan, inner.error + self.tilt if d > size / AIM**2 else inf
        else:
            gap = inner.gap + self.tilt * rest + rounding if doubt <= self.tilt * d else np.nan
            error = inf if isnan(gap) else gap / size
        history = inner.history.copy()
        history["objective"] += objective - inner.objective
        history["gap"] = np.nan
        history["gap"][-1], history["error"][-1] = gap, error
        claims: dict[str, Any] = {
            "objective": objective,
            "gap": float(gap),
            "error": float(error),
            "tol": self.tol,
        }
        claims["status"] = "converged" if inner.converged and error <= self.tol else "stalled"
        splits, multipliers = list(inner.splits), list(inner.multipliers)
        for k, value in parts.items():
            splits[k], multipliers[k] = np.array([value]), -np.ones(1)
        result = inner._with(history=history, splits=splits, multipliers=multipliers, **claims)
        return Trial(result, z, size, d < size / AIM**2)

    def _is_a_ray(self, model: Model, near: Trial, far: Trial) -> bool:
        points = [
            model.from_user(r.coef.ravel(), r.intercept, model.layout.auxiliary(r._iterates[0]))
            for r in (near.result, far.result)
        ]
        rows = np.array([model.term_rows[k].start for k in self.places])
        with self.budget.uncounted():
            f = model.data_fit(self.budget)
            return opens_a_ray(f, model.splitting, points[1] - points[0], rows, 1 / model.unit)
