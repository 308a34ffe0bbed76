"""The names and the levels of a table's columns, and which coefficients they stand for."""

import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from difflib import get_close_matches
from functools import cached_property

import numpy as np

from prsmcore._checks import Array


@dataclass(frozen=True, eq=False)
class Schema:
    """A table's columns as in `pandas.get_dummies`: the numbers, and then each factor's levels."""

    numeric: list[str]
    levels: dict[str, list[str]]  # of each factor
    alphabetical: list[str]  # the factors that came as text, and so have no order of their own

    @cached_property
    def names(self) -> list[str]:
        factors = self.levels.items()
        return [*self.numeric, *(f"{name}_{level}" for name, each in factors for level in each)]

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

    @cached_property
    def text(self) -> str:
        """The schema as it is saved."""
        return json.dumps(asdict(self))

    @classmethod
    def from_text(cls, text: str) -> "Schema":
        return cls(**json.loads(text))


def suggestion(name: str, known: Iterable[str]) -> str:
    return "".join(
        f" (the nearest is {near!r})" for near in get_close_matches(name, list(known), 1)
    )


def check_distinct(names: list[str], what: str) -> None:
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise ValueError(f"X has duplicate {what}: {name!r} stands {count} times; rename one")
