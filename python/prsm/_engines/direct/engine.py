"""Runs the compiled rounds along the strengths, and hands on the first that they cannot prove."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from prsmcore._checks import Array
from prsmcore._direct import Outgrown, Points

from ..._base.budget import OutOfBudget
from ..base import Engine, Handover, Job, Outcome, Record, proved_bound
from ..legs import Leg
from . import gates
from .tangents import Settler, concave_place
from .walker import MINIMIZERS, NAME, Walker

# The entries of the points that share their arrays: NumPy then asks for huge pages, which map far
# faster.
BATCH_ENTRIES = 600_000


class DirectEngine(Engine):
    """It ends a strength only by a proof."""

    name = NAME

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.walker = Walker(job)

    @staticmethod
    def refusal(job: Job) -> str | None:
        return gates.refusal(job.model, job.points)

    def solve(self, strengths: Array) -> Iterator[Outcome]:
        job, p, walker = self.job, self.job.model.layout.p, self.walker
        rounds = walker.begin(strengths[-1])
        height = 1 + BATCH_ENTRIES // p
        for start in range(0, len(strengths), height):
            batch = np.array(strengths[start : start + height])
            points = Points(len(batch), p, walker.terms.tied)
            watch = partial(walker.show, points, batch) if job.watch else None
            try:
                reason = rounds.walk(batch, job.budget.limits.max_iter, points, watch)
            except OutOfBudget:
                reason = "the budget ran out"
            except Outgrown as error:
                reason = str(error)
            except KeyboardInterrupt:
                yield from self._proved(points, batch)
                raise
            yield from self._proved(points, batch)
            if points.proved < len(batch):
                del rounds  # frees its memory, before the splitting engine takes its own
                yield self._handed_on(points, batch, reason, start > 0)
                return

    @cached_property
    def _settler(self) -> Settler | None:
        place = concave_place(self.job.model) if self.job.reweights else None
        return None if place is None else Settler(self.job, place)

    def _proved(self, points: Points, strengths: Array) -> Iterator[Outcome]:
        outcomes = self.walker.outcomes(points, strengths, slice(points.proved))
        if not (self.job.reweights and self._settler):
            return outcomes
        each = zip(outcomes, map(points.point, range(points.proved)), strengths.tolist())
        return (self._settler(*point) for point in each)

    def _handed_on(self, points: Points, strengths: Array, reason: str, later: bool) -> Outcome:
        """The first point that is not proved. `later` says that earlier batches were."""
        k, walker = points.proved, self.walker
        history = walker.records(points, slice(k, k + 1))[0, : points.rounds[k] + 1]
        records = [Record(*row) for row in history.tolist()]
        work = (len(records) - 1, records[-1].steps) if records else (0, 0)
        leg = Leg(self.name, MINIMIZERS[points.ran[k]] if work[0] else "", *work, reason)
        if not (later or k or records) or not np.isfinite(history["objective"]).all():
            return Outcome(leg)
        x = points.point(k)
        pulls = np.nan_to_num(points.pulls[k], posinf=0, neginf=0)
        state = walker.terms.state(x, points.splits[k], pulls, strengths[k])
        bound = proved_bound(records, self.job.model)
        return Outcome(leg, None, Handover(x, state, records[:-1], walker.stopped, bound=bound))
