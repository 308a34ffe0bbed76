"""Follows a cone program's central path, by Mehrotra's predictor and corrector."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from prsmcore._checks import Array

from ...._model import State
from .cones import Scaling
from .program import ConeProgram

ACCURACY = 1e-10  # of the gap, relative to the objective: the slacks then keep some digits
MOST_ITERATIONS = 100  # a dozen are usual, and a bound in the wrong units takes a dozen more
TO_BOUNDARY = 0.98  # of the longest step
FASTEST_FALL = 1e-2  # of the gap in one iteration, which keeps the path within reach
EQUALITY_WEIGHT = 1e8  # times the other rows: its square makes them rounding


class Direction(NamedTuple):
    v: Array
    slack: Array  # in the scaled variables, like `dual`
    dual: Array
    equality_dual: Array
    longest: float


def minimize(program: ConeProgram, check: Callable[[], None]) -> State | None:
    """The minimiser, or None if rounding blocks the path. Each iteration calls `check`."""
    cones = program.cones
    v, slack, dual = program.start()
    equality_dual = np.zeros(len(program.E))
    feasible = False
    for _ in range(MOST_ITERATIONS):
        check()
        gap = slack @ dual
        W = Scaling(cones, slack, dual)
        mean_gap = gap / cones.count if cones.count else ACCURACY * program.scale
        system = NewtonSystem(program, W, mean_gap, v, slack, dual, equality_dual)
        # Until a whole step has made the point feasible, the gap must not fall.
        wanted = program.scale * cones.identity
        if feasible:
            predictor = system.direction(-W.point)
            if gap <= ACCURACY * program.scale:
                return program.iterates(v, predictor.v, dual, equality_dual)
            length = min(predictor.longest, 1)
            wanted = max((1 - length) ** 3, FASTEST_FALL) * mean_gap * cones.identity
            wanted -= length * cones.product(predictor.slack, predictor.dual)
        step = system.direction(cones.quotient(wanted, W.point) - W.point)
        length = min(TO_BOUNDARY * step.longest, 1)
        if not (length > 0 and np.isfinite(step.v).all()):
            break
        feasible = feasible or length == 1
        v = v + length * step.v
        slack = slack + length * W.times(step.slack)
        dual = dual + length * W.inverse(step.dual)
        equality_dual = equality_dual + length * step.equality_dual
    return None


class NewtonSystem:
    """Solves for a step as least squares in M = [R; damping; W^-1 G; weights E], whose rows differ
    by many digits."""

    def __init__(
        self,
        program: ConeProgram,
        W: Scaling,
        mean_gap: float,
        v: Array,
        slack: Array,
        dual: Array,
        equality_dual: Array,
    ) -> None:
        R, G, E = program.R, program.G, program.E
        self.W = W
        M = np.vstack([R, np.sqrt(mean_gap) * program.damping, W.inverse(G)])
        self.cone_rows = slice(len(M) - len(G), len(M))
        sizes = np.maximum(np.abs(M).max(axis=0), np.sqrt(program.scale) / program.units)
        self.weights = EQUALITY_WEIGHT * (sizes / np.where(E, np.abs(E), np.inf)).max(axis=1)
        self.factor = SortedQR(np.vstack([M, self.weights[:, None] * E]), sizes)
        self.force = program.c + (R @ v) @ R - dual @ G + equality_dual @ E
        infeasibilities = (
            W.inverse(G @ v + program.h - slack),
            self.weights * (E @ v - program.target),
        )
        self.shift = np.concatenate([np.zeros(self.cone_rows.start), *infeasibilities])

    def direction(self, total: Array) -> Direction:
        """The direction whose scaled moves of the slack and of the dual add up to `total`."""
        shift = self.shift.copy()
        shift[self.cone_rows] -= total
        move, residual = self.factor.solve(shift, self.force)
        dual = -residual[self.cone_rows]
        slack = total - dual
        cones, point = self.W.cones, self.W.point
        longest = min(cones.longest_step(point, slack), cones.longest_step(point, dual))
        return Direction(move, slack, dual, self.weights * residual[self.cone_rows.stop :], longest)


class SortedQR:
    """With the largest rows first and the columns pivoted, each row keeps its own digits."""

    def __init__(self, M: Array, column_sizes: Array) -> None:
        self.sizes = column_sizes
        M = M / column_sizes
        self.rows = np.argsort(-np.abs(M).max(axis=1))
        self.reflections, self.T, self.columns = scipy.linalg.qr(
            M[self.rows], mode="raw", pivoting=True, check_finite=False
        )

    def solve(self, shift: Array, force: Array) -> tuple[Array, Array]:
        """v and the residual e = M v + shift, for which M'e = -force."""
        size = len(self.columns)
        rotated = self._rotate("T", shift[self.rows])
        in_range = -lapack.dtrtrs(self.T, (force / self.sizes)[self.columns], trans=1)[0]
        v = np.empty(size)
        v[self.columns] = lapack.dtrtrs(self.T, in_range - rotated[:size])[0]
        rotated[:size] = in_range
        residual = np.empty(len(shift))
        residual[self.rows] = self._rotate("N", rotated)
        return v / self.sizes, residual

    def _rotate(self, transpose: str, vector: Array) -> Array:
        return lapack.dormqr("L", transpose, *self.reflections, vector[:, None], 1)[0][:, 0]
