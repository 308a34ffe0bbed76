"""The features that a user may state, and how each finds its knots or edges."""

from abc import ABC, abstractmethod
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array

from .._base.limits import refuse_beyond_memory
from .._base.sides import Side

NUMBERS_PER_LEVEL = 30  # as many as take the memory of a level's names


class Values(NamedTuple):
    """What a numeric column holds, or a partition of it."""

    sample: Array  # of its known values, with the least and the largest
    has_missing: bool


class Shaped(ABC):
    """A feature that turns one numeric column into several."""

    def __init__(self, column: Any) -> None:
        self.column = _label(column)

    def __repr__(self) -> str:
        column, *others = vars(self).items()
        shown = (f"{name}={np.asarray(value).tolist()}" for name, value in others)
        return f"{type(self).__name__}({column[1]!r}, {', '.join(shown)})"

    @abstractmethod
    def _side(self, values: Values) -> Side: ...


class Spline(Shaped):
    """A smooth curve in one column: the B-splines of scikit-learn's `SplineTransformer`.

    There are ``knots + degree - 1`` columns. Beyond the outer knots, the curve is constant.

    Parameters
    ----------
    column : str
        A numeric column of the table, with no missing value. Terms find the spline by this name.
    knots : int or array_like, default 10
        How many to space evenly from the least value to the largest; or the knots, rising.
    degree : int, default 3
        Of the polynomials between them.

    Examples
    --------
    >>> import pandas as pd
    >>> table, curve = pd.DataFrame({"age": [0, 1, 2, 3, 4]}), prsm.Spline("age", 3, degree=1)
    >>> result = prsm.solve(prsm.Problem(table, [0, 2, 4, 3, 2], features=[curve]))
    >>> result.names, result.predict(pd.DataFrame({"age": [1.5]})).round(2)
    (['age_sp_0', 'age_sp_1', 'age_sp_2'], array([3.]))
    """

    def __init__(self, column: str, knots: Any = 10, degree: int = 3) -> None:
        super().__init__(column)
        self.knots = _count_or_list(f"the knots of {self.column!r}", knots, 2)
        self.degree = check.count("degree", degree)
        if np.ndim(self.knots) and not (len(self.knots) > 1 and np.isfinite(self.knots).all()):
            raise ValueError(f"the knots of {self.column!r} must be two or more finite numbers")

    def _side(self, values: Values) -> Side:
        knots = self.knots
        if not np.ndim(knots):
            knots = np.linspace(values.sample.min(), values.sample.max(), knots)
            if not (np.diff(knots) > 0).all():
                raise ValueError(f"column {self.column!r} is constant, so it can have no spline")
        return Side.spline(self.column, knots, self.degree)


class Bins(Shaped):
    """A step function of one column: an ordered factor, whose outer bins are open.

    A bin holds its upper edge. Missing values get a last bin of their own, which is not fused.

    Parameters
    ----------
    column : str
        A numeric column of the table. Terms find the bins by this name.
    bins : int or array_like, default 20
        How many of about equal size, cut as by ``pandas.qcut(duplicates="drop")``; or the edges,
        rising. An outer edge with no row beyond it makes no bin.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"age": [20, 30, 50, 70, None]})
    >>> prsm.Problem(table, [1, 1, 2, 3, 9], features=[prsm.Bins("age", [40, 60])]).names
    ['age_(-inf, 40]', 'age_(40, 60]', 'age_(60, inf)', 'age_missing']
    """

    def __init__(self, column: str, bins: Any = 20) -> None:
        super().__init__(column)
        self.bins = _count_or_list(f"the bins of {self.column!r}", bins, 1)

    def _side(self, values: Values) -> Side:
        least, largest = values.sample.min(), values.sample.max()
        if np.ndim(self.bins):
            first, last = self.bins[0] < least, self.bins[-1] >= largest
            edges = self.bins[int(first) : len(self.bins) - int(last)]
            edges = edges[np.isfinite(edges)]
        else:
            edges = np.unique(np.quantile(values.sample, _shares(self.bins)))[1:-1]
        ends = edges.min(initial=least), edges.max(initial=largest)
        return Side.bins(self.column, np.insert(ends, 1, edges), values.has_missing)


def _shares(count: int) -> Array:
    """As in pandas, a share that rounding has moved goes up, so that a row on an edge stays in."""
    shares = np.linspace(0, 1, count + 1)
    return np.where(count * shares == np.arange(count + 1), shares, np.nextafter(shares, 1))


class Cross:
    """All the products of the columns of two features, the second's changing fastest.

    Terms find it by the two names with a colon between them. `Fused` and `Monotone` run along each
    side that is a spline, bins or an ordered categorical.

    Parameters
    ----------
    first, second : str, Spline, Bins or Cross
        A name stands for that column as it is.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"brand": ["a", "b"], "fuel": ["gas", "oil"]})
    >>> prsm.Problem(table, [1, 2], features=[prsm.Cross("brand", "fuel")]).names
    ['brand:fuel_a:gas', 'brand:fuel_a:oil', 'brand:fuel_b:gas', 'brand:fuel_b:oil']
    """

    def __init__(self, first: Any, second: Any) -> None:
        self.first, self.second = _feature(first), _feature(second)

    def __repr__(self) -> str:
        return f"Cross({self.first!r}, {self.second!r})"


Stated = list[list[str | Shaped]]  # the sides of each feature


def stated_sides(features: Any) -> Stated:
    if isinstance(features, str | Shaped | Cross):
        features = [features]
    if isinstance(features, set | frozenset | dict) or not np.iterable(features):
        raise TypeError(f"features must be a list of names and features, not {features!r}")
    if not (stated := [_sides(_feature(feature)) for feature in features]):
        raise ValueError("features must not be empty")
    return stated


def column_of(side: str | Shaped) -> str:
    return side.column if isinstance(side, Shaped) else side


def _sides(feature: Any) -> list[str | Shaped]:
    if isinstance(feature, Cross):
        return _sides(feature.first) + _sides(feature.second)
    return [feature]


def _feature(given: Any) -> Any:
    return given if isinstance(given, Shaped | Cross) else _label(given)


def _label(given: Any) -> str:
    if not isinstance(given, str | Integral) or isinstance(given, bool):
        raise TypeError(f"a feature needs the name of a column, not {given!r}")
    return str(given)


def _count_or_list(name: str, given: Any, least: int) -> Any:
    if not np.ndim(given):
        count = check.count(name, given, least)
        refuse_beyond_memory(NUMBERS_PER_LEVEL * count, name, "ask for fewer")
        return count
    values = np.array(check.flat(name, check.real_array(name, given), None), float)
    if not (len(values) and (values[1:] > values[:-1]).all() and not np.isnan(values).any()):
        raise ValueError(f"{name} must be a count, or numbers that rise strictly")
    return values
