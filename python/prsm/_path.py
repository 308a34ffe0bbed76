"""Solves one problem along a falling sequence of strengths."""

import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from prsmcore._checks import Array

from ._problem import Problem
from ._result import ConvergenceWarning, Result
from ._solve import Plan, solving
from ._splitting import Splitting, State
from ._strengths import strength_grid, unit_assembly


@dataclass(frozen=True, eq=False, repr=False)
class Path:
    """One certified result for each strength, from the largest down."""

    strengths: Array
    results: list[Result]

    @property
    def coefs(self) -> Array:
        """One row for each strength."""
        return np.array([result.coef for result in self.results])

    @property
    def intercepts(self) -> Array:
        return np.array([result.intercept for result in self.results])

    @property
    def converged(self) -> bool:
        return all(result.converged for result in self.results)

    def __repr__(self) -> str:
        certified, (first, last) = sum(r.converged for r in self.results), self.strengths[[0, -1]]
        return f"Path({first:.3g} to {last:.3g}, {certified}/{len(self.results)} converged)"


def path(problem: Problem, strengths: Any = 50, *, min_ratio: float = 1e-3, **options: Any) -> Path:
    """Solves the problem at each strength, largest first; `options` are those of `solve`.

    A strength is that of the penalty's first term. The other terms keep their proportion to it,
    and constraints stay as they are. An integer asks for that many strengths, evenly spaced on a
    log scale from the largest useful one down to `min_ratio` times it.
    """
    plan = path_plan(problem, options)
    result = walk(problem, strength_grid(problem, strengths, min_ratio, options), plan)
    warn_of_failures([point.status for point in result.results], len(result.results))
    return result


def path_plan(problem: Problem, options: dict[str, Any]) -> Plan:
    if options.get("checkpoint") is not None:
        raise ValueError("a checkpoint holds one result, so it cannot serve a path")
    return Plan(problem, options)


def warn_of_failures(statuses: list[str], fits: int) -> None:
    failures = [status for status in statuses if status != "converged"]
    if failures:
        message = f"{len(failures)} of {fits} fits did not converge: {sorted(set(failures))}"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)


def walk(problem: Problem, strengths: Array, plan: Plan) -> Path:
    unit, results = unit_assembly(problem), []
    known: list[tuple[float, State]] = []
    with solving():
        for strength in strengths:
            started, assembly = time.perf_counter(), unit.scaled(strength)
            if not known:
                method = plan.start(problem._data, assembly, plan.options["warm_start"])
            else:
                method.retarget(assembly, _predict(known, strength, assembly.splitting))
            results.append(plan.finish(method, started))
            state = method.canonical(method.state)
            known = [*known[-1:], (strength, state)] if np.isfinite(state.vector).all() else []
    return Path(strengths, results)


def _predict(known: list[tuple[float, State]], strength: float, splitting: Splitting) -> State:
    """Extends the last stretch of the path, which under L1 terms is nearly straight."""
    (before, earlier), (now, state) = known[0], known[-1]
    reach = (now - strength) / (before - now) if before > now else 0
    guess = state.like(state.vector + min(reach, 1) * (state.vector - earlier.vector))
    guess.x2[guess.x2 * state.x2 <= 0] = 0  # an entry stops at zero before it changes sign
    guess.x2[:] = splitting.g.project(guess.x2)
    return guess
