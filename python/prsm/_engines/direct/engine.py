"""Runs the compiled rounds along the strengths, and reads their points."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from prsmcore._checks import Array
from prsmcore._direct import DirectRounds, Outgrown, Points

from ..._base.budget import OutOfBudget
from ..base import HISTORY, Answer, Engine, Handover, Job, Outcome, Record, Round, proved_bound
from ..legs import Leg, in_turn
from ..start import first_point
from . import gates
from .forms import choose_form
from .free import implied_variables
from .terms import KeptPoints, Terms

# The entries of the points that share their arrays: NumPy then asks for huge pages, which map far
# faster.
BATCH_ENTRIES = 600_000

KINDS = "coordinate sweeps", "an active set", "Newton steps in the space of the rows"
MINIMIZERS = [  # by the bits of `Points.ran`
    in_turn(*(kind for bit, kind in enumerate(KINDS) if ran >> bit & 1))
    for ran in range(2 ** len(KINDS))
]


class DirectEngine(Engine):
    """It ends a strength only by a proof, and hands on the first that it cannot prove."""

    name = "direct"

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.terms = Terms(job.model)
        self.stopped = False  # whether the watcher asked for that after the last round

    @staticmethod
    def refusal(job: Job) -> str | None:
        return gates.refusal(job.model, job.points)

    def solve(self, strengths: Array) -> Iterator[Outcome]:
        job, p = self.job, self.job.model.layout.p
        rounds = self._begin()
        height = 1 + BATCH_ENTRIES // p
        for start in range(0, len(strengths), height):
            batch = np.array(strengths[start : start + height])
            points = Points(len(batch), p, self.terms.tied)
            watch = partial(self._show, points, batch) if job.watch else None
            try:
                reason = rounds.walk(batch, job.budget.limits.max_iter, points, watch)
            except OutOfBudget:
                reason = "the budget ran out"
            except Outgrown as error:
                reason = str(error)
            except KeyboardInterrupt:
                yield from self._outcomes(points, batch, slice(points.proved))
                raise
            yield from self._outcomes(points, batch, slice(points.proved))
            if points.proved < len(batch):
                del rounds  # frees its memory, before the splitting engine takes its own
                yield self._handed_on(points, batch, reason, start > 0)
                return

    def _begin(self) -> DirectRounds:
        job, model, rows = self.job, self.job.model.resident(), self.terms.rows
        f = model.data_fit(job.budget)
        with job.budget.uncounted():
            x, state = first_point(model, f, job.start)
        usual = model.curvature_scales
        table = self.terms.table(usual)
        if len(model.outline.free_columns):
            table.set_free(model.outline.free_columns, implied_variables(model, f))
        rounds = DirectRounds(*choose_form(job, model, f, x, table), x, usual)
        if state and job.start:
            was_proved = job.points == 1 and job.start.error <= job.settings.tol
            objective = job.start.objective - model.data.least_loss if was_proved else np.nan
            rounds.resume(state.x2[rows], state.multiplier[rows], objective)
        return rounds

    def _outcomes(
        self, points: Points, strengths: Array, rows: slice, status: str = "converged"
    ) -> Iterator[Outcome]:
        """Reads those points together, since a long path of small fits is mostly this Python."""
        data, coefs, records = self.job.model.data, points.coefs[rows], self._records(points, rows)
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
                Leg(self.name, MINIMIZERS[ran[k]], n_iter, steps),
                Answer(
                    status, coef, intercept, objective, gap, error, history, iterates, baselines[k]
                ),
            )

    def _records(self, points: Points, rows: slice) -> Array:
        records = points.records.view(HISTORY)[rows, : points.rounds.max() + 1].copy()
        records["objective"] += self.job.model.data.least_loss
        return records

    def _handed_on(self, points: Points, strengths: Array, reason: str, later: bool) -> Outcome:
        """The first point that is not proved. `later` says that earlier batches were."""
        k = points.proved
        history = self._records(points, slice(k, k + 1))[0, : points.rounds[k] + 1]
        records = [Record(*row) for row in history.tolist()]
        work = (len(records) - 1, records[-1].steps) if records else (0, 0)
        leg = Leg(self.name, MINIMIZERS[points.ran[k]] if work[0] else "", *work, reason)
        if not (later or k or records) or not np.isfinite(history["objective"]).all():
            return Outcome(leg)
        x = self.job.model.layout.pack(points.coefs[k], points.intercepts[k])
        pulls = np.nan_to_num(points.pulls[k], posinf=0, neginf=0)
        state = self.terms.state(x, points.splits[k], pulls, strengths[k])
        bound = proved_bound(records, self.job.model)
        return Outcome(leg, None, Handover(x, state, records[:-1], self.stopped, bound=bound))

    def _show(self, points: Points, strengths: Array, proved: bool) -> bool:
        """Shows the watcher the round that the kernel has just written."""
        job, k = self.job, points.proved
        row, n_iter = slice(k, k + 1), int(points.rounds[k])
        record = Record(*self._records(points, row).item(0, n_iter))

        def fit() -> tuple[Array, Any]:
            return job.model.data.user_fits(points.coefs[row].copy(), points.intercepts[row])[0]

        def outcome() -> Outcome:
            return next(self._outcomes(points, strengths, row, "running"))

        assert job.watch is not None
        stop = job.watch(Round(self.name, n_iter, record, proved, fit, outcome))
        self.stopped = stop and not proved
        return stop
