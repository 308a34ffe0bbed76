"""Armijo's rule, on the loss plus any convex function."""

from collections.abc import Callable
from typing import Protocol

from prsmcore._base import MOST_TRIALS, step_cut
from prsmcore._checks import Array

from .._base.floats import SUM_ROUNDING
from .._model import DataFit, Snapshot

BISECTIONS = 60  # find a kink to the last digit


class Smooth(Protocol):
    def evaluate(self, x: Array) -> Snapshot: ...

    def rounding(self, snapshot: Snapshot) -> float: ...


def backtrack(
    f: Smooth,
    start: Snapshot,
    end: Array,
    predicted_decrease: float,
    penalty: float = 0.0,
    clip: Callable[[Array], Array] = lambda x: x,
) -> tuple[Snapshot, float]:
    """A point on the way to `end`, and the share of the way that it went; 0 if none is lower.

    The decrease is that of the loss's tangent plus the convex function, which is `penalty` at the
    start.
    """
    rounding = f.rounding(start) + SUM_ROUNDING * penalty
    if predicted_decrease < -rounding:
        return start, 0.0
    step = end - start.x
    slope = start.gradient @ step
    length = 1.0
    for _ in range(MOST_TRIALS):
        trial = f.evaluate(end)
        excess = trial.loss - start.loss - length * slope
        cut = step_cut(excess, length * predicted_decrease, rounding)
        if cut == 1:
            return trial, length
        length *= cut
        end = clip(start.x + length * step)
    return start, 0.0


def past_the_kink(
    f: DataFit,
    start: Snapshot,
    end: Array,
    predicted_decrease: float,
    clip: Callable[[Array], Array],
) -> tuple[Snapshot, float] | None:
    """A lower point that is `end` or lies beyond the lowest one, by bisection on the slope.

    Backtracking stops short of a row whose curvature jumps, so the next model still overlooks it.
    """
    if not predicted_decrease > 0:
        return None
    step = end - start.x
    penalty_slope = -predicted_decrease - start.gradient @ step
    low, high = 0.0, 1.0
    beyond = f.evaluate(end)
    for _ in range(BISECTIONS):
        if beyond.loss + high * penalty_slope < start.loss:
            return beyond, high
        middle = (low + high) / 2
        trial = f.evaluate(clip(start.x + middle * step))
        if trial.gradient @ step + penalty_slope <= 0:
            low = middle
        else:
            beyond, high = trial, middle
    return None
