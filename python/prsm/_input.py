"""Brings matrices of any kind into a form that the kernels read, never changing the caller's."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore import _checks as check
from prsmcore._rows import Rows, readable


def is_dask(X: Any) -> bool:
    return hasattr(X, "__dask_graph__")


def check_shape(name: str, shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise ValueError(f"{name} must be two-dimensional, but has shape {shape}")
    if 0 in shape:
        raise ValueError(f"{name} has no {'rows' if shape[0] == 0 else 'columns'}: shape {shape}")


def matrix(name: str, X: Any) -> Any:
    """A dense or CSR matrix of floats: X itself wherever the kernels can read it in place."""
    if hasattr(X, "sparse") and hasattr(X, "columns"):  # a DataFrame of sparse columns
        X = X.sparse.to_coo() if all(t.fill_value == 0 for t in X.dtypes) else X.sparse.to_dense()
    if not sp.issparse(X):
        X = check.real_array(name, X)
        if X.ndim != 2:
            check_shape(name, X.shape)
        return X if readable(X) else np.array(X, _precision(X), order="C")
    if X.ndim != 2:
        check_shape(name, X.shape)
    if X.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, not complex numbers or objects")
    if not readable(X):
        X = _to_csr(name, X)
    return X


def _precision(X: Any) -> type:
    return np.float32 if X.dtype.kind == "f" and X.dtype.itemsize <= 4 else np.float64


def _to_csr(name: str, X: Any) -> Any:
    if X.format in ("csr", "csc"):  # SciPy's conversions trust the indices, so check them first
        layout = sp.csr_matrix(X.shape if X.format == "csr" else X.shape[::-1])
        layout.data = np.require(X.data, _precision(X), ["C", "A"])
        width = np.int32 if X.indices.itemsize == X.indptr.itemsize == 4 else np.int64
        layout.indices, layout.indptr = (
            np.require(a, width, ["C", "A"]) for a in (X.indices, X.indptr)
        )
        _rows(name, layout)
        return layout if X.format == "csr" else layout.T.tocsr()
    X = X.tocoo()
    return sp.csr_matrix((X.data.astype(_precision(X)), (X.row, X.col)), X.shape)


def _rows(name: str, X: Any, *bounds: int) -> Rows:
    try:
        return Rows(X, *bounds)
    except ValueError as error:
        raise ValueError(name + str(error).removeprefix("X")) from None


def canonical_rows(X: Any, start: int, stop: int) -> Rows:
    """Those rows of a matrix, copied only to sort a sparse row or to sum its duplicates."""
    rows = Rows(X, start, stop)
    if rows.canonical:
        return rows
    return Rows(_canonical(sparse_slice(X, start, stop)))


def sparse_slice(X: Any, start: int, stop: int) -> Any:
    """Rows of a CSR matrix, on views of its values and indices."""
    first, last = X.indptr[start], X.indptr[stop]
    part = sp.csr_matrix((stop - start, X.shape[1]))
    part.data, part.indices = X.data[first:last], X.indices[first:last]
    part.indptr = X.indptr[start : stop + 1] - first
    return part


def _canonical(X: Any) -> Any:
    X = sp.csr_matrix((X.data.copy(), X.indices.copy(), X.indptr.copy()), X.shape)
    X.sum_duplicates()
    return X


def operator(name: str, A: Any) -> Any:
    """A private, finite, canonical float64 CSR copy. A vector is one row."""
    if not sp.issparse(A):
        A = np.atleast_2d(check.real_array(name, A))
    A = matrix(name, A)
    if sp.issparse(A):
        _rows(name, A)
        A = _canonical(A)
    A = sp.csr_matrix(A, dtype=float)
    check.finite(name, A.data)
    A.eliminate_zeros()
    return A
