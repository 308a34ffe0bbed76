"""Reads the user's X wherever it lives, to fit on it or to predict from it."""

from typing import Any

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array

from .._base.matrices import is_dask, unwrapped
from .block import read_design
from .stores import Inputs, MappedStore, MemoryStore, Store, TargetCoding, is_mapped


def open_store(inputs: Inputs, coding: TargetCoding) -> Store:
    inputs = Inputs(*map(unwrapped, inputs))
    if is_dask(inputs.X):
        from .cluster import DaskStore

        return DaskStore(inputs, coding)
    return (MappedStore if is_mapped(inputs.X) else MemoryStore)(inputs, coding)


def linear_predictor(X: Any, coef: Array) -> Any:
    """X @ coef, as a lazy array if X is on Dask."""
    X = unwrapped(X)
    if is_dask(X):
        from .cluster import map_rows

        return map_rows(linear_predictor, X, coef)
    design = read_design(X)
    if design.p != len(coef):
        raise ValueError(f"X has {design.p} columns, but the model has {len(coef)} coefficients")
    t = design.matvec(coef) if coef.ndim == 1 else design.matmat(coef)
    if not np.isfinite(t).all():
        design.check_finite()
    return t


def add_offset(t: Any, offset: Any) -> Any:
    offset = unwrapped(offset)
    if is_dask(t) and is_dask(offset):
        from .cluster import as_vector

        offset = as_vector("offset", offset, t.shape[0], t.ndim > 1)
    else:
        offset = check.per_row("offset", check.floats("offset", offset), t.shape[0], t.ndim > 1)
    return t + (offset[:, None] if offset.ndim < t.ndim else offset)
