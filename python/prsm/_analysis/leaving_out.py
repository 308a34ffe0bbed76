"""What a fit would predict for each row without that row, by one Newton step along its face.

Let H be the objective's Hessian there, and g the loss's gradient. Row i has the share a of the
weight, the slope s and the curvature c, and h = z' H^-1 z. At the same strength, leaving it out
moves its predictor by a (s h - z' H^-1 g) / (1 - a c h). The degrees of freedom are the sum of the
leverages a c h.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from prsmcore._checks import Array

from .._design import Block
from .._model import DataFit, Dataset, Snapshot
from .face import Face, require_squares
from .rows import Targets, moves

ALIASED = 1e-11  # of a direction's curvature: what the rounding of a Gram matrix leaves of none
FITTED_ALONE = 1e-8  # from a leverage of 1, within which no other row says anything of this one


class Inverse(NamedTuple):
    columns: Array
    root: Array  # M, on those and the intercept, with H^-1 = M M'
    pull: Array  # M' g
    df: float


class LeftOut(NamedTuple):
    """For the rows of positive weight."""

    fitted: Array  # the predictors of the fit itself
    predictors: Array
    df: float


def left_out(f: DataFit, targets: Targets, at: Snapshot, face: Face) -> LeftOut:
    data, (rows, y, weights) = f.data, targets
    t, shares = f.predictor(at.x)[rows], weights / data.weight
    _, slopes, curvatures = data.loss.kernel.evaluate(t, y)
    if face.basis is None and face.curvature.ndim == 1 and (face.curvature > 0).sum() > len(t):
        Z, face = _fewer_columns(f, rows, face)
        M, df = _root(face, Z.T * (shares * curvatures) @ Z, shares @ shares)
        Q = Z @ M
        h, drifts = np.einsum("ij,ij->i", Q, Q), Q @ (shares * slopes @ Q)
    else:
        inverse = inverse_at(f, targets, at, face)
        each = data.store.each(f.budget.threads, _forms, data, inverse)
        (h, drifts), df = np.hstack(each)[:, rows], inverse.df
    room = 1 - shares * curvatures * h
    predictors = t + shares * (slopes * h - drifts) / np.maximum(room, FITTED_ALONE)
    if (alone := room < FITTED_ALONE).any():  # these are predicted as the mean row is
        offset = data.store.whole().offset
        linear = t if offset is None else t - offset[rows]
        predictors[alone] = (t - linear + shares @ linear)[alone]
    return LeftOut(t, predictors, df)


def inverse_at(f: DataFit, targets: Targets, at: Snapshot, face: Face) -> Inverse:
    require_squares(len(face.variables))
    columns, shares = f.layout.columns_of(face.variables), targets.weights / f.data.weight
    M, df = _root(face, f.gram(f.curvatures(at.x), columns, 1, 0, False), shares @ shares)
    return Inverse(columns, M, at.gradient[f.layout.variables_of(columns)] @ M, df)


def _forms(block: Block, data: Dataset, inverse: Inverse) -> Array:
    """Each row's h and z' H^-1 g."""
    parts = moves(block, data, inverse.columns, inverse.root)
    return np.hstack([[np.einsum("ij,ij->j", Q, Q), inverse.pull @ Q] for Q in parts])


def _fewer_columns(f: DataFit, rows: Array, face: Face) -> tuple[Array, Face]:
    """Columns under a ridge matter only by their kernel, whose root can take their place."""
    data, columns = f.data, f.layout.columns_of(face.variables)
    Z = data.store.whole().centered(rows, columns, data.center)
    ridges = face.curvature[: len(columns)]
    curved = ridges > 0
    B = Z[:, curved] / np.sqrt(ridges[curved])
    values, vectors = np.linalg.eigh(B @ B.T)
    ones = np.full(len(Z), float(data.intercept))
    curvature = np.concatenate([np.ones(len(Z)), ridges[~curved], [0]])
    every = np.arange(len(curvature))
    Z = np.column_stack([vectors * np.sqrt(values.clip(0)), Z[:, ~curved], ones])
    return Z, Face(every, None, every, curvature)


def _root(face: Face, G: Array, share: float) -> tuple[Array, float]:
    """M and the degrees of freedom, for the loss's Hessian G on the columns and the intercept.

    The loss is a mean, so a row of that usual share takes as much of the penalty with it.
    """
    M = _inverse_root(face, G, 1)
    if not face.curvature.any():
        return M, float(M.shape[1])
    return _inverse_root(face, G, 1 - share), float(np.einsum("ij,ij", M, G @ M))


def _inverse_root(face: Face, G: Array, factor: float) -> Array:
    """Aliased directions, such as all the levels of a factor against the intercept, move no
    prediction, and are left out."""
    H = factor * (np.diag(face.curvature) if face.curvature.ndim == 1 else face.curvature)
    sizes = np.abs(H.diagonal())
    sizes[: len(G)] += G.diagonal()
    H[: len(G), : len(G)] += G
    if face.basis is not None:  # the sizes are those before they cancel
        H, sizes = face.along(face.along(H).T), (abs(face.basis).T @ np.sqrt(sizes)) ** 2
    units = np.divide(1, np.sqrt(sizes), np.zeros(len(sizes)), where=sizes > 0)
    R, order, rank, _ = lapack.dpstrf(H * units * units[:, None], ALIASED)
    root = np.zeros((len(H), rank))
    if rank:
        root[order[:rank] - 1] = np.triu(lapack.dtrtri(R[:rank, :rank])[0])
    return face.lifted(root * units[:, None])[: len(G)]
