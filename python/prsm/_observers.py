"""What watches a run between its rounds."""

import os
import time
from dataclasses import dataclass

import numpy as np

from prsmcore._checks import Array

from ._run import Run


@dataclass(frozen=True)
class Progress:
    """What a callback sees after each round."""

    n_iter: int
    coef: Array
    intercept: float
    objective: float
    error: float
    passes: float
    seconds: float

    @classmethod
    def of(cls, run: Run) -> "Progress":
        objective, _, error, _, _, passes, seconds, _ = run.history[-1]
        return cls(run.n_iter, *run.coefficients(run.latest), objective, error, passes, seconds)


class Printer:
    """Prints whole lines, which read alike in a terminal, a notebook and a log."""

    WIDTH = 20

    def __init__(self) -> None:
        self.printed = 0.0

    def __call__(self, run: Run) -> None:
        now, tol = Progress.of(run), run.certifier.tol
        if now.n_iter == 1:
            print(f"{run.name}, to tol {tol:g}\n iter       objective    error   passes  seconds")
        if now.n_iter <= 20 or now.seconds - self.printed > 0.5 or run.latest.verdict.converged:
            self.printed = now.seconds
            digits = np.log(max(now.error, 1e-300)) / np.log(min(tol, 0.5))
            bar = "#" * int(self.WIDTH * np.clip(digits, 0, 1))
            numbers = f"{now.objective:15.9g} {now.error:8.1e} {now.passes:8.1f} {now.seconds:8.2f}"
            print(f"{now.n_iter:5} {numbers}  [{bar:<{self.WIDTH}}]", flush=True)


class Checkpointer:
    """Saves after a round, as often as keeps saving to a tenth of the time."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path, self.due = path, 0.0

    def __call__(self, run: Run) -> None:
        start = time.perf_counter()
        if start >= self.due:
            run.result("running").save(self.path)
            self.due = start + 10 * (time.perf_counter() - start)
