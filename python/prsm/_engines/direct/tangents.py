"""Takes the lasso's points on to stationary points of one concave term, without the GIL.

What it cannot finish stays the lasso's point, which the driver then reweights itself.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from prsmcore._checks import Array
from prsmcore._direct import Outgrown, Points, Tangents

from ..._base.budget import OutOfBudget
from ..._model import Model
from ..base import HISTORY, MOST_REWEIGHTINGS, REWEIGHTED_TOL, Job, Outcome
from ..legs import in_turn
from .terms import KeptPoints
from .walker import MINIMIZERS, Walker


def concave_place(model: Model) -> int | None:
    """The place of the one concave term, if all the terms are entrywise."""
    places = [k for k, piece in enumerate(model.pieces) if piece.concavity]
    plain = all(piece.entrywise for piece in model.pieces) and not model.data.loss.joint
    return places[0] if plain and len(places) == 1 else None


class Settler:
    def __init__(self, job: Job, place: int) -> None:
        model, tol = job.model, job.settings.tol
        piece, entries = model.pieces[place], np.array(model.outline.entries.table)
        tight = replace(job.settings, tol=min(tol, REWEIGHTED_TOL))
        self.walker = Walker(replace(job, settings=tight, start=None), entries)
        assert piece.function.table is not None
        first = np.array(piece.function.table[0])
        shape = piece.concavity._knee, piece.concavity.concavity
        rounds = self.walker.begin()
        self.tangents = Tangents(rounds, entries[0], first, entries[0] - first, *shape, tol)
        self.job, self.place = job, place
        self.points = Points(1, model.layout.p, 0)
        self.history = np.empty(MOST_REWEIGHTINGS + 1, HISTORY)

    def __call__(self, lasso: Outcome, x: Array, strength: float) -> Outcome:
        """`x` is the lasso's point in the solver's variables."""
        job, tangents, history, answer = self.job, self.tangents, self.history, lasso.answer
        assert answer is not None
        least, strengths = job.model.data.least_loss, np.array([strength])
        history[0] = answer.history[-1]
        history["objective"][0] -= least
        watch: Callable[[bool], bool] | None = None
        if job.watch:
            watch = partial(self.walker.show, self.points, strengths)
        max_iter = job.budget.limits.max_iter
        rows = history.view(np.uint8).reshape(len(history), -1)
        try:
            settled = tangents.settle(x, strength, max_iter, self.points, rows, watch)
        except (OutOfBudget, Outgrown):
            return lasso
        leg = lasso.leg._replace(
            minimizer=in_turn(lasso.leg.minimizer, MINIMIZERS[tangents.ran]),
            rounds=lasso.leg.rounds + tangents.total_rounds,
            steps=lasso.leg.steps + tangents.total_steps,
        )
        if not settled:
            return Outcome(
                leg, answer._replace(status="stopped") if self.walker.stopped else answer
            )
        if tangents.count:
            points, terms = self.points, self.walker.terms
            coef, intercept = self.walker.fit_at(points, 0)
            kept = KeptPoints(points.coefs, points.splits, points.pulls.copy(), strengths)
            tangent = self.place, tangents.slopes.copy()
            iterates = partial(terms.iterates_under, *tangent, kept, intercept)
            answer = answer._replace(coef=coef, intercept=intercept, iterates=iterates)
        records = history[: tangents.count + 1].copy()
        records["objective"] += least
        objective, gap, error, *_ = records.item(-1)
        answer = answer._replace(objective=objective, gap=gap, error=error, history=records)
        return Outcome(leg, answer._replace(stationary=True))
