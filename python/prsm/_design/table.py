"""Finds a table's schema, or matches the table to the one that a fit has kept."""

import re
from collections.abc import Callable, Iterable
from functools import partial
from math import ceil, prod
from typing import Any, NamedTuple

import numpy as np

from prsmcore import _checks as check
from prsmcore._rows import MOST_ENTRIES

from .._base.limits import refuse_beyond_memory
from .._base.matrices import is_dask
from .._base.notices import warn
from .._base.schema import Schema, check_distinct
from .._base.sides import Feature, Side
from .encoding import column_values, encode, fitted_places, places_of
from .features import NUMBERS_PER_LEVEL, Shaped, Spline, Stated, Values, column_of, stated_sides
from .frames import Frame, Kind, unreadable, view
from .levels import IDENTIFIER_SHARE, check_levels, date_error, merged

STORED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")  # row labels in Parquet
SAMPLED_ROWS = 200_000  # of a table on Dask, for its edges: a bin of 1% is then good to 2%


class Table(NamedTuple):
    values: Any  # what `encode` gives, or a Dask frame whose partitions it is still to get
    schema: Schema
    unseen: str = "error"  # for `encode`

    @property
    def shape(self) -> tuple[Any, int]:
        return self.values.shape[0], len(self.schema.names)


class Survey(NamedTuple):
    """What one partition of a table holds."""

    n: int
    kinds: list[Kind]
    levels: dict[int, list[Any]]
    used: dict[int, list[Any]]  # exact wherever they are many for the rows
    values: dict[int, Values]


def is_dask_frame(X: Any) -> bool:
    return is_dask(X) and hasattr(type(X), "columns") and X.ndim == 2


def each_partition(function: Callable[[Any], Any], frame: Any) -> tuple[Any, ...]:
    """Applies it to an unoptimised frame: the optimiser joins partitions by the columns read."""
    import dask

    parts = frame.to_delayed(optimize_graph=False)
    return dask.compute(*map(dask.delayed(function), parts), optimize_graph=False)


def read_table(X: Any, features: Any = None) -> Any:
    """A `Table`, or X itself if it is none, or if its labels cannot tell its numbers apart."""
    lazy = is_dask_frame(X)
    frame = view(X._meta if lazy else X)
    if features is not None:
        schema = _stated_schema(X, frame, stated_sides(features))
        return Table(X if lazy else encode(frame, schema), schema)
    if frame is None or not frame.labels or not (lazy or frame.n):
        return X
    of_each = partial(survey, factors=range(len(frame.labels)))
    if lazy and not all(dtype.kind in "biuf" for dtype in X.dtypes):
        surveys = [part for part in each_partition(of_each, X) if part.n]
    else:
        surveys = [of_each(frame)]
    labels = list(map(str, frame.labels))
    named = _has_names(frame) or any(set(part.kinds) != {"number"} for part in surveys)
    if not named and len(set(labels)) < len(labels):
        return X
    schema = _schema(labels, surveys, named)
    return Table(X if lazy else encode(frame, schema), schema)


def match_table(X: Any, schema: Schema | None, unseen: str = "error") -> Any:
    """Reads new rows as a `Table`, whose columns are found by name. Any other X stays as it is."""
    check.choice("unseen", unseen, dict.fromkeys(["error", "zero"]))
    lazy = is_dask_frame(X)
    frame = view(X._meta if lazy else X) if schema else None
    if frame is None or schema is None:
        return X
    if not (schema.levels or schema.stated or _goes_by_label(frame, schema)):
        return X
    fitted_places(frame, schema)
    return Table(X if lazy else encode(frame, schema, unseen), schema, unseen)


def _goes_by_label(frame: Frame, schema: Schema) -> bool:
    """Labels that are not text count only if the fit had them, and are not pandas' default."""
    if _has_names(frame):
        return schema.named
    labels = list(map(str, frame.labels))
    if not set(schema.numeric) <= set(labels) or len(set(labels)) < len(labels):
        return False
    if frame.labels == [*range(len(schema.numeric))] and labels != schema.numeric:
        warn(
            "X has default column labels, so its columns go by position; the fit had those "
            "labels in another order"
        )
        return False
    return True


def _has_names(frame: Frame) -> bool:
    return any(isinstance(label, str) for label in frame.labels)


def survey(
    table: Any, factors: Iterable[int], shaped: dict[int, bool] | None = None, share: float = 1
) -> Survey:
    """Finds the levels of any `factors`, and samples the columns that are `shaped`, each of which
    says whether it may have missing values."""
    frame = view(table) or table
    kinds, levels, used, values = frame.kinds, {}, {}, {}
    for j in factors:
        if kinds[j] in ("category", "bag", "text"):
            codes, levels[j] = frame.factor(j)
            used[j] = levels[j]
            if len(levels[j]) > IDENTIFIER_SHARE * frame.n:
                used[j] = [levels[j][k] for k in np.unique(codes[codes >= 0])]
    for j, may_be_missing in (shaped or {}).items():
        if kinds[j] == "number":
            values[j] = _sampled(column_values(frame, j, may_be_missing), share)
    return Survey(frame.n, kinds, levels, used, values)


