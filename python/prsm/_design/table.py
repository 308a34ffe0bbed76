"""Turns a table into numbers and codes, by a schema that is found in it or that a fit has kept."""

import re
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from prsmcore._checks import Array
from prsmcore._rows import Coded

from .._base.matrices import canonical, dense_matrix, is_dask, sparse_matrix
from .._base.notices import warn
from .._base.schema import Schema, check_distinct, suggestion
from .frames import Frame, Kind, unreadable, view
from .levels import IDENTIFIER_SHARE, check_levels, date_error, merged

FILL_IN = "fill it in or drop the row"
STORED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")  # row labels in Parquet


class Table(NamedTuple):
    values: Any  # what `encode` gives, or a Dask frame whose partitions it is still to get
    schema: Schema

    @property
    def shape(self) -> tuple[Any, int]:
        return self.values.shape[0], len(self.schema.names)


class Survey(NamedTuple):
    """What one partition of a table holds."""

    n: int
    kinds: list[Kind]
    levels: dict[int, list[Any]]
    used: dict[int, list[Any]]  # exact wherever they are many for the rows


def is_dask_frame(X: Any) -> bool:
    return is_dask(X) and hasattr(type(X), "columns") and X.ndim == 2


def each_partition(function: Callable[[Any], Any], frame: Any) -> tuple[Any, ...]:
    """Applies it to an unoptimised frame: the optimiser joins partitions by the columns read."""
    import dask

    parts = frame.to_delayed(optimize_graph=False)
    return dask.compute(*map(dask.delayed(function), parts), optimize_graph=False)


def read_table(X: Any) -> Any:
    """A `Table`, or X itself if it is none, or if its labels cannot tell its numbers apart."""
    lazy = is_dask_frame(X)
    frame = view(X._meta if lazy else X)
    if frame is None or not frame.labels or not (lazy or frame.n):
        return X
    if lazy and not all(dtype.kind in "biuf" for dtype in X.dtypes):
        surveys = [part for part in each_partition(survey, X) if part.n]
    else:
        surveys = [survey(frame)]
    labels = list(map(str, frame.labels))
    named = _has_names(frame) or any(set(part.kinds) != {"number"} for part in surveys)
    if not named and len(set(labels)) < len(labels):
        return X
    schema = _schema(labels, surveys, named)
    return Table(X if lazy else encode(frame, schema), schema)


def match_table(X: Any, schema: Schema | None) -> Any:
    """Reads new rows as a `Table`, whose columns are found by name. Any other X stays as it is."""
    lazy = is_dask_frame(X)
    frame = view(X._meta if lazy else X) if schema else None
    if frame is None or schema is None or not (schema.levels or _goes_by_label(frame, schema)):
        return X
    _places(frame, schema)
    return Table(X if lazy else encode(frame, schema), schema)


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


def _viewed(table: Any) -> Frame:
    return view(table) or table


def survey(table: Any) -> Survey:
    frame = _viewed(table)
    kinds, levels, used = frame.kinds(), {}, {}
    for j, kind in enumerate(kinds):
        if kind in ("category", "bag", "text"):
            codes, levels[j] = frame.factor(j)
            used[j] = levels[j]
            if len(levels[j]) > IDENTIFIER_SHARE * frame.n:
                used[j] = [levels[j][k] for k in np.unique(codes[codes >= 0])]
    return Survey(frame.n, kinds, levels, used)


def _schema(names: list[str], surveys: list[Survey], named: bool) -> Schema:
    check_distinct(names, "column names")
    numeric, factors, alphabetical = [], {}, []
    n = sum(part.n for part in surveys)
    for j, name in enumerate(names):
        if STORED_INDEX.fullmatch(name):
            continue
        kinds = {part.kinds[j] for part in surveys}
        if "date" in kinds:
            raise date_error(name)
        if "other" in kinds:
            raise unreadable(name)
        if kinds <= {"number"}:
            numeric.append(name)
            continue
        declared = "text" not in kinds
        levels = merged([part.levels.get(j, []) for part in surveys], declared)
        factors[name] = [*map(str, levels)]
        used = set().union(*(part.used.get(j, []) for part in surveys))
        check_levels(name, factors[name], declared, len(used), n)
        alphabetical += [name] if kinds & {"text", "bag"} else []
    schema = Schema(numeric, factors, alphabetical, named)
    prefixes = tuple(f"{name}_" for name in factors)
    if any(name.startswith(prefixes) for name in names):  # or else no level can take a name twice
        check_distinct([*schema.names, *factors], "names, once its levels are columns")
    return schema


