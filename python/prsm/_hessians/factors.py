"""Banded and sparse factors of M + A' rho A + diag, and whether they would be cheap."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from prsmcore import _rows
from prsmcore._checks import Array

from .._base.budget import Budget
from .._base.floats import SUM_ROUNDING
from .._base.linalg import Product, symmetric_lu
from .._model import Splitting

WIDEST_BAND = 32  # up to here, LAPACK's banded Cholesky beats a general sparse factor
LARGEST_SEPARATOR = 2000  # a dense block of this side takes about a second to eliminate
MOST_LONG_ROWS = 500  # each becomes a dense row of Woodbury's identity
MOST_LONG_ENTRIES = 1e7  # in all those rows: 80 MB
MOST_PRODUCTS = 5e7  # to form A' rho A: about a second in SciPy


def long_rows(splitting: Splitting) -> Array:
    """The few rows of A that would fill a sparse factor, and so join the low-rank part."""
    return splitting.lengths > max(WIDEST_BAND, 2 * np.sqrt(splitting.size))


def bandwidth(splitting: Splitting, M: Any, chosen: Array) -> int:
    """The bandwidth of M + A'A, for the chosen rows of A. M is sparse, or None."""
    A = splitting.csr
    rows = np.flatnonzero((splitting.lengths > 1) & chosen)
    width = (A.indices[A.indptr[rows + 1] - 1] - A.indices[A.indptr[rows]]).max(initial=0)
    if M is not None:
        M = M.tocoo()
        width = np.abs(M.row - M.col).max(initial=width)
    return int(width)


def factorable(splitting: Splitting, M: Any, separator: int = LARGEST_SEPARATOR) -> bool:
    """Whether M + A'A, less the long rows of A, has a factor with no larger dense block."""
    long = long_rows(splitting)
    if long.sum() > MOST_LONG_ROWS or long.sum() * splitting.size > MOST_LONG_ENTRIES:
        return False
    lengths = splitting.lengths[~long].astype(float)
    if lengths @ lengths > MOST_PRODUCTS:
        return False
    if splitting.size <= separator or bandwidth(splitting, M, ~long) <= WIDEST_BAND:
        return True
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    # A band's width bounds the separators, whose dense blocks dominate a sparse factorization.
    A = abs(splitting.A[~long])
    pattern = sp.csr_matrix(A.T @ A if M is None else A.T @ A + abs(M))
    rank = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
    rows, columns = pattern.nonzero()
    return np.abs(rank[rows] - rank[columns]).max() <= separator


def factorize(splitting: Splitting, rho: Array, diagonal: Array, M: Any, budget: Budget) -> Product:
    """A solver for A' rho A + diag(diagonal) + M, for one right-hand side or several."""
    width = 0 if splitting.separable and M is None else bandwidth(splitting, M, rho > 0)
    if width == 0:
        rest = diagonal if M is None else diagonal + M.diagonal()
        inverse = 1 / (splitting.gram_diagonal(rho) + rest)
        return lambda v: (v.T * inverse).T
    if width <= WIDEST_BAND:
        return _banded(splitting, rho, diagonal, M, width)
    K = splitting.gram(rho) if M is None else splitting.gram(rho) + M
    K = K + sp.diags(diagonal + SUM_ROUNDING * K.diagonal())
    if splitting.size <= LARGEST_SEPARATOR:
        return symmetric_lu(K).solve
    return budget.within_time(lambda: symmetric_lu(K)).solve


def _banded(splitting: Splitting, rho: Array, diagonal: Array, M: Any, width: int) -> Product:
    size = splitting.size
    band = np.zeros((size, width + 1))
    rows = np.flatnonzero(rho)
    _rows.add_sparse_gram(
        splitting.rows, rows, rho[rows], np.arange(size), band.ravel(), width, False
    )
    if M is not None:
        for k in range(width + 1):
            band[: size - k, k] += M.diagonal(k)
    band[:, 0] += diagonal + SUM_ROUNDING * band[:, 0]
    if width == 1:  # LAPACK's tridiagonal routines are several times faster
        d, e, _ = lapack.dpttrf(band[:, 0], band[:-1, 1])
        return lambda v: lapack.dpttrs(d, e, v)[0]
    factor, _ = lapack.dpbtrf(band.T, lower=True, overwrite_ab=True)
    return lambda v: lapack.dpbtrs(factor, v, lower=True)[0]
