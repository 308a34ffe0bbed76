"""The names and the levels of a table's columns, and which coefficients they stand for."""

import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np

from prsmcore._checks import Array


@dataclass(frozen=True, eq=False)
class Schema:
    """A table's columns as in `pandas.get_dummies`: the numbers, and then each factor's levels."""

    numeric: list[str]
    levels: dict[str, list[str]]  # of each factor
    alphabetical: list[str]  # the factors that came as text, and so have no order of their own
    named: bool = True  # or else its labels, such as integers, only serve to match columns

    @property
    def shown_names(self) -> list[str] | None:
        return list(self.names) if self.named else None

    @cached_property
    def names(self) -> list[str]:
        factors = self.levels.items()
        return [*self.numeric, *(f"{name}_{level}" for name, each in factors for level in each)]

    def name(self, j: int) -> str:
        """`names[j]`, without making them all, which for a million levels takes a second."""
        column = next(name for name, span in self.spans.items() if span.start <= j < span.stop)
        levels = self.levels.get(column)
        return f"{column}_{levels[j - self.spans[column].start]}" if levels else column

    @cached_property
    def spans(self) -> dict[str, range]:
        """The coefficients of each of the table's columns."""
        spans = {name: range(j, j + 1) for j, name in enumerate(self.numeric)}
        start = len(spans)
        for name, levels in self.levels.items():
            spans[name] = range(start, start + len(levels))
            start += len(levels)
        return spans

    @cached_property
    def _places(self) -> dict[str, range]:
        return {name: range(j, j + 1) for j, name in enumerate(self.names)} | self.spans

    def columns(self, name: str) -> Array:
        """The places in X of a column of the table, or of one level."""
        if name not in self._places:
            raise ValueError(f"X has no column {name!r}{suggestion(name, self._places)}")
        return np.array(self._places[name])

    def sources(self, what: str, labels: list[Any], is_dict: bool) -> Array | None:
        """For each coefficient, the place of its label among these, or -1. A factor's name stands
        for its levels. None if they are not the table's own, and so go by position."""
        names = list(map(str, labels))
        strays = [name for name in names if name not in self._places]
        if not is_dict:
            if labels == [*range(len(labels))]:  # pandas' default
                return None
            misplaced = (n != own and n in self._places for n, own in zip(names, self.names))
            if strays and not (isinstance(labels[0], str) and any(misplaced)):
                return None
        for name in strays:
            hint = suggestion(name, self._places)
            raise ValueError(f"{what} has the label {name!r}, but X has no such column{hint}")
        for name, count in Counter(names).most_common(1):
            if count > 1:
                raise ValueError(f"{what} has the label {name!r} {count} times")
        sources = np.full(len(self.names), -1)
        for k in sorted(range(len(names)), key=lambda k: names[k] not in self.levels):
            sources[self._places[names[k]]] = k  # a level's own label overrides its factor's
        return sources

    @cached_property
    def text(self) -> str:
        """The schema as it is saved."""
        saved = {"numeric": self.numeric, "levels": self.levels, "alphabetical": self.alphabetical}
        return json.dumps(saved if self.named else saved | {"named": False})

    @classmethod
    def from_text(cls, text: str) -> "Schema":
        return cls(**json.loads(text))


def suggestion(name: str, known: Iterable[str]) -> str:
    return "".join(
        f" (the nearest is {near!r})" for near in get_close_matches(name, list(known), 1)
    )


def check_distinct(names: list[str], what: str) -> None:
    if len(set(names)) < len(names):
        ((name, count),) = Counter(names).most_common(1)
        raise ValueError(f"X has duplicate {what}: {name!r} stands {count} times; rename one")