def _places(frame: Frame, schema: Schema) -> dict[str, int]:
    names = list(map(str, frame.labels))
    check_distinct([name for name in names if name in schema.spans], "column names")
    places = {name: j for j, name in enumerate(names)}
    for name in schema.spans:
        if name not in places:
            near = suggestion(name, places.keys() - schema.spans.keys())
            raise ValueError(f"X lacks the column {name!r}, which the model was fitted on{near}")
    return places


def encode(table: Any, schema: Schema) -> Any:
    """An array, a CSR matrix or, with factors, a `Coded` one."""
    frame = _viewed(table)
    places, p = _places(frame, schema), sum(map(len, schema.spans.values()))
    numbers = _numbers(frame, schema.numeric, places)
    if not schema.levels:
        return numbers
    codes = np.empty((frame.n, len(schema.levels)), np.uint16 if p <= 2**16 else np.int32)
    for k, name in enumerate(schema.levels):
        codes[:, k] = _columns(frame, places[name], name, schema, codes.dtype)
    return Coded(numbers, codes, p)


def _numbers(frame: Frame, names: list[str], places: dict[str, int]) -> Any:
    if not names or not frame.n:
        return np.empty((frame.n, len(names)))
    kinds = frame.kinds()
    for name in (name for name in names if kinds[places[name]] != "number"):
        raise ValueError(f"column {name!r} must hold numbers, as it did in the fit; convert it")
    values: Any = frame.numbers([places[name] for name in names])
    sparse = sp.issparse(values)
    values = canonical(sparse_matrix("X", values)) if sparse else dense_matrix("X", values)
    with np.errstate(all="ignore"):
        sums = np.ravel(values.sum(axis=0))
    for j in np.flatnonzero(~np.isfinite(sums)):
        column = sp.csr_matrix(values[:, j]).toarray().ravel() if sparse else values[:, j]
        for i in np.flatnonzero(~np.isfinite(column))[:1]:
            what = "a missing value (NaN)" if np.isnan(column[i]) else "infinity"
            raise ValueError(f"column {names[j]!r} has {what} in row {frame.row(i)}; {FILL_IN}")
    return values


def _columns(frame: Frame, j: int, name: str, schema: Schema, dtype: Any) -> Array:
    """The indicator column of each row."""
    codes, given = frame.factor(j)
    texts = [*map(str, given)]
    unusual = not all(map(str.strip, texts)) or {"None", "nan"}.intersection(texts)
    if texts == schema.levels[name] and not unusual and codes.min(initial=0) >= 0:
        return codes.astype(dtype) + dtype.type(schema.spans[name].start)
    known = dict(zip(schema.levels[name], schema.spans[name]))
    columns = [_column(level, known) for level in given]
    refused = np.array([*(column is None for column in columns), True])  # the last is for -1
    if refused[:-1].any() or codes.min(initial=0) < 0:
        for i in np.flatnonzero(refused[codes])[:1]:
            where = f"in row {frame.row(i)}"
            if codes[i] < 0 or _is_blank(given[codes[i]]):
                raise ValueError(
                    f"column {name!r} has a missing value {where}; {FILL_IN}, or give it a level "
                    'of its own, such as "unknown"'
                )
            level = str(given[codes[i]])
            raise ValueError(
                f"column {name!r} has the level {level!r} {where}, which the fit has not seen"
                f"{suggestion(level, known)}; map it to a known level, or drop the row"
            )
    return np.array([column or 0 for column in columns], dtype).take(codes)


def _is_blank(level: Any) -> bool:
    return level is None or level != level or not str(level).strip()


def _column(level: Any, known: dict[str, int]) -> int | None:
    """A whole number matches whether it is an integer or a float."""
    if _is_blank(level):
        return None
    spellings = [str(level)]
    if isinstance(level, Real) and float(level).is_integer():
        spellings += [str(int(level)), f"{int(level)}.0"]  # type: ignore[call-overload]
    return next((known[text] for text in spellings if text in known), None)
