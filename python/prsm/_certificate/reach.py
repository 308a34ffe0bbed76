"""Bounds |M^+ r|, the length of the shortest xi with M' xi = -r, for the proof's matrix M.

r is known only to within `rounding`, entry by entry. M is measured by a Cholesky factor where
that is accurate, by a QR where it is not, and by flows or random probes where it is too large for
either.

A direction counts as exactly null when M, its columns scaled to unit length, sends it to rounding
(1e-14 times the root of their number), and r has no more than its rounding along it. Duplicate
columns and a full set of dummies are such. The bound then holds for data that differs from the
user's by that little.
"""

from math import fsum, inf, sqrt

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from prsmcore._checks import Array

from .._base.floats import sum_rounding
from .._hessians import HessianPolicy, HessianSpec, dense
from .._hessians.orthogonal import Basis, triangular_inverse, with_rows
from .._model import DataFit, Splitting
from .._model.row_values import RowWeights
from .flows import reach_by_flows
from .probes import Probes

# A factor whose error is below 1/2 in M's own metric gives lengths that are off by less than this.
FACTOR_SAFETY = 2
PROBED_SIZE = 500  # variables, from which probes of a structured M beat a dense factor


def reach_of(
    f: DataFit,
    splitting: Splitting,
    weights: RowWeights,
    rooms: Array,
    free: Array,
    residual: Array,
    rounding: Array,
    by_flows: bool,
) -> tuple[float, Array]:
    """That length for the free variables, and how far it may move each entry of u."""
    variables = free.nonzero()[0]
    residual, rounding = residual[variables], rounding[variables]
    moves = np.zeros(splitting.m)
    if len(variables) == 1:  # the intercept, which no row of A touches
        size = abs(residual[0]) + rounding[0]
        length = sqrt(f.mean_weight(weights)) if size else 1.0
        return size / length if length else inf, moves

    spec = HessianSpec(f, weights, variables)
    part, rows = splitting.restrict(variables)
    row_weights = rooms[rows] ** 2
    reach = inf
    if (by_flows or spec.size > PROBED_SIZE) and not f.data.loss.joint:
        reach, moves[rows] = reach_by_flows(spec, part, rooms[rows], residual, rounding)
        if reach <= 1:
            return reach, moves
    if spec.size > PROBED_SIZE and not by_flows:
        hessian = HessianPolicy.for_proof().for_probes(spec, part)
        if hessian is not None:
            reach = Probes(spec, hessian, part, row_weights).reach(residual, rounding)
    if not reach <= 1 and dense.fits(spec):
        reach, leaves_null_space = by_factor(spec, part, row_weights, residual, rounding)
        reach = reach if leaves_null_space else inf
    moves[rows] = min(reach, 1) * rooms[rows]
    return reach, moves


def by_factor(
    spec: HessianSpec, part: Splitting, row_weights: Array, residual: Array, rounding: Array
) -> tuple[float, bool]:
    """The length for r's part in the range of M', and whether the rest of r is rounding."""
    spec.f.budget.check()
    factors = spec.data.whole_factors(spec.columns) or _common_shifts(spec, part)
    inverse, kept = _by_cholesky(spec, part, row_weights, factors)
    if inverse is not None:
        r, error = residual.copy(), rounding.copy()
        for levels in factors:
            r[levels[0]], error[levels[0]] = fsum(residual[levels]), rounding[levels].sum()
        rest = np.abs(r[~kept]) <= error[~kept]
        return _length(inverse, r[kept], error[kept]), bool(rest.all())
    if spec.size > dense.QUICK_SIZE:  # a QR would take hours
        return inf, False
    spec.f.budget.check()
    R = with_rows(
        spec.layout.padded(spec.f.triangle(spec.weights, spec.columns)), part, row_weights
    )
    if not np.isfinite(R).all():
        return inf, False
    basis = Basis(R)
    if not np.linalg.norm(basis.inverse) * basis.noise < 1 / 2:  # neither null nor measurable
        return inf, False
    kept = basis.independent
    length = _length(basis.inverse / basis.norms[kept, None], residual[kept], rounding[kept])
    # The computed null space is itself off by the QR's noise, which the range's part of r feels.
    null = basis.null_space
    error = basis.noise * length * np.linalg.norm(null * basis.norms[:, None], axis=0)
    return length, bool((np.abs(residual @ null) <= rounding @ np.abs(null) + error).all())


def _common_shifts(spec: HessianSpec, part: Splitting) -> list[Array]:
    """Softmax ignores a shift of a column in all the classes, so their sum has no part in X either.

    Columns that the rows of A tie are summed together, since differences ignore that shift too.
    """
    whole = spec.shiftable()
    if not len(whole):
        return []
    from scipy.sparse.csgraph import connected_components

    lines = spec.columns[whole] // spec.data.outputs
    members = sp.csr_matrix((np.ones(len(whole)), (lines, np.arange(len(whole)))))
    links = sp.vstack([members, abs(part.A[:, whole])])
    labels = connected_components(sp.bmat([[None, links.T], [links, None]]))[1][: len(whole)]
    return [whole[labels == label] for label in np.unique(labels)]


def _length(inverse: Array, residual: Array, rounding: Array) -> float:
    """|R^-T r| for the worst r, given R^-1."""
    length = np.linalg.norm(residual @ inverse) + np.linalg.norm(rounding @ np.abs(inverse))
    return FACTOR_SAFETY * float(length)


def _by_cholesky(
    spec: HessianSpec, part: Splitting, row_weights: Array, factors: list[Array]
) -> tuple[Array | None, Array]:
    """R^-1 on the columns of M that are not zero, if the rounding of M'M leaves it accurate.

    Each factor's first column gives way to the sum of all its columns, whose part in the centred X
    is zero. That spares the QR which would find it so.
    """
    layout = spec.layout
    K = layout.padded(spec.f.gram(spec.weights, spec.columns, 1.0, 0.0, False))
    firsts = [levels[0] for levels in factors]
    K[firsts] = K[:, firsts] = 0
    (_summed(part, factors) if factors else part).add_gram(row_weights, K)
    diagonal = K.diagonal()
    # A sparse Gram matrix is centred after its sums are taken, so it rounds like the uncentred one.
    uncentred = layout.pack(spec.data.center[spec.columns] ** 2) * layout.intercept(diagonal)
    uncentred[firsts] = 0
    kept = diagonal + uncentred > 0
    if not kept.any() or not (diagonal[kept] > 0).all():
        return None, kept
    norms = np.sqrt(diagonal[kept])
    R, failed = lapack.dpotrf(K[np.ix_(kept, kept)] / norms / norms[:, None])
    if failed:
        return None, kept
    inverse = triangular_inverse(R)
    error = sum_rounding(spec.data.n + part.m + spec.size) * np.sum(1 + uncentred[kept] / norms**2)
    accurate = np.square(inverse).sum() * error < 1 / 2
    return inverse / norms[:, None] if accurate else None, kept


def _summed(part: Splitting, factors: list[Array]) -> Splitting:
    change = sp.identity(part.A.shape[1], format="lil")
    for levels in factors:
        change[levels, levels[0]] = 1
    return Splitting(sp.csr_matrix(part.A @ change.tocsr()).sorted_indices(), part.b, part.g)
