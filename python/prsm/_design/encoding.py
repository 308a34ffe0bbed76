"""Turns the rows of a table into numbers and codes, by its schema."""

from itertools import takewhile
from math import prod
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from prsmcore._checks import Array
from prsmcore._rows import Coded, Multiplier

from .._base.matrices import canonical, dense_matrix, sparse_matrix
from .._base.schema import Schema, check_distinct, suggestion
from .._base.sides import Side
from .frames import Frame, view

FILL_IN = "fill it in or drop the row"
OR_ZERO = 'or pass unseen="zero"'


class Encoded(NamedTuple):
    """What one side holds in each row."""

    codes: Array | None  # its first column that is not zero; None if it has only one
    places: Array | None = None  # see `Multiplier`
    seen: Array | None = None  # None if the fit has seen every row's level


def places_of(frame: Frame, columns: Any, why: str) -> dict[str, int]:
    """The place of each of the table's labels, which must include those columns once."""
    names, columns = list(map(str, frame.labels)), dict.fromkeys(columns)
    check_distinct([name for name in names if name in columns], "column names")
    places = {name: j for j, name in enumerate(names)}
    for name in columns:
        if name not in places:
            near = suggestion(name, places.keys() - columns.keys())
            raise ValueError(f"X lacks the column {name!r}, {why}{near}")
    return places


def fitted_places(frame: Frame, schema: Schema) -> dict[str, int]:
    return places_of(frame, schema.inputs, "which the model was fitted on")


def encode(table: Any, schema: Schema, unseen: str = "error") -> Any:
    """An array, a CSR matrix or, with other features than plain numbers, a `Coded` one."""
    frame = view(table) or table
    places, p = fitted_places(frame, schema), sum(map(len, schema.spans.values()))
    leading = schema.numeric
    if stated := schema.stated:
        leading = [*takewhile(lambda name: [s.kind for s in stated[name]] == ["number"], stated)]
    numbers = _numbers(frame, leading, places)
    if len(leading) == p:
        return numbers
    coded = list(schema.features.items())[len(leading) :]
    codes = np.empty((frame.n, len(coded)), np.uint16 if p <= 2**16 else np.int32)
    sources: dict[Any, tuple[int, Array]] = {}  # a side that several features share is kept once

    def source(key: Any, values: Array) -> int:
        return sources.setdefault(key, (len(sources), values))[0]

    multipliers: list[list[Multiplier]] = [[] for _ in coded]
    for k, (name, sides) in enumerate(coded):
        first = np.full(frame.n, schema.spans[name].start, codes.dtype)
        for depth, side in enumerate(sides):
            stride = prod(later.width for later in sides[depth + 1 :])
            own = _read(frame, places, side, unseen)
            if own.codes is not None:
                first += np.multiply(own.codes, stride, dtype=np.int32).astype(codes.dtype)
            if own.places is not None:
                shared = source((side.column, *side.cuts), own.places)
                knots = side.knots if side.degree else ()
                multipliers[k].append(Multiplier(shared, knots, side.degree, stride))
            if own.seen is not None:
                multipliers[k].append(Multiplier(source((k, depth), own.seen)))
        codes[:, k] = first
    if not sources:
        return Coded(numbers, codes, p)
    table = np.stack([values for _, values in sources.values()], axis=1, dtype=float)
    return Coded(numbers, codes, p, np.ascontiguousarray(table), multipliers)


def _read(frame: Frame, places: dict[str, int], side: Side, unseen: str) -> Encoded:
    if side.kind == "factor":
        return _levels(frame, places[side.column], side, unseen)
    values = column_values(frame, places[side.column], side.kind == "bins")
    if side.kind == "number":
        return Encoded(None, values)
    if side.kind == "spline":
        intervals, own = side.places(values)
        return Encoded(intervals, own if side.degree else None)
    codes, missing = np.searchsorted(side.cuts[1:-1], values), np.isnan(values)
    if side.run < side.width or not missing.any():
        return Encoded(np.where(missing, side.run, codes))
    if unseen == "error":
        raise ValueError(
            f"column {side.column!r} has a missing value in row {frame.row(missing.argmax())}, and "
            f"the fit had none to learn from; fill it in, drop the row, {OR_ZERO}"
        )
    return Encoded(codes, None, ~missing)


