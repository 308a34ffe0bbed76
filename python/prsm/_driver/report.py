"""Shows a result to a person."""

from collections.abc import Iterator
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from prsmcore._checks import Array

from .._base.schema import Schema

if TYPE_CHECKING:
    from .result import Result


def labelled(result: "Result") -> tuple[Array, list[str], list[Any]]:
    """The coefficients as a matrix, and the labels of its rows and of its columns."""
    outputs = np.size(result.intercept)
    coef = result.coef.reshape(-1, outputs).copy()
    headings: list[Any] = ["coef"]
    if outputs > 1:
        headings = [*range(outputs)] if result.classes is None else result.classes.tolist()
    return coef, result.names or [f"x{j}" for j in range(len(coef))], headings


def summary(result: "Result", most: int) -> str:
    coef, names, headings = labelled(result)
    lines = [
        line for line in _runs(coef, result._table() or Schema(names, {}, [])) if line[1].any()
    ]
    largest = np.argsort([-np.abs(values).max() for _, values in lines], kind="stable")
    shown = [lines[k] for k in sorted(largest[:most])]
    if np.any(result.intercept):
        shown.insert(0, ("intercept", np.atleast_1d(result.intercept)))
    width = max((len(label) for label, _ in shown), default=0)
    cell = max(12, *(len(str(heading)) + 2 for heading in headings))
    text = [
        f"{result.loss} loss; {np.count_nonzero(coef)} of {coef.size} coefficients are not zero",
        f"objective {result.objective:.6g}, {_claim(result)}",
        "",
        " " * width + "".join(f"{heading!s:>{cell}}" for heading in headings),
        *(label.ljust(width) + "".join(f"{v:{cell}.4g}" for v in row) for label, row in shown),
    ]
    if len(lines) > most:
        text.append(f"and {len(lines) - most} smaller ones; `to_frame` has them all")
    return "\n".join(text)


def _runs(coef: Array, schema: Schema) -> Iterator[tuple[str, Array]]:
    for name, span in schema.spans.items():
        if name not in schema.levels:
            yield name, coef[span[0]]
            continue
        rows = zip(schema.levels[name], coef[span.start : span.stop].tolist())
        for values, run in groupby(rows, lambda row: row[1]):
            levels = [level for level, _ in run]
            ordered = len(levels) > 2 and name not in schema.alphabetical
            label = f"{levels[0]} to {levels[-1]}" if ordered else ", ".join(levels)
            yield f"{name}: {label}", np.array(values)


def _claim(result: "Result") -> str:
    if not result.converged:
        return f"NOT converged: the status is {result.status!r}"
    if result.certificate == "gap":
        return f"proved to be within {result.tol:g} of the optimum, relatively"
    if result.certificate == "stationary":
        return "a stationary point; the penalty is not convex, so a lower one may exist"
    return f"optimal to {result.tol:g} by the KKT test, which is no proof"
