"""What an engine is given, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from prsmcore._checks import Array

from .._base.budget import Budget
from .._base.floats import ROUNDING
from .._certificate import reconciled
from .._model import Model, SharedGram, State, term_variables
from .legs import Leg
from .settings import Settings
from .start import WarmStart, saved_iterates

MOST_REWEIGHTINGS = 500  # of a concave term, whose slopes settle slowly near an unstable fit
REWEIGHTED_TOL = 1e-10  # a gap is second order in the coefficients, which set the next weights
NO_CONJUGATE = "it ends by a gap, and the conjugate of this loss is not known"


class Record(NamedTuple):
    """One row of a history, in the user's units."""

    objective: float
    gap: float
    error: float
    primal_residual: float
    dual_residual: float
    passes: float
    seconds: float
    steps: int


HISTORY = np.dtype(
    (np.record, [(name, "i8" if name == "steps" else "f8") for name in Record._fields])
)


def history_array(records: Sequence[Record]) -> "np.recarray[Any, Any]":
    return np.array(records, HISTORY).view(np.recarray)


class Iterates(NamedTuple):
    """The splitting's variables at an answer, in the solver's units."""

    last: Sequence[Array]  # x1, x2 and the multiplier, as the user sees them
    mean: Sequence[Array]  # their ergodic means
    splits: list[Array]
    multipliers: list[Array]
    saved: list[Array]  # for warm starts

    @classmethod
    def of(
        cls, model: Model, best: State, last: State, mean: State, solution: Array | None = None
    ) -> "Iterates":
        shown = model.user_iterates(last, solution), model.user_iterates(mean)
        terms = term_variables(model.pieces, model.term_rows, best)
        return cls(*shown, *terms, saved_iterates(model, last))


class Answer(NamedTuple):
    """A point with its verdict, in the user's units. The callables serve only if they are read."""

    status: str
    coef: Array
    intercept: Any
    objective: float
    gap: float
    error: float
    history: Array  # of the type `HISTORY`
    iterates: Callable[[], Iterates]
    baseline: Callable[[], list[Array] | None]  # of a Cox fit
    runaways: Sequence[int] = ()  # the columns that run off to infinity
    stationary: bool = False  # under the model's concave term, and not only under its first tangent


class Handover(NamedTuple):
    """A point that is not proved, from which the splitting engine goes on."""

    x: Array
    state: State
    earlier: Sequence[Record] = ()  # the history before that point
    stopped: bool = False  # the callback has asked to stop, so the point is only to be judged
    minimizer: str = ""  # that found it, if no leg of the route says so
    bound: float = 0.0  # on the optimum, from below, as the `Certifier` counts it


def proved_bound(records: Sequence[Record], model: Model) -> float:
    """The best lower bound that those records prove, less the rounding of their units."""
    least = model.data.least_loss
    pairs = ((r.objective / model.unit, r.gap / model.unit) for r in records if r.gap < np.inf)
    bounds = (
        value - least - gap - ROUNDING * (abs(value) + abs(least) + gap) for value, gap in pairs
    )
    return max([0.0, *bounds])


class Outcome(NamedTuple):
    """What became of one strength. Without an answer it is handed on, perhaps with a point."""

    leg: Leg
    answer: Answer | None = None
    handover: Handover | None = None


class Round(NamedTuple):
    """What a watcher sees after a round. Calling the last two changes nothing in the run."""

    engine: str
    n_iter: int
    record: Record
    proved: bool
    fit: Callable[[], tuple[Array, Any]]  # this round's coefficients and intercept
    outcome: Callable[[], Outcome]  # the best point so far, with the status "running"


@dataclass
class Job:
    """A model to solve at `points` multiples of its strengths."""

    model: Model
    points: int
    method: str
    settings: Settings
    budget: Budget
    start: WarmStart | None
    head_start: Callable[[Model, WarmStart | None], Handover | None]
    watch: Callable[[Round], bool] | None  # returns whether to stop
    shared: SharedGram | None  # between folds
    reweights: bool = False  # whether an engine that can should go on to such a point

    @cached_property
    def feasible(self) -> Model | None:
        """The model with its constraints reconciled; None if they contradict each other."""
        return reconciled(self.model, self.settings.tol, self.budget)


class Engine(ABC):
    name: ClassVar[str]
    resumes: ClassVar[bool] = False  # whether it takes the next strength after handing one on

    def __init__(self, job: Job) -> None:
        self.job = job

    @staticmethod
    @abstractmethod
    def refusal(job: Job) -> str | None:
        """Why it does not take the job, in the user's words; None if it does."""

    @abstractmethod
    def solve(self, strengths: Array) -> Iterator[Outcome]:
        """Gives an outcome for each strength, from the largest down."""
