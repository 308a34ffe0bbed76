"""Brings matrices of any kind into a form that the kernels read, never changing the caller's."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore import _checks as check
from prsmcore._checks import Array
from prsmcore._rows import Rows, readable


def is_dask(X: Any) -> bool:
    """Whether X is a Dask array, series or frame itself, and not a wrapper such as xarray's."""
    return hasattr(type(X), "to_delayed")


def unwrapped(X: Any) -> Any:
    """The Dask array inside a wrapper, which would otherwise be computed whole."""
    wraps = hasattr(type(X), "__dask_graph__") and not is_dask(X)
    return X.data if wraps and is_dask(getattr(X, "data", None)) else X


def check_shape(name: str, shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise ValueError(f"{name} must be two-dimensional, but has shape {shape}")
    if 0 in shape:
        raise ValueError(f"{name} has no {'rows' if shape[0] == 0 else 'columns'}: shape {shape}")


def is_sparse(X: Any) -> bool:
    """Whether X is a SciPy sparse matrix, or a DataFrame of sparse columns that leave out zeros."""
    if hasattr(X, "columns"):
        return all(getattr(dtype, "fill_value", None) == 0 for dtype in getattr(X, "dtypes", [0]))
    return sp.issparse(X)


def dense_matrix(name: str, X: Any, keeps_bytes: bool = False) -> Array:
    """A matrix of floats, or of bytes: X itself wherever the kernels can read it in place."""
    X = check.real_array(name, X)
    if X.ndim != 2:
        check_shape(name, X.shape)
    if keeps_bytes and X.itemsize == 1:
        return X if readable(X) else np.array(X, order="C")
    return X if readable(X) and X.itemsize > 1 else np.array(X, _precision(X), order="C")


def sparse_matrix(name: str, X: Any) -> Any:
    """A CSR matrix of floats: X itself wherever the kernels can read it in place."""
    if not sp.issparse(X):
        check_shape(name, X.shape)
        if len(set(X.dtypes)) > 1:  # pandas would make objects of booleans beside floats
            X = X.astype(type(X.dtypes.iloc[0])(float, 0))
        X = X.sparse.to_coo()
    if X.ndim != 2:
        check_shape(name, X.shape)
    if X.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, not complex numbers or objects")
    return X if readable(X) else _to_csr(name, X)


def _precision(X: Any) -> type:
    return np.float32 if X.dtype.kind == "f" and X.dtype.itemsize <= 4 else np.float64


def _to_csr(name: str, X: Any) -> Any:
    if X.format in ("csr", "csc"):  # SciPy's conversions trust the indices, so check them first
        stored = sp.csr_matrix(X.shape if X.format == "csr" else X.shape[::-1])
        stored.data = np.require(X.data, _precision(X), ["C", "A"])
        width = np.int32 if X.indices.itemsize == X.indptr.itemsize == 4 else np.int64
        stored.indices = np.require(X.indices, width, ["C", "A"])
        stored.indptr = np.require(X.indptr, width, ["C", "A"])
        _check_structure(name, stored)
        if X.dtype == bool:
            stored = canonical(stored)
            stored.data = np.minimum(stored.data, 1)
        return stored if X.format == "csr" else stored.T.tocsr()
    X = X.tocoo()
    if X.dtype == bool:  # as in SciPy, an entry that is listed twice is True, not 2
        X = sp.csr_matrix((X.data, (X.row, X.col)), X.shape).tocoo()
    return sp.csr_matrix((X.data.astype(_precision(X)), (X.row, X.col)), X.shape)


def _check_structure(name: str, X: Any) -> Rows:
    try:
        return Rows(X)
    except ValueError as error:
        raise ValueError(name + str(error).removeprefix("X")) from None


def sparse_slice(X: Any, start: int, stop: int) -> Any:
    """Rows of a CSR matrix, on views of its values and indices."""
    first, last = X.indptr[start], X.indptr[stop]
    part = sp.csr_matrix((stop - start, X.shape[1]))
    part.data = X.data[first:last]
    part.indices = X.indices[first:last]
    part.indptr = X.indptr[start : stop + 1] - first
    return part


def canonical(X: Any, already: bool = False) -> Any:
    """A copy of a CSR matrix, with each row sorted and its duplicates summed."""
    X = sp.csr_matrix((X.data.copy(), X.indices.copy(), X.indptr.copy()), X.shape)
    if already:
        X.has_canonical_format = True
    X.sum_duplicates()
    return X


def operator(name: str, A: Any) -> Any:
    """A private, finite, canonical float64 CSR copy. A vector is one row."""
    if sp.issparse(A):
        A = sparse_matrix(name, A)
        A = canonical(A, _check_structure(name, A).canonical).astype(float, copy=False)
    else:
        A = dense_matrix(name, np.atleast_2d(check.real_array(name, A)))
        A = sp.csr_matrix(A, dtype=float)
    if not check.finite(name, A.data).all():
        A.eliminate_zeros()
    return A


def identity(rows: int, columns: int, start: int = 0) -> Any:
    """Selects `rows` consecutive variables out of `columns`."""
    steps = np.arange(rows + 1, dtype=np.int32)
    return sp.csr_matrix((np.ones(rows), steps[:-1] + start, steps), (rows, columns))


def widened(A: Any, columns: int) -> Any:
    """A CSR matrix with empty columns added on its right."""
    return sp.csr_matrix((A.data, A.indices, A.indptr), (A.shape[0], columns))


def brief(values: Array) -> Array:
    """The vector, cut to one entry if all are equal."""
    return values[:1] if (values == values[:1]).all() else values


def is_selection(A: Any) -> bool:
    """Whether each row of a CSR matrix picks a variable of its own."""
    return bool((A.data == 1).all()) and is_scaled_selection(A)


def is_scaled_selection(A: Any) -> bool:
    """Whether each row of a CSR matrix is a positive multiple of a variable of its own."""
    if A.nnz != A.shape[0] or not (A.data > 0).all():
        return False
    return bool(np.diff(A.indptr).all() and np.bincount(A.indices).max(initial=0) <= 1)
