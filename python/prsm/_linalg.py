"""Sparse linear algebra that knows nothing of the problem."""

from typing import Any

import numpy as np

from prsmcore._checks import Array


def symmetric_lu(M: Any) -> Any:
    """Elimination down the diagonal, in an order that keeps the factors sparse."""
    from scipy.sparse.linalg import splu

    return splu(M.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def is_definite(M: Any) -> bool:
    """A symmetric matrix is definite when elimination down its diagonal meets positive pivots."""
    try:
        lu = symmetric_lu(M)
    except RuntimeError:
        return False
    return bool((lu.perm_r == lu.perm_c).all() and (lu.U.diagonal() > 0).all())


def largest_eigenvalue(A: Any, rho: Array, units: Array) -> float:
    """An upper bound on the eigenvalues of A' rho A, relative to diag(units).

    Gershgorin's bound holds after any positive rescaling, and power steps find a good one.
    """
    magnitudes, v = abs(A), 1 / np.sqrt(units)
    for _ in range(10):
        image = magnitudes.T @ (rho * (magnitudes @ v)) / units
        bound = float((image / v).max())
        v = image / (bound or 1) + 1e-6 * v
    if (A.getnnz(axis=1) <= 2).all():
        return bound
    # Long rows of mixed signs make that bound loose, so estimate the eigenvalue itself.
    v = np.random.default_rng(0).standard_normal(len(units)) / np.sqrt(units)
    for _ in range(60):
        v /= np.sqrt((v * units) @ v)
        v = A.T @ (rho * (A @ v)) / units
    return min(bound, 1.1 * float(np.sqrt((v * units) @ v)))