def _sampled(column: Any, share: float) -> Values:
    """Sorting makes the sample independent of the order of the rows, which a shuffle changes."""
    known = column[~np.isnan(column)]
    has_missing = len(known) < len(column)
    if share < 1 and len(known):
        drawn = np.random.default_rng(0).choice(len(known), ceil(share * len(known)), False)
        known = np.sort(known)[np.union1d(drawn, [0, len(known) - 1])]
    return Values(known, has_missing)


def _plain_side(name: str, j: int, surveys: list[Survey]) -> tuple[Side, bool]:
    """The column as it is, and whether its levels are in no other order than the alphabet's."""
    kinds = {part.kinds[j] for part in surveys}
    if "date" in kinds:
        raise date_error(name)
    if "other" in kinds:
        raise unreadable(name)
    if kinds <= {"number"}:
        return Side(name), False
    declared = "text" not in kinds
    levels = [*map(str, merged([part.levels.get(j, []) for part in surveys], declared))]
    used = set().union(*(part.used.get(j, []) for part in surveys))
    check_levels(name, levels, declared, len(used), sum(part.n for part in surveys))
    return Side(name, "factor", levels), bool(kinds & {"text", "bag"})


def _schema(names: list[str], surveys: list[Survey], named: bool) -> Schema:
    check_distinct(names, "column names")
    numeric, factors, alphabetical = [], {}, []
    for j, name in enumerate(names):
        if not STORED_INDEX.fullmatch(name):
            side, by_alphabet = _plain_side(name, j, surveys)
            if side.kind == "number":
                numeric.append(name)
            else:
                factors[name] = side.levels
            alphabetical += [name] * by_alphabet
    return _with_distinct_names(Schema(numeric, factors, alphabetical, named))


def _with_distinct_names(schema: Schema) -> Schema:
    prefixes = tuple(f"{name}_" for name in schema.levels)
    if any(name.startswith(prefixes) for name in schema.spans):  # or else no name can come twice
        check_distinct([*schema.names, *schema.levels], "names, once its levels are columns")
    return schema


def _stated_schema(X: Any, frame: Frame | None, stated: Stated) -> Schema:
    if frame is None:
        raise ValueError(
            "features needs a table as X, such as a DataFrame, whose columns have names"
        )
    every = [side for sides in stated for side in sides]
    places = places_of(frame, map(column_of, every), "which is among the features")
    plain = {side: places[side] for side in every if isinstance(side, str)}
    shaped = {places[side.column]: True for side in every if isinstance(side, Shaped)}
    shaped |= {places[side.column]: False for side in every if isinstance(side, Spline)}
    of_each = partial(survey, factors=[*plain.values()], shaped=shaped)
    if is_dask_frame(X):
        share = SAMPLED_ROWS / max(sum(each_partition(len, X)), 1) if shaped else 1
        surveys = [part for part in each_partition(partial(of_each, share=share), X) if part.n]
    else:
        surveys = [of_each(frame)] if frame.n else []
    if not surveys:
        raise ValueError("X has no rows")

    sides: dict[Any, Side] = {}
    alphabetical = []
    for name, j in plain.items():
        side, by_alphabet = _plain_side(name, j, surveys)
        sides[name] = side._replace(ordered=frame.kinds[j] == "category" and frame.is_ordered(j))
        alphabetical += [name] * by_alphabet
    for own in (side for side in every if isinstance(side, Shaped)):
        sides[own] = own._side(_values(own, places[own.column], surveys))
    features = [_within_limits(tuple(sides[side] for side in own)) for own in stated]
    return _with_distinct_names(Schema.of_features(features, alphabetical))


def _values(feature: Shaped, j: int, surveys: list[Survey]) -> Values:
    if any(j not in part.values for part in surveys):
        raise ValueError(
            f"{feature!r} needs numbers, which column {feature.column!r} does not hold"
        )
    sample = np.concatenate([part.values[j].sample for part in surveys])
    if not len(sample):
        raise ValueError(f"column {feature.column!r} has only missing values")
    return Values(sample, any(part.values[j].has_missing for part in surveys))


def _within_limits(sides: Feature) -> Feature:
    name, width = ":".join(side.column for side in sides), prod(side.width for side in sides)
    what = f"the {width:,} columns of {name!r}"
    refuse_beyond_memory(NUMBERS_PER_LEVEL * width, what, "group some levels")
    if prod(side.degree + 1 for side in sides) > MOST_ENTRIES:
        raise ValueError(f"{name!r} has over {MOST_ENTRIES} splines in a row; lower the degree")
    return sides
