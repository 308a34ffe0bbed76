"""The names and the levels of a table's columns, and which coefficients they stand for."""

import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from prsmcore._checks import Array

from .sides import Feature, Side


@dataclass(frozen=True, eq=False)
class Schema:
    """A table's columns as in `pandas.get_dummies`: the numbers, and then each factor's levels.

    If its features are `stated`, they keep their order. Those of one column are then `numeric`,
    and the others have `levels`.
    """

    numeric: list[str]
    levels: dict[str, list[str]]  # of each factor
    alphabetical: list[str]  # the factors that came as text, and so have no order of their own
    named: bool = True  # or else its labels, such as integers, only serve to match columns
    stated: dict[str, Feature] | None = None

    @classmethod
    def of_features(cls, features: list[Feature], alphabetical: list[str]) -> "Schema":
        names = [":".join(side.column for side in sides) for sides in features]
        check_distinct(names, "features")
        stated, levels = dict(zip(names, features)), {}
        for name, sides in stated.items():
            if each := [side.levels for side in sides if side.levels]:
                levels[name] = [*map(":".join, product(*each))] if len(each) > 1 else each[0]
        return cls(
            [name for name in names if name not in levels], levels, alphabetical, True, stated
        )

    @cached_property
    def features(self) -> dict[str, Feature]:
        if self.stated:
            return self.stated
        numbers = {name: (Side(name),) for name in self.numeric}
        return numbers | {name: (Side(name, "factor", each),) for name, each in self.levels.items()}

    @property
    def inputs(self) -> Iterable[str]:
        """The table's columns that are read."""
        if not self.stated:
            return self.spans.keys()
        return dict.fromkeys(side.column for sides in self.stated.values() for side in sides)

    def made_of(self, *kinds: str) -> list[str]:
        """The features with levels whose sides are all of those kinds."""
        return [name for name in self.levels if all(s.kind in kinds for s in self.features[name])]

    def shaped_columns(self) -> list[int]:
        """Those of the features that have a spline or bins among their sides."""
        shaped = (name for name, sides in (self.stated or {}).items() if any(s.cuts for s in sides))
        return [j for name in shaped for j in self.spans[name]]

    def missing_bins(self) -> list[int]:
        """The columns that hold the missing values of a feature of bins."""
        alone = {name: sides[0] for name, sides in self.features.items() if len(sides) == 1}
        return [self.spans[name][-1] for name, side in alone.items() if side.run < side.width]

    def feature_at(self, columns: Array) -> Feature | None:
        """The feature that has exactly those columns."""
        name = self._owner(int(columns[0]))
        return self.features[name] if np.array_equal(columns, self.spans[name]) else None

    def _owner(self, j: int) -> str:
        return next(name for name, span in self.spans.items() if j in span)

    @property
    def shown_names(self) -> list[str] | None:
        return list(self.names) if self.named else None

    @cached_property
    def names(self) -> list[str]:
        names: list[str] = []
        for name in self.spans:
            each = self.levels.get(name)
            names += [name] if each is None else [f"{name}_{level}" for level in each]
        return names

    def name(self, j: int) -> str:
        """`names[j]`, without making them all, which for a million levels takes a second."""
        column = self._owner(int(j))
        levels = self.levels.get(column)
        return f"{column}_{levels[j - self.spans[column].start]}" if levels else column

    @cached_property
    def spans(self) -> dict[str, range]:
        """The coefficients of each feature."""
        spans, start = {}, 0
        for name in self.stated or (*self.numeric, *self.levels):
            spans[name] = range(start, start + len(self.levels.get(name, [name])))
            start = spans[name].stop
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
        if self.stated:
            features = [[side._asdict() for side in sides] for sides in self.stated.values()]
            return json.dumps({"features": features, "alphabetical": self.alphabetical})
        saved = {"numeric": self.numeric, "levels": self.levels, "alphabetical": self.alphabetical}
        return json.dumps(saved if self.named else saved | {"named": False})

    @classmethod
    def from_text(cls, text: str) -> "Schema":
        saved = json.loads(text)
        if "features" not in saved:
            return cls(**saved)
        features = [tuple(Side(**side).checked() for side in own) for own in saved["features"]]
        return cls.of_features(features, saved["alphabetical"])


def suggestion(name: str, known: Iterable[str]) -> str:
    return "".join(
        f" (the nearest is {near!r})" for near in get_close_matches(name, list(known), 1)
    )


def check_distinct(names: list[str], what: str) -> None:
    if len(set(names)) < len(names):
        ((name, count),) = Counter(names).most_common(1)
        raise ValueError(f"X has duplicate {what}: {name!r} stands {count} times; rename one")