def column_values(frame: Frame, j: int, may_be_missing: bool) -> Array:
    """One numeric column, as doubles."""
    if not frame.n:
        return np.empty(0)
    name = str(frame.labels[j])
    _require_numbers(frame, {name: j})
    values = frame.numbers([j])
    values = np.asarray(values.toarray() if sp.issparse(values) else values, float).ravel()
    _refuse_first(frame, name, values, np.isinf(values) if may_be_missing else ~np.isfinite(values))
    return values


def _require_numbers(frame: Frame, places: dict[str, int]) -> None:
    for name in (name for name, j in places.items() if frame.kinds[j] != "number"):
        raise ValueError(f"column {name!r} must hold numbers, as it did in the fit; convert it")


def _refuse_first(frame: Frame, name: str, column: Array, bad: Array) -> None:
    for i in np.flatnonzero(bad)[:1]:
        what = "a missing value (NaN)" if np.isnan(column[i]) else "infinity"
        raise ValueError(f"column {name!r} has {what} in row {frame.row(i)}; {FILL_IN}")


def _numbers(frame: Frame, names: list[str], places: dict[str, int]) -> Any:
    if not names or not frame.n:
        return np.empty((frame.n, len(names)))
    _require_numbers(frame, {name: places[name] for name in names})
    values: Any = frame.numbers([places[name] for name in names])
    sparse = sp.issparse(values)
    values = canonical(sparse_matrix("X", values)) if sparse else dense_matrix("X", values)
    with np.errstate(all="ignore"):
        sums = np.ravel(values.sum(axis=0))
    for j in np.flatnonzero(~np.isfinite(sums)):
        column = sp.csr_matrix(values[:, j]).toarray().ravel() if sparse else values[:, j]
        _refuse_first(frame, names[j], column, ~np.isfinite(column))
    return values


def _levels(frame: Frame, j: int, side: Side, unseen: str) -> Encoded:
    codes, given = frame.factor(j)
    texts = [*map(str, given)]
    unusual = not all(map(str.strip, texts)) or {"None", "nan"}.intersection(texts)
    if texts == side.levels and not unusual and codes.min(initial=0) >= 0:
        return Encoded(codes)
    known = {level: k for k, level in enumerate(side.levels)}
    blank = np.array([*map(_is_blank, given), True])  # the last is for -1
    for i in np.flatnonzero(blank[codes])[:1]:
        raise ValueError(
            f"column {side.column!r} has a missing value in row {frame.row(i)}; {FILL_IN}, or give "
            'it a level of its own, such as "unknown"'
        )
    found = np.array([_place(level, known) for level in given], np.int32).take(codes)
    if found.min(initial=0) >= 0:
        return Encoded(found)
    if unseen == "error":
        level = str(given[codes[found.argmin()]])
        raise ValueError(
            f"column {side.column!r} has the level {level!r} in row {frame.row(found.argmin())}, "
            f"which the fit has not seen{suggestion(level, known)}; map it to a known level, drop "
            f"the row, {OR_ZERO}"
        )
    return Encoded(np.maximum(found, 0), None, found >= 0)


def _is_blank(level: Any) -> bool:
    return level is None or level != level or not str(level).strip()


def _place(level: Any, known: dict[str, int]) -> int:
    """Among the known levels, or -1. A whole number matches as an integer or as a float."""
    spellings = [str(level)]
    if isinstance(level, Real) and float(level).is_integer():
        spellings += [str(int(level)), f"{int(level)}.0"]  # type: ignore[call-overload]
    return next((known[text] for text in spellings if text in known), -1)
