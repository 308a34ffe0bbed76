"""Conjugate gradients for several outputs, preconditioned by a dense factor for each of them.

What is left to the iterations is the coupling between the outputs, and not that of the columns.
"""

from math import inf
from typing import Any, cast

import numpy as np
import scipy.sparse as sp

from prsmcore._base import Cholesky
from prsmcore._checks import Array

from .._base.limits import memory, square_bytes
from .._base.linalg import Product, symmetric_lu
from .._model import Splitting
from .._model.joint import OutputsFit
from . import dense
from .base import HessianSpec
from .factors import MOST_PRODUCTS
from .implicit import LAST_RHO_FACTOR, PRECONDITIONER_FLOOR, FullProducts, ImplicitHessian

DAMPING = 10 * dense.SINGLE_ROUNDING  # keeps a block that was summed in float32 definite


def block_size(spec: HessianSpec, splitting: Splitting) -> int | None:
    """The most variables of one output, if this form suits."""
    outputs = spec.data.outputs
    if outputs == 1 or spec.layout.n_auxiliary or splitting.gram_cost > MOST_PRODUCTS:
        return None
    size = int(np.bincount(spec.columns % outputs, minlength=1).max())
    needed = square_bytes(size, outputs * dense.copies(spec))
    fits = size <= min(dense.QUICK_SIZE, spec.data.n) and needed < dense.MEMORY_SHARE * memory()
    return size if fits else None


class PerOutputHessian(ImplicitHessian):
    max_rho_factor = LAST_RHO_FACTOR  # its factors follow any rho

    def __init__(self, spec: HessianSpec, fraction: float, phase: float) -> None:
        f, outputs = cast(OutputsFit, spec.f), spec.data.outputs
        self.owns = [np.flatnonzero(spec.columns % outputs == k) for k in range(outputs)]
        self.grams = f.own_grams(spec.weights, spec.columns, fraction, phase)
        diagonal = np.zeros(spec.size)
        for own, G in zip(self.owns, self.grams):
            diagonal[own] = G.diagonal()
        super().__init__(FullProducts(spec, diagonal), None, inf)
        # Softmax ignores a shift of a column's coefficients in all the classes, which those
        # factors would hide. Each such direction is solved for by the penalty's rows alone.
        whole = spec.shiftable()
        entries = np.ones(len(whole)), (whole, np.arange(len(whole)) // outputs)
        self.shifts = sp.csr_matrix(entries, (spec.size, len(whole) // outputs))

    def preconditioner(self, splitting: Splitting, rho: Array, floor: Array, S: Any) -> Product:
        rest = splitting.gram(rho) + sp.diags(PRECONDITIONER_FLOOR * floor)
        rest = sp.csr_matrix(rest if S is None else rest + S)
        diagonal, shifts, factors = self.diagonal + rest.diagonal(), self.shifts, []
        for own, G in zip(self.owns, self.grams):
            self.budget.check()
            factor = len(own) and Cholesky(G + rest[own][:, own].toarray(), floor[own], DAMPING)
            factors += [(own, factor)] if factor and factor.definite else []
        of_shifts = symmetric_lu(shifts.T @ rest @ shifts).solve if shifts.shape[1] else np.copy

        def precondition(v: Array) -> Array:
            z = v / diagonal
            for own, factor in factors:
                z[own] = factor.solve(v[own])
            return z + shifts @ of_shifts(v @ shifts)

        return precondition
