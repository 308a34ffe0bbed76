"""What watches a run between its rounds."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from prsmcore._checks import Array

from .._base.floats import TINY
from .._engines.base import Round
from .result import Result

BAR_WIDTH = 20
ROUNDS_PRINTED = 20  # one by one; most runs end within them
SECONDS_BETWEEN_LINES = 0.5  # after those
CHECKPOINT_SPACING = 10  # times what the last save took

# Sees a round, and what builds the result so far. Returns whether to stop.
Observer = Callable[[Round, Callable[[], Result]], object]


@dataclass(frozen=True)
class Progress:
    """What the `callback` of `solve` sees after each round.

    Parameters
    ----------
    n_iter : int
        The rounds so far.
    coef : ndarray of shape (p,)
        The round's coefficients.
    intercept : float
        The round's intercept.
    objective : float
        At that point.
    error : float
        What is compared with `tol`: an estimate, until it is small enough to prove.
    passes : float
        The passes over X so far.
    seconds : float
        The time so far, less that of the callback.

    Examples
    --------
    >>> seen = []
    >>> result = prsm.solve(prsm.lasso(np.eye(3), [4, 1, 1], 0.1), callback=seen.append)
    >>> seen[-1].n_iter == result.n_iter
    True
    """

    n_iter: int
    coef: Array
    intercept: float
    objective: float
    error: float
    passes: float
    seconds: float

    @classmethod
    def of(cls, run: Round) -> "Progress":
        """Describe the latest round. The solver calls this.

        Parameters
        ----------
        run : object
            The solver's own state.

        Returns
        -------
        Progress
        """
        now = run.record
        return cls(run.n_iter, *run.fit(), now.objective, now.error, now.passes, now.seconds)


def asks_to_stop(callback: Callable[[Progress], object]) -> Observer:
    """A callback that happens to return something, as `file.write` does, has not asked to stop."""

    def observe(run: Round, result: Callable[[], Result]) -> bool:
        answer = callback(Progress.of(run))
        return isinstance(answer, bool | np.bool_) and bool(answer)

    return observe


class Printer:
    """Prints whole lines, which read alike in a terminal, a notebook and a log."""

    def __init__(self, method: str, tol: float) -> None:
        self.method, self.tol = method, tol
        self.engine = ""
        self.printed = 0.0

    def __call__(self, run: Round, result: Callable[[], Result]) -> None:
        now, tol = run.record, self.tol
        if run.engine != self.engine:
            self.engine = run.engine
            print(f"{self.method} on the {run.engine} engine, to tol {tol:g}")
            print(" iter       objective    error   passes  seconds")
        due = run.n_iter <= ROUNDS_PRINTED or now.seconds - self.printed > SECONDS_BETWEEN_LINES
        if due or run.proved:
            self.printed = now.seconds
            share_of_digits = np.log(max(now.error, TINY)) / np.log(min(tol, 1 / 2))
            bar = "#" * int(BAR_WIDTH * np.clip(share_of_digits, 0, 1))
            numbers = f"{now.objective:15.9g} {now.error:8.1e} {now.passes:8.1f} {now.seconds:8.2f}"
            print(f"{run.n_iter:5} {numbers}  [{bar:<{BAR_WIDTH}}]", flush=True)


class Checkpointer:
    """Saves after a round, as often as keeps saving to a tenth of the time."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = path
        self.due = 0.0

    def __call__(self, run: Round, result: Callable[[], Result]) -> None:
        start = time.perf_counter()
        if start >= self.due:
            result().save(self.path)
            self.due = start + CHECKPOINT_SPACING * (time.perf_counter() - start)
