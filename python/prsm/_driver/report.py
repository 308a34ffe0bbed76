"""Shows a result's coefficients to a person."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from prsmcore._checks import Array

from .._base.schema import Schema

Labelled = tuple[Array, list[str], list[Any]]  # a matrix, and the labels of its rows and columns


def table(labelled: Labelled, intercept: Any, schema: Schema | None, most: int) -> list[str]:
    """The lines that show the largest coefficients, up to that many."""
    coef, names, headings = labelled
    lines = [line for line in _runs(coef, schema or Schema(names, {}, [])) if line[1].any()]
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
