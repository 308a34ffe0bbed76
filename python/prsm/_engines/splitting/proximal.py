"""The paper's proximal terms: S on x1, and T on x2."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore import _checks as check
from prsmcore._checks import Array

from ..._base.linalg import is_definite, largest_eigenvalue
from ..._base.matrices import operator
from ..._model import Splitting

MATRIX_ROUNDING = 1e-10  # relative, in a matrix that the caller computed
SEMIDEFINITE_SHIFT = 10  # times that rounding, so that a singular matrix passes as definite


def proximal_matrix(name: str, value: Any, size: int) -> Any:
    """S or T as a sparse positive semidefinite matrix, from a scalar, a diagonal or a matrix."""
    if not sp.issparse(value) and np.ndim(value) < 2:
        diagonal = check.real_array(name, value)
        diagonal = check.vector(name, diagonal if diagonal.ndim else np.full(size, diagonal), size)
        M = sp.csr_matrix(sp.diags(diagonal))
    else:
        M = operator(name, value)
    if M.shape != (size, size):
        raise ValueError(f"{name} must have shape {(size, size)}, not {M.shape}")
    refusal = f"{name} must be positive semidefinite, but"
    slack = MATRIX_ROUNDING * abs(M).max()
    if M.diagonal().min() < -slack:
        raise ValueError(f"{refusal} has a negative entry on its diagonal")
    if abs(M - M.T).max() > slack:
        raise ValueError(f"{refusal} is not symmetric")
    dominant = (2 * M.diagonal() - abs(M) @ np.ones(size) >= -slack).all()
    if not dominant and not is_definite(M + SEMIDEFINITE_SHIFT * slack * sp.identity(size)):
        raise ValueError(f"{refusal} has a negative eigenvalue")
    return M


def x2_metric(splitting: Splitting, rho: Array, T: Any) -> Array:
    """The diagonal of B' rho B + T, which must be diagonal for the x2 step to be a prox."""
    B, g = splitting.B, splitting.g
    if B is None and T is None:
        return rho
    if T is None:  # choose the least T of the form c diag(B' rho B) - B' rho B
        diagonal = B.multiply(B).T @ rho
        diagonal = g.prox_metric(np.where(diagonal > 0, diagonal, rho.mean()))
        return diagonal * (largest_eigenvalue(B, rho, diagonal) or 1)
    Q = T + (sp.diags(rho) if B is None else B.T @ sp.diags(rho) @ B)
    tau = Q.diagonal()
    if abs(Q - sp.diags(tau)).max() > MATRIX_ROUNDING * tau.max():
        fault = "is not diagonal"
    elif not (tau > 0).all():
        fault = "is singular"
    elif not np.allclose(tau, g.prox_metric(tau), rtol=MATRIX_ROUNDING, atol=0):
        fault = "is not a multiple of I, as a custom penalty needs"
    else:
        return tau
    raise ValueError(
        f"with this T, beta B'B + T {fault}, so the x2 step is not a prox and cannot be solved; "
        "leave T unset to have one chosen"
    )
