"""Reads the many ways to say which rows each fold holds out."""

import heapq
from typing import Any

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array

from .._design.block import is_missing
from .._driver.folds import Split
from .._model import Dataset


def read_splits(data: Dataset, folds: Any, groups: Any, seed: int | None) -> list[Split]:
    n = data.n
    groups = None if groups is None else _groups(groups, n)
    if hasattr(folds, "get_n_splits"):
        y = data.loss.decode(data.targets(), data.store.classes)
        folds = folds.split(np.empty((n, 0)), y[:, 1] if data.loss.censored else y, groups)
    elif not np.iterable(folds):
        owners = _drawn(data, check.count("folds", folds, 2), groups, np.random.default_rng(seed))
        folds = (owners == k for k in range(folds))
    elif groups is not None:
        raise ValueError("groups cannot change folds that are listed; give a number or a splitter")
    splits = [_split(fold, n) for fold in folds]
    if not splits or not all(len(a) and len(b) for a, b in splits):
        raise ValueError("folds must not be empty, and neither may their two parts")
    return splits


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
    if data.loss.classifies:
        order = order[np.argsort(data.targets()[order], kind="stable")]
    return np.argsort(order) % count


def _split(fold: Any, n: int) -> Split:
    """Reads a fold: its training and its held-out rows, or a mask of the held-out ones."""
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
