"""How one column of a table becomes columns of X. A feature is the product of some such sides."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from prsmcore._checks import Array

MISSING = "missing"  # the level of the bin that holds missing values
FEWEST_DIGITS = 6  # of an edge in a bin's label; more are shown where edges would look alike


class Side(NamedTuple):
    """Plain data, which is saved as it stands."""

    column: str
    kind: str = "number"  # or "factor", "bins" or "spline"
    levels: list[str] = []  # noqa: RUF012 (it is never changed); a number has none
    cuts: Sequence[float] = ()  # a spline's knots; or the least value, the edges and the largest
    ordered: bool = False

    @classmethod
    def spline(cls, column: str, knots: Array, degree: int) -> "Side":
        levels = [f"sp_{k}" for k in range(len(knots) + degree - 1)]  # scikit-learn's names
        return cls(column, "spline", levels, knots.tolist(), True)

    @classmethod
    def bins(cls, column: str, cuts: Array, has_missing: bool) -> "Side":
        edges = ["-inf", *distinct_texts(cuts[1:-1], FEWEST_DIGITS), "inf"]
        levels = [f"({low}, {high}]" for low, high in pairwise(edges)]
        levels[-1] = f"({edges[-2]}, inf)"
        return cls(column, "bins", levels + [MISSING] * has_missing, cuts.tolist(), True)

    def checked(self) -> "Side":
        """Refuses what a damaged file may hold."""
        extra = len(self.levels) - len(self.cuts) + 1  # the degree, or the bin of missing values
        fits = {
            "number": not (self.levels or self.cuts),
            "factor": self.levels and not self.cuts,
            "bins": len(self.cuts) > 1 and extra in (0, 1) and (np.diff(self.cuts) >= 0).all(),
            "spline": len(self.cuts) > 1 and extra >= 0 and (np.diff(self.cuts) > 0).all(),
        }
        if not (fits.get(self.kind) and np.isfinite(self.cuts).all()):
            raise ValueError(f"the feature of column {self.column!r} is damaged")
        return self

    @property
    def width(self) -> int:
        return len(self.levels) or 1

    @property
    def degree(self) -> int:
        """Of a spline; zero for any other side."""
        return len(self.levels) - len(self.cuts) + 1 if self.kind == "spline" else 0

    @property
    def run(self) -> int:
        """How many of its columns are neighbours: all but a last bin, of missing values."""
        return len(self.cuts) - 1 if self.kind == "bins" else self.width

    @property
    def knots(self) -> Array:
        """A spline's own, and `degree` more beyond each end at the spacing there."""
        own, steps = np.array(self.cuts), np.arange(1, self.degree + 1)
        below, above = own[0] - (own[1] - own[0]) * steps, own[-1] + (own[-1] - own[-2]) * steps
        return np.concatenate([below[::-1], own, above])

    def places(self, values: Array) -> tuple[Array, Array]:
        """Each value's interval between the knots, and that plus its share of the way across.
        Beyond the outer knots, a spline is constant."""
        knots = np.array(self.cuts)
        intervals = knots[1:-1].searchsorted(values, "right")
        shares = (values - knots[intervals]) / np.diff(knots)[intervals]
        places = intervals + shares.clip(0, 1)
        if self.degree:  # as the kernel reads it, since a sum may round up to the next interval
            intervals = np.minimum(places.astype(np.int32), len(knots) - 2)
        return intervals, places


Feature = tuple[Side, ...]


def distinct_texts(numbers: Array | Sequence[float], fewest_digits: int) -> list[str]:
    for digits in range(fewest_digits, 18):
        texts = [repr(float(f"{number:.{digits}g}")).removesuffix(".0") for number in numbers]
        if len(set(texts)) == len(texts):
            break
    return texts
