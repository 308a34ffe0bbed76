"""The directions that a fit has left free, and the penalty's curvature along them.

A fit holds some rows of A x - b at a kink or a bound. Small changes of the data leave those rows
as they are, so the fit moves in their null space, where the objective is smooth.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr, solve_triangular

from prsmcore._checks import Array

from .._base.layout import Layout
from .._base.limits import refuse_beyond_memory
from .._driver.result import Result
from .._model import Model
from .._terms import Piece
from .._terms.functions import Function
from .matching import ON_A_KINK, term_argument

DEPENDENT = 1e-10  # of a held row of unit length: what is left of a redundant one is rounding
SQUARES = 4  # matrices of the free variables that are held at once


@dataclass(frozen=True)
class Face:
    variables: Array  # that can move, in order; the intercept is always among them
    # A column for each direction, or None if each variable moves alone. Its `leaders` are the
    # places of variables that each move along one direction only, by one.
    basis: Any
    leaders: Array
    curvature: Array  # of the penalty on the variables: a matrix, or else its diagonal

    @classmethod
    def of_columns(cls, layout: Layout, columns: Array) -> "Face":
        """Those columns and the intercept, with no penalty."""
        size = len(columns) + 1
        return cls(layout.variables_of(columns), None, np.arange(size), np.zeros(size))

    def along(self, M: Array) -> Array:
        """basis' M"""
        return M if self.basis is None else self.basis.T @ M

    def lifted(self, M: Array) -> Array:
        """basis M"""
        return M if self.basis is None else self.basis @ M


def face_of(model: Model, result: Result, x: Array) -> Face:
    """`x` is the result in the solver's variables, and the model has the result's strengths."""
    moving, diagonal = np.ones(model.layout.size, bool), np.zeros(model.layout.size)
    held, others = [], []
    for piece, z, rows in _parts(model, result, x):
        if piece.entrywise and not model.paper_form:  # as is usual, which spares SciPy's products
            bends = _second_derivatives(piece, z)
            moving[rows] &= bends < np.inf
            diagonal[rows] += bends
            continue
        A = model.splitting.A[rows]
        held.append(held_rows(piece.function, z, A))
        others.append((piece, z, A))
    variables, basis = np.flatnonzero(moving), None
    leaders = np.arange(len(variables))
    if held:
        H = sp.vstack(held, "csr") if held[1:] else held[0]
        variables, basis, leaders = _null_space(H, variables)
    curvature = diagonal[variables]
    hessians = [H for part in others if (H := _hessian(*part, variables)) is not None]
    if hessians:
        curvature = sum(hessians, np.diag(curvature))
    return Face(variables, basis, leaders, curvature)


def require_squares(size: int) -> None:
    what = f"the matrices of the {size:,} coefficients that the fit leaves free"
    refuse_beyond_memory(SQUARES * size * size, what, "use a stronger penalty, or folds")


def held_rows(function: Function, z: Array, A: Any) -> Any:
    """The combinations of the sparse rows A, which give z, that a kink or a bound holds."""
    rows = A[function.held(z)]
    return rows if (ties := function.ties(z)) is None else sp.vstack([rows, ties @ A], "csr")


def _parts(model: Model, result: Result, x: Array) -> Iterator[tuple[Piece, Array, Any]]:
    """Each term with its argument and its rows of the splitting, and then all other rows as one."""
    for k, (piece, rows) in enumerate(zip(model.pieces, model.term_rows)):
        yield piece, term_argument(model, result, k), rows
    if model.paper_form or model.layout.n_auxiliary:
        splitting, others = model.splitting, np.ones(model.splitting.m, bool)
        for rows in model.term_rows:
            others[rows] = False
        if len(rest := np.flatnonzero(others)):  # the ties of latent parts, the paper's sets
            g, x = splitting.g.take(rest), _with_x2(model, result, x)
            noise = ON_A_KINK * splitting.row_terms(x)[rest]
            z = g.snapped(g.project(splitting.image(x)[rest]), noise)
            yield Piece(g, splitting.A[rest]), z, rest


