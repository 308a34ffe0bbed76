"""Measures that need no dual point: the KKT residuals, and how far constraints are broken."""

import numpy as np

from prsmcore._base import allowed_violations
from prsmcore._checks import Array

from .._base.floats import SUM_ROUNDING
from .._hessians import HessianSpec, dense
from .._model import DataFit, Snapshot, Splitting
from .reach import by_factor

SMALLEST_ROW_SIZE = 1e-4  # of the move that would double the objective: serves where x is zero


def kkt_norm(
    splitting: Splitting, curvature_scales: Array, image: Array, u: Array, residual: Array
) -> float:
    """Both residuals, in norms that give them the units of the objective's square root."""
    metric = splitting.rho_scales(curvature_scales)
    mismatch = image - splitting.g.prox(image + u / metric, metric)
    return float(np.sqrt(residual @ (residual / curvature_scales) + mismatch @ (mismatch * metric)))


def newton_decrease(f: DataFit, splitting: Splitting, snapshot: Snapshot, residual: Array) -> float:
    """What a Newton step on the residual would gain; 0 where there are too many columns to tell."""
    spec = HessianSpec(f, f.curvatures(snapshot.x), np.arange(splitting.size))
    if not dense.fits(spec):
        return 0.0
    length, _ = by_factor(spec, splitting, np.zeros(splitting.m), residual, np.zeros(len(residual)))
    return length**2 / 2


def constraint_violation(
    splitting: Splitting,
    curvature_scales: Array,
    x: Array,
    outside: Array,
    u: Array,
    tol: float,
    scale: float,
) -> float:
    """How far A x - b lies outside its bounds, in units of what tol allows at this objective."""
    if not outside.any():
        return 0.0
    outside = np.abs(outside)
    terms = splitting.row_terms(x)
    least = SMALLEST_ROW_SIZE * np.sqrt(scale / splitting.row_scales(curvature_scales))
    allowed = SUM_ROUNDING * np.abs(splitting.b)
    allowed += allowed_violations(tol, terms, splitting.lengths.astype(float), least)
    # A violation also buys an objective below the optimum, at the multiplier's price.
    return float(max((outside / allowed).max(), np.abs(u) @ outside / (tol * scale / 2)))
