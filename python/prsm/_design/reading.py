"""Reads the user's X wherever it lives, to fit on it or to predict from it."""

from numbers import Real
from typing import Any

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array

from .._base.matrices import is_dask, unwrapped
from .block import read_design
from .stores import Inputs, MappedStore, MemoryStore, Store, TargetCoding, is_mapped
from .table import Table, read_table


def open_store(inputs: Inputs, coding: TargetCoding) -> Store:
    inputs = Inputs(*map(unwrapped, inputs))
    X = read_table(inputs.X)
    values, schema = X[:2] if isinstance(X, Table) else (X, None)
    store: Store
    if is_dask(values):
        from .cluster import DaskStore

        store = DaskStore(inputs._replace(X=X), coding)
    else:
        kind = MappedStore if is_mapped(values) else MemoryStore
        store = kind(inputs._replace(X=values), coding)
    store.schema = schema
    return store


def linear_predictor(X: Any, coef: Array) -> Any:
    """X @ coef, as a lazy array if X is on Dask."""
    X = unwrapped(X)
    if is_dask(X.values if isinstance(X, Table) else X):
        from .cluster import map_rows

        return map_rows(linear_predictor, X, coef)
    X = X.values if isinstance(X, Table) else X
    design = read_design(X)
    if design.p != len(coef):
        raise ValueError(f"X has {design.p} columns, but the model has {len(coef)} coefficients")
    t = design.matvec(coef) if coef.ndim == 1 else design.matmat(coef)
    if not np.isfinite(t).all():
        design.check_finite()
    return t


def add_offset(t: Any, offset: Any) -> Any:
    offset = unwrapped(offset)
    if isinstance(offset, Real):
        return t + check.floats("offset", [offset])[0]
    if is_dask(t) and is_dask(offset):
        from .cluster import as_vector

        offset = as_vector("offset", offset, t.shape[0], t.ndim > 1)
    else:
        offset = check.per_row("offset", check.floats("offset", offset), t.shape[0], t.ndim > 1)
    return t + (offset[:, None] if offset.ndim < t.ndim else offset)
