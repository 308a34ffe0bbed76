"""Runs a model on the compiled driver, and builds the results of the points that it proves."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from prsmcore._checks import Array
from prsmcore._direct import DirectRounds, Outgrown, Points

from .._base.budget import Budget, OutOfBudget
from .._methods import Settings
from .._model import Model, SharedGram, State, term_variables
from .._terms import Piece
from .forms import choose_form
from .result import HISTORY, Record, Result
from .start import first_point
from .structure import Structure

# Of the points that share their arrays: NumPy then asks for huge pages, which map far faster.
BATCH_ENTRIES = 600_000


class Unproved(NamedTuple):
    x: Array
    state: State
    earlier: list[Record]


class CompiledRun:
    def __init__(
        self,
        model: Model,
        structure: Structure,
        name: str,
        settings: Settings,
        budget: Budget,
        start: Any,
        count: int,
        shared: SharedGram | None,
    ) -> None:
        self.model = model
        self.max_iter = budget.limits.max_iter
        self.unproved: Unproved | None = None  # where it stopped, if it had a point there
        self.structure = structure
        data, rows = model.data, structure.rows
        self.common = {"certificate": "gap", "status": "converged", "tol": float(settings.tol)}
        self.common |= {"method": name, **model.labels()}

        f = model.data_fit(budget)
        with budget.uncounted():
            x, state = first_point(model, f, start)
        usual = model.curvature_scales
        table = structure.table(usual)
        self.driver = DirectRounds(
            *choose_form(model, f, x, structure, table, settings, count, shared), x, usual
        )
        if state:
            resumes = count == 1 and start.error <= settings.tol
            proved = start.objective - data.least_loss if resumes else np.nan
            self.driver.resume(state.x2[rows], state.multiplier[rows], proved)

    def prove(self, strengths: Array) -> Iterator[Result]:
        """The results at these multiples of the model's strengths, up to the first unproved one."""
        p = self.model.layout.p
        height = 1 + BATCH_ENTRIES // p
        for start in range(0, len(strengths), height):
            batch = np.array(strengths[start : start + height])
            points = Points(len(batch), p, self.structure.tied)
            try:
                self.driver.walk(batch, self.max_iter, points, None)
            except (OutOfBudget, Outgrown):
                pass
            except KeyboardInterrupt:
                yield from self._results(points, batch)
                raise
            yield from self._results(points, batch)
            if points.proved < len(batch):
                if start + points.proved or points.rounds[0] >= 0:
                    self.unproved = self._unproved(points, batch[points.proved])
                del self.driver  # its memory, before the Python driver takes its own
                return

    def _results(self, points: Points, strengths: Array) -> Iterator[Result]:
        model, count = self.model, points.proved
        coefs, records = points.coefs[:count], self._records(points)
        fits = model.data.user_fits(coefs, points.intercepts[:count])
        baselines = model.data.baselines(coefs)
        last = records[np.arange(count), points.rounds[:count]].tolist()
        numbers = zip(fits, points.rounds.tolist(), last, strengths.tolist())
        space = model.space
        for k, ((coef, intercept), n_iter, (objective, gap, error, *_), strength) in enumerate(
            numbers
        ):
            known = {"coef": coef if space.outputs == 1 else space.shaped(coef)}
            known |= {"intercept": intercept, "n_iter": n_iter}
            known |= {"objective": objective, "gap": gap, "error": error}
            support = (coefs[k] != 0).nonzero()[
                0
            ]  # the user may change `coef` before the rest is read
            saved = intercept if space.outputs == 1 else 0.0
            iterates = support, coefs[k, support], saved, points.splits[k], points.pulls[k]
            terms = self.structure, model.pieces, model.term_rows, strength, space.size
            rest = partial(_details, *iterates, *terms, records[k, : n_iter + 1], baselines[k])
            yield Result._deferred(self.common | known, rest)

    def _unproved(self, points: Points, strength: float) -> Unproved | None:
        k = points.proved
        history = self._records(points)[k, : points.rounds[k] + 1]
        if not np.isfinite(history["objective"]).all():
            return None
        x = self.model.layout.pack(points.coefs[k], points.intercepts[k])
        pulls = np.nan_to_num(points.pulls[k], posinf=0, neginf=0)
        state = self.structure.state(x, points.splits[k], pulls, strength)
        return Unproved(x, state, [Record(*row) for row in history[:-1].tolist()])

    def _records(self, points: Points) -> Array:
        records = points.records.view(HISTORY)[:, : points.rounds.max() + 1].copy()
        records["objective"] += self.model.data.least_loss
        return records


def _details(
    support: Array,
    values: Array,
    intercept: float,
    z: Array,
    pulls: Array,
    structure: Structure,
    pieces: list[Piece],
    term_rows: list[slice],
    strength: float,
    size: int,
    history: Array,
    baseline: Callable[[], list[Array] | None],
) -> dict[str, Any]:
    """The rest of a result. With no iterates of the loop to average, the means are these."""
    coef = np.zeros(len(pulls) - len(z))
    coef[support] = values
    state = structure.state(np.append(coef, intercept), z, pulls, strength)
    scaled = [piece.scaled(strength) for piece in pieces]
    details: dict[str, Any] = {"history": history.copy().view(np.recarray), "_baseline": baseline()}
    details["splits"], details["multipliers"] = term_variables(scaled, term_rows, state)
    details["_iterates"] = [state.x1, state.x2, state.multiplier]
    for name, iterate in (("x1", coef[:size]), ("x2", state.x2), ("multiplier", state.multiplier)):
        details[name], details[f"{name}_mean"] = iterate.copy(), iterate.copy()
    return details
