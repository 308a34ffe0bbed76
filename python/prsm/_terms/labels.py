"""Splits the labels off a value for each column, so that `Space.arranged` can match them."""

from collections.abc import Mapping
from typing import Any

# The labels, and whether they came from a dict, which may leave columns out. Pickles hold it.
Labels = tuple[list[Any], bool]


def labelled(value: Any, axis: int = 0) -> tuple[Any, Labels | None]:
    """The values of a dict, a Series or a DataFrame, and its labels along that axis."""
    if isinstance(value, Mapping):
        return list(value.values()), (list(value), True)
    axes = getattr(value, "axes", None) if hasattr(value, "iloc") else None
    return value, (axes[min(axis, len(axes) - 1)].tolist(), False) if axes else None
