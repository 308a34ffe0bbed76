"""A Hessian held as R'R from a QR of the rows, for columns too collinear for their Gram matrix.

A Gram matrix loses a direction at eight digits of collinearity, and R only at sixteen.
"""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from prsmcore._base import Cholesky, LinearSolver
from prsmcore._checks import Array

from .._base.linalg import stacked_triangle, tiles
from .._model import Splitting
from . import dense
from .base import Hessian, HessianSpec

NULL = 1e-14  # times sqrt(columns): what Householder's reflections may leave of an exact zero
NULL_DAMPING = 1e-5  # of a dependent column's norm: keeps rounding from walking along a null space
MOST_VARIABLES = 1000  # for a solver, which takes a new QR whenever rho changes


def affords_qr(spec: HessianSpec) -> bool:
    return spec.size <= MOST_VARIABLES and dense.fits(spec)


def with_rows(R: Array, splitting: Splitting, rho: Array) -> Array:
    """The triangle of R'R + A' rho A."""
    if splitting.separable:
        return stacked_triangle(R, np.diag(np.sqrt(splitting.gram_diagonal(rho))))
    for start, stop in tiles(splitting.m, splitting.size):
        R = stacked_triangle(R, np.sqrt(rho[start:stop, None]) * splitting.A[start:stop].toarray())
    return R


class Basis:
    """Splits the columns of a matrix, given its R, into independent ones and their combinations.

    A column is dependent if, scaled to unit length, it is within rounding of the others' span.
    """

    def __init__(self, R: Array) -> None:
        norms = np.linalg.norm(R, axis=0)
        self.norms = np.where(norms > 0, norms, 1)
        T, order = scipy.linalg.qr(R / self.norms, mode="r", pivoting=True, check_finite=False)
        self.noise = NULL * np.sqrt(len(R))
        rank = np.count_nonzero(np.abs(T.diagonal()) > self.noise)
        self.independent, self.dependent = order[:rank], order[rank:]
        self.inverse = triangular_inverse(T[:rank, :rank])  # of the unit independent columns' R
        self.combinations = self.inverse @ T[:rank, rank:]

    @cached_property
    def null_space(self) -> Array:
        """A column for each dependent one, in the matrix's own variables."""
        directions = np.zeros((len(self.norms), len(self.dependent)))
        directions[self.independent] = -self.combinations
        directions[self.dependent] = np.eye(len(self.dependent))
        return directions / self.norms[:, None]


def triangular_inverse(R: Array) -> Array:
    return scipy.linalg.lapack.dtrtri(R)[0] if len(R) else R


class OrthogonalHessian(Hessian):
    R: Array

    def __init__(self, spec: HessianSpec) -> None:
        self.R = spec.layout.padded(spec.f.triangle(spec.weights, spec.columns))
        if not np.isfinite(self.R).all():
            raise FloatingPointError("the Hessian overflowed")
        self.diagonal = np.square(self.R).sum(axis=0)
        basis = Basis(self.R)
        self.dependent = basis.dependent
        # A linear row's rho damps the step, so it must fall below the least curvature.
        self.least_curvature = 1 / max(float(np.square(basis.inverse).sum()), 1)

    @property
    def rho_limits(self) -> tuple[float, float]:
        return self.least_rho_factor * self.least_curvature, self.max_rho_factor

    def matvec(self, d: Array) -> Array:
        return (self.R @ d) @ self.R

    def factor(self, splitting: Splitting, rho: Array, floor: Array, S: Any = None) -> LinearSolver:
        assert S is None  # with S, no policy asks for this form
        damping = np.diag(NULL_DAMPING * np.sqrt(floor))[self.dependent]
        R = with_rows(stacked_triangle(self.R, damping), splitting, rho)
        return Cholesky(np.ascontiguousarray(R), floor, 0, factored=True)
