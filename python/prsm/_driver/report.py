"""Shows a result's coefficients to a person."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from prsmcore._checks import Array

from .._base.schema import Schema
from .._base.sides import Feature, Side

CURVE_POINTS = 200

Labelled = tuple[Array, list[str], list[Any]]  # a matrix, and the labels of its rows and columns


def effect(sides: Feature, coef: Array) -> tuple[Any, Array]:
    """See `Result.effect`."""
    effects, points = coef.reshape(*(side.width for side in sides), *coef.shape[1:]), []
    for axis, side in enumerate(sides):
        values, along = _traced(side, np.moveaxis(effects, axis, 0))
        effects = np.moveaxis(along, 0, axis)
        points.append(values)
    return tuple(points) if len(points) > 1 else points[0], effects.copy()


def _traced(side: Side, coef: Array) -> tuple[Array, Array]:
    if side.kind == "number":
        return np.array([0.0, 1.0]), np.concatenate([0 * coef, coef])
    if side.kind != "spline":
        return np.array(side.levels), coef
    from scipy.interpolate import BSpline

    values = np.linspace(side.cuts[0], side.cuts[-1], CURVE_POINTS)
    return values, BSpline(side.knots, coef, side.degree)(values)


def table(labelled: Labelled, intercept: Any, schema: Schema, most: int) -> list[str]:
    """The lines that show the largest coefficients, up to that many."""
    coef, _, headings = labelled
    lines = [line for line in _runs(coef, schema) if line[1].any()]
    largest = np.argsort([-np.abs(values).max() for _, values in lines], kind="stable")
    shown = [lines[k] for k in sorted(largest[:most])]
    if np.any(intercept):
        shown.insert(0, ("intercept", np.atleast_1d(intercept)))
    width = max((len(label) for label, _ in shown), default=0)
    cell = max(12, *(len(str(heading)) + 2 for heading in headings))
    text = [
        " " * width + "".join(f"{heading!s:>{cell}}" for heading in headings),
        *(label.ljust(width) + "".join(f"{v:{cell}.4g}" for v in row) for label, row in shown),
    ]
    if len(lines) > most:
        text.append(f"and {len(lines) - most} smaller ones; `to_frame` has them all")
    return text


def _runs(coef: Array, schema: Schema) -> Iterator[tuple[str, Array]]:
    """A line for each named column, and for each run of equal levels or unnamed columns."""
    if schema.named:
        yield from ((name, coef[schema.spans[name].start]) for name in schema.numeric)
    else:
        for values, names in _equal_runs(schema.numeric, coef):
            yield (f"{names[0]} to {names[-1]}" if len(names) > 1 else names[0]), values
    for name, levels in schema.levels.items():
        for values, run in _equal_runs(levels, coef[schema.columns(name)]):
            ordered = len(run) > 2 and name not in schema.alphabetical
            label = f"{run[0]} to {run[-1]}" if ordered else ", ".join(run)
            yield f"{name}: {label}", values


def _equal_runs(labels: list[str], coef: Array) -> Iterator[tuple[Array, list[str]]]:
    for values, run in groupby(zip(labels, coef.tolist()), lambda row: row[1]):
        yield np.array(values), [label for label, _ in run]
