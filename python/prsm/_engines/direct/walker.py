"""Sets up the compiled rounds for a job, and reads their points."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from prsmcore._checks import Array
from prsmcore._direct import DirectRounds, Points

from ..base import HISTORY, Answer, Job, Outcome, Record, Round
from ..legs import Leg, in_turn
from ..start import first_point
from .forms import choose_form
from .free import implied_variables
from .terms import KeptPoints, Terms

NAME = "direct"
KINDS = (
    "coordinate sweeps",
    "an active set",
    "Newton steps in the space of the rows",
    "Peaceman-Rachford steps on a Gram matrix",
)
MINIMIZERS = [  # by the bits of `Points.ran`
    in_turn(*(kind for bit, kind in enumerate(KINDS) if ran >> bit & 1))
    for ran in range(2 ** len(KINDS))
]


class Walker:
    """`entries` stand in for the model's own table of them, if their L1 weights are to change."""

    def __init__(self, job: Job, entries: Array | None = None) -> None:
        self.job, self.entries = job, entries
        self.terms = Terms(job.model)
        self.stopped = False  # whether the watcher asked for that after the last round

    def begin(self, least_strength: float = 1) -> DirectRounds:
        job, model = self.job, self.job.model.resident()
        f = model.data_fit(job.budget)
        with job.budget.uncounted():
            x, state = first_point(model, f, job.start)
        usual, free = model.curvature_scales, model.outline.free_columns
        table = self.terms.table(usual, self.entries)
        if len(free) or self.entries is not None:
            candidates = free if self.entries is None else np.arange(model.layout.p)
            table.set_free(free, implied_variables(model, f), candidates)
        rounds = DirectRounds(*choose_form(job, model, f, x, table, least_strength), x, usual)
        if state and job.start:
            rows = self.terms.rows
            was_proved = job.points == 1 and job.start.error <= job.settings.tol
            objective = job.start.objective - model.data.least_loss if was_proved else np.nan
            rounds.resume(state.x2[rows], state.multiplier[rows], objective)
        return rounds

    def outcomes(
        self, points: Points, strengths: Array, rows: slice, status: str = "converged"
    ) -> Iterator[Outcome]:
        """Reads those points together, since a long path of small fits is mostly this Python."""
        data, coefs, records = self.job.model.data, points.coefs[rows], self.records(points, rows)
        fits, baselines = data.user_fits(coefs, points.intercepts[rows]), data.baselines(coefs)
        kept = KeptPoints(coefs, points.splits[rows], points.pulls[rows], strengths[rows])
        rounds, ran = points.rounds[rows], points.ran[rows].tolist()
        last = records[np.arange(len(coefs)), rounds].tolist()
        for k, n_iter in enumerate(rounds.tolist()):
            (coef, intercept), (objective, gap, error, _, _, _, _, steps) = fits[k], last[k]
            history = records[k, : n_iter + 1]
            iterates = partial(
                self.terms.iterates, kept, k, intercept if data.outputs == 1 else 0.0
            )
            yield Outcome(
                Leg(NAME, MINIMIZERS[ran[k]], n_iter, steps),
                Answer(
                    status, coef, intercept, objective, gap, error, history, iterates, baselines[k]
                ),
            )

    def records(self, points: Points, rows: slice) -> Array:
        records = points.records.view(HISTORY)[rows, : points.rounds.max() + 1].copy()
        records["objective"] += self.job.model.data.least_loss
        return records

    def fit_at(self, points: Points, k: int) -> tuple[Array, Any]:
        """The user's coefficients and intercept, in arrays of their own."""
        return self.job.model.data.user_fit(points.point(k))

    def show(self, points: Points, strengths: Array, proved: bool) -> bool:
        """Shows the watcher the round that the kernel has just written."""
        job, k = self.job, points.proved
        n_iter, (objective, *rest) = points.latest_round()
        record = Record(objective + job.model.data.least_loss, *rest)

        def outcome() -> Outcome:
            return next(self.outcomes(points, strengths, slice(k, k + 1), "running"))

        assert job.watch is not None
        stop = job.watch(
            Round(NAME, n_iter, record, proved, partial(self.fit_at, points, k), outcome)
        )
        self.stopped = stop and not proved
        return stop
