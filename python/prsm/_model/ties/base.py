"""The rows that tie a signal's samples together, each as one kink.

A kink charges z = row @ w - level by high z where that is positive, and by low z where it is
negative. An L1 term has the slopes -+strength, and a bound has 0 and an infinite one.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from prsmcore._checks import Array


class Kinks(NamedTuple):
    """The kinks of one block of the splitting. One value may stand for those of all the rows."""

    matrix: Any
    first_row: int  # of the block, in the splitting
    chosen: Array | None  # among its rows; None for all
    level: Array
    low: Array
    high: Array

    @property
    def count(self) -> int:  # type: ignore[override]
        return self.matrix.shape[0] if self.chosen is None else len(self.chosen)

    @property
    def rows(self) -> Array:
        return self.first_row + (np.arange(self.count) if self.chosen is None else self.chosen)

    def where(self, kept: Array) -> "Kinks":
        if kept.all():
            return self
        values = (v[kept] if len(v) > 1 else v for v in (self.level, self.low, self.high))
        return Kinks(self.matrix, self.first_row, (self.rows - self.first_row)[kept], *values)


def kinks_of(matrix: Any, first_row: int, brief: Array) -> Iterator[Kinks]:
    """The kinks of the L1 term and of the bounds in a function's table."""
    l1, _, lower, upper = brief
    zero, infinite = np.zeros(1), np.full(1, np.inf)
    for used, *values in (
        (l1 > 0, zero, -l1, l1),
        (lower > -np.inf, lower, -infinite, np.where(lower == upper, np.inf, 0)),
        ((upper < np.inf) & (lower < upper), upper, zero, infinite),
    ):
        if used.any() and matrix.shape[0]:
            yield Kinks(matrix, first_row, None, *values).where(used)


def joined(values: list[Array], counts: list[int]) -> Array:
    """End to end, or one value where they are all the same one."""
    if all(len(v) == 1 and v[0] == values[0][0] for v in values):
        return values[0] if values else np.zeros(1)
    return np.concatenate([np.broadcast_to(v, count) for v, count in zip(values, counts)])


class TiesPart(NamedTuple):
    """The ties' part in a gap, for z at some w."""

    value: float
    pairing: float  # u . z
    scaling: float  # the largest that keeps u within the slopes
    rounding: float  # of z, in the first two


class Ties(ABC):
    size: int  # of their dual vector u
    hard: bool  # whether any is a constraint
    holds_exactly: bool  # whether `side` sees a broken constraint, as an infinite value
    has_own_entries = False  # whether the L1 terms and bounds on single samples are among them

    @abstractmethod
    def scaled(self, factor: float) -> "Ties":
        """The ties with their strengths multiplied by a positive factor."""

    @abstractmethod
    def side(self, w: Array, u: Array) -> TiesPart: ...

    @abstractmethod
    def pulls(self, u: Array) -> tuple[Array, Array]:
        """-D'u and a bound on its rounding."""

    @abstractmethod
    def to_rows(self, u: Array, m: int) -> Array:
        """The dual variables of the splitting's m rows."""

    @abstractmethod
    def from_rows(self, u: Array) -> Array: ...

    @abstractmethod
    def admits(self, constant: float) -> bool:
        """Whether a constant signal meets the constraints."""

    @abstractmethod
    def ignores_shifts(self) -> bool:
        """Whether adding a constant to the signal changes no z at all."""

    def mended(self, u: Array, least: Array, most: Array) -> Array:
        """A u whose pulls are nearer those ranges, if one is easily found."""
        return u

    def outside(self, w: Array) -> Array | float:
        """How far each constraint is broken, unless they hold exactly."""
        return 0.0

    def hold(self, z: Array, held: Array | None) -> None:  # noqa: B027
        """Puts the splitting's z, in place, exactly on the kinks that a point's mask holds."""
