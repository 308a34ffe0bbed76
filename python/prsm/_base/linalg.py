"""Sparse linear algebra, and the two ways to size a largest eigenvalue."""

from collections.abc import Callable
from typing import Any

import numpy as np

from prsmcore._checks import Array

Product = Callable[[Array], Array]

TILE_ENTRIES = 50_000  # fit the second-level cache
RESCALINGS = 10  # bring Gershgorin's bound within a few percent of its best on graphs
RESCALING_FLOOR = 1e-6  # keeps the scaling positive on a column that no row touches
PANEL = 2  # columns that SuperLU takes together: its default is a third slower on a grid
POWER_STEPS = 60  # each is a cheap product with A
POWER_MARGIN = 1.1  # power steps approach the eigenvalue from below


def symmetric_lu(M: Any) -> Any:
    """Elimination down the diagonal, in an order that keeps the factors sparse."""
    from scipy.sparse.linalg import splu

    return splu(M.tocsc(), "MMD_AT_PLUS_A", 0, PANEL, PANEL, {"SymmetricMode": True})


def is_definite(M: Any) -> bool:
    """A symmetric matrix is definite when elimination down its diagonal meets positive pivots."""
    try:
        lu = symmetric_lu(M)
    except RuntimeError:
        return False
    return bool((lu.perm_r == lu.perm_c).all() and (lu.U.diagonal() > 0).all())


def stacked_triangle(R: Array, rows: Array) -> Array:
    """The square upper triangle T with T'T = R'R + rows' rows, by Householder's reflections."""
    return np.asarray(np.linalg.qr(np.vstack([R, rows]), mode="r"))


def tiles(n: int, width: int) -> list[tuple[int, int]]:
    """Ranges of rows to stack under a triangle: tall beside it, and otherwise small."""
    height = max(2 * width, TILE_ENTRIES // width)
    return [(start, min(start + height, n)) for start in range(0, n, height)]


def is_diagonal(M: Any) -> bool:
    return bool(M.nnz == np.count_nonzero(M.diagonal()))


def gershgorin(magnitudes_times: Product, v: Array) -> Array:
    """A vector d with K <= diag(d), from products with |K| or more, and any positive v."""
    return magnitudes_times(v) / v


def gram_product(A: Any, rho: Array) -> Product:
    return lambda d: A.T @ (rho * (A @ d))


def power_estimate(times: Product, units: Array, rng: np.random.Generator, steps: int) -> float:
    """Estimates, from below, a semidefinite matrix's largest eigenvalue relative to diag(units)."""
    v = rng.standard_normal(len(units)) / np.sqrt(units)
    length = np.sqrt((v * units) @ v)
    for _ in range(steps):
        v = times(v / (length or 1)) / units
        length = np.sqrt((v * units) @ v)
    return float(length)


def largest_eigenvalue(A: Any, rho: Array, units: Array) -> float:
    """An upper bound on the eigenvalues of A' rho A, relative to diag(units).

    Gershgorin's bound holds after any positive rescaling, and power steps find a good one.
    """
    magnitudes_times = gram_product(abs(A), rho)
    v = 1 / np.sqrt(units)
    for _ in range(RESCALINGS):
        bounds = gershgorin(magnitudes_times, v) / units
        bound = float(bounds.max())
        v = v * (bounds / (bound or 1) + RESCALING_FLOOR)
    if (A.getnnz(axis=1) <= 2).all():
        return bound
    # Long rows of mixed signs make that bound loose, so estimate the eigenvalue itself.
    rng = np.random.default_rng(0)
    estimate = power_estimate(gram_product(A, rho), units, rng, POWER_STEPS)
    return min(bound, POWER_MARGIN * estimate)