def _with_x2(model: Model, result: Result, x: Array) -> Array:
    x = x.copy()
    if model.coupling and model.coupling.lifted:
        model.layout.auxiliary(x)[: model.coupling.q] = result.x2
    return x


def _second_derivatives(piece: Piece, z: Array) -> Array:
    """Of a function of single entries. They are infinite where it holds the entry."""
    bends = piece.function.curvature(z)
    if piece.concavity:
        bends = bends + piece.concavity._bends(np.abs(z), piece.function.dual_radius())
    return bends


def _hessian(piece: Piece, z: Array, A: Any, variables: Array) -> Array | None:
    """That of the term on those variables, if it is curved. A gives z from all the variables."""
    function = piece.function
    if function.brief is None:
        if not (function.partition() and z.any()):
            return None
        require_squares(len(variables))
        return function.hessian_along(z, A[:, variables])
    bends = _second_derivatives(piece, z)
    if not (curved := (bends != 0) & (bends < np.inf)).any():
        return None
    require_squares(len(variables))
    D = A[curved][:, variables]
    return (D.T @ sp.diags(bends[curved]) @ D).toarray()


def _null_space(H: Any, variables: Array) -> tuple[Array, Any, Array]:
    """Those of the variables that can move while H x stays as it is, and a `Face`'s basis and
    leaders. A graph settles the zeros and the fusions, and a QR the few rows that are left."""
    from scipy.sparse.csgraph import connected_components

    H = H[:, variables] if len(variables) < H.shape[1] else H.copy()
    H.eliminate_zeros()
    size, lengths, firsts = len(variables), np.diff(H.indptr), H.indptr[:-1]
    single, paired = firsts[lengths == 1], lengths == 2
    if (lengths <= 1).all():
        variables = np.delete(variables, H.indices)
        return variables, None, np.arange(len(variables))
    paired[paired] = H.data[firsts[paired]] == -H.data[firsts[paired] + 1]
    # One more node stands for zero, and a row of one entry ties its variable to that.
    tails = np.append(H.indices[single], H.indices[firsts[paired]])
    heads = np.append(np.full(len(single), size), H.indices[firsts[paired] + 1])
    graph = sp.csr_matrix((np.ones(len(tails)), (tails, heads)), (size + 1, size + 1))
    labels = connected_components(graph, directed=False)[1]
    kept = np.flatnonzero(labels != labels[size])
    _, leaders, owners = np.unique(labels[kept], return_index=True, return_inverse=True)
    shape = len(kept), len(leaders)
    basis = sp.csr_matrix((np.ones(len(kept)), owners, np.arange(len(kept) + 1)), shape)
    rest = H[(lengths > 1) & ~paired][:, kept]
    if not rest.nnz:
        return variables[kept], basis if len(leaders) < len(kept) else None, leaders
    require_squares(max(len(leaders), int(np.sqrt(rest.shape[0] * len(leaders)))))
    sizes = np.asarray(abs(rest).sum(axis=1))
    within, free = _dense_null_space((rest @ basis).toarray() / np.where(sizes > 0, sizes, 1))
    return variables[kept], basis @ within, leaders[free]


def _dense_null_space(C: Array) -> tuple[Array, Array]:
    """A basis of the null space, and the rows in which it is the identity."""
    R, order = qr(C, mode="r", pivoting=True)
    rank = int(np.count_nonzero(np.abs(R.diagonal()) > DEPENDENT))
    places = np.argsort(order[rank:])
    free = order[rank:][places]
    basis = np.zeros((len(order), len(free)))
    basis[free, np.arange(len(free))] = 1
    if rank:
        basis[order[:rank]] = -solve_triangular(R[:rank, :rank], R[:rank, rank:][:, places])
    return basis, free
