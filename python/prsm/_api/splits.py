"""Reads the many ways to say which rows each fold holds out."""

import heapq
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array

from .._base.limits import refuse_beyond_memory
from .._design import row_labels, warn_of_reordered_labels
from .._design.block import is_missing
from .._driver.folds import Split
from .._model import Dataset


def read_splits(data: Dataset, folds: Any, groups: Any, seed: int | None) -> list[Split]:
    n = data.n
    groups = None if groups is None else _groups(groups, n)
    if hasattr(folds, "get_n_splits"):
        y = data.loss.decode(data.targets(), data.store.classes)
        arguments = np.empty((n, 0)), y[:, -1] if data.loss.censored else y, groups
        folds = listed(folds, *arguments)
    elif not np.iterable(folds):
        owners = _drawn(data, check.count("folds", folds, 2), groups, np.random.default_rng(seed))
        _check_count(folds, n)
        folds = (owners == k for k in range(folds))
    elif groups is not None:
        raise ValueError("groups cannot change folds that are listed; give a number or a splitter")
    splits = [_split(fold, n, data.row_labels) for fold in folds]
    if not splits or not all(len(a) and len(b) for a, b in splits):
        raise ValueError("folds must not be empty, and neither may their two parts")
    return splits


def listed(splitter: Any, X: Array, y: Any, groups: Any) -> list[Any]:
    """A splitter's folds. The first shows how large they are, before the others are made."""
    folds = iter(splitter.split(X, y, groups))
    first = [*islice(folds, 1)]
    if first and hasattr(splitter, "get_n_splits"):
        with suppress(TypeError):  # a splitter of one's own may count its folds otherwise
            _check_count(splitter.get_n_splits(X, y, groups), sum(map(len, first[0])))
    return [*first, *folds]


def _check_count(count: int, rows: int) -> None:
    refuse_beyond_memory(count * rows, f"the rows of {count:,} folds", "use fewer folds")


def _groups(groups: Any, n: int) -> Array:
    groups = check.flat("groups", check.unmasked("groups", groups), n)
    for i in np.flatnonzero(is_missing(groups))[:1]:
        raise ValueError(f"groups has a missing value in row {i}")
    return groups


def _drawn(data: Dataset, count: int, groups: Array | None, rng: np.random.Generator) -> Array:
    """The fold that holds out each row."""
    if groups is not None:
        _, codes, sizes = np.unique(groups, return_inverse=True, return_counts=True)
        if count > len(sizes):
            raise ValueError(f"folds must not exceed the number of groups, {len(sizes)}")
        owners, loads = np.empty(len(sizes), int), [(0, k) for k in range(count)]
        for group in np.lexsort([rng.random(len(sizes)), -sizes]):  # each joins the smallest fold
            load, owners[group] = loads[0]
            heapq.heapreplace(loads, (load + sizes[group], owners[group]))
        return owners[codes]
    if count > data.n:
        raise ValueError(f"folds must not exceed the number of rows, {data.n}")
    order = rng.permutation(data.n)
    if data.loss.classifies or data.loss.censored:
        kinds = data.targets()[:, -1] if data.loss.censored else data.targets()
        order = order[np.argsort(kinds[order], kind="stable")]
    return np.argsort(order) % count


def _split(fold: Any, n: int, labels: Any) -> Split:
    """Reads a fold: its training and its held-out rows, or a mask of the held-out ones."""
    warn_of_reordered_labels({"X": labels, "fold": row_labels(fold)})
    parts: Any = fold if hasattr(fold, "__len__") else list(fold) if np.iterable(fold) else ()
    if len(parts) == n and isinstance(next(iter(parts)), bool | np.bool_):
        parts = ~np.asarray(parts), parts
    if len(parts) != 2:
        raise ValueError(
            "each of the folds must be a pair of training and held-out rows, or a mask of the "
            "held-out ones; for a label on each row, pass groups="
        )
    train, test = parts
    return _rows(train, n), _rows(test, n)


def _rows(part: Any, n: int) -> Array:
    part = check.unmasked("folds", part)
    if part.dtype == bool:
        return np.flatnonzero(check.flat("a mask in folds", part, n))
    return check.indices("folds", part, n)
