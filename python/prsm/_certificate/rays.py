"""Evidence that an optimum lies at infinity: a ray along which the objective only falls.

Guesses propose the ray. The checks compare each product with its own terms, so units do not matter.
"""

import numpy as np
from scipy.linalg import lapack

from prsmcore._checks import Array

from .._base.floats import SUM_ROUNDING
from .._hessians import HessianSpec
from .._hessians.orthogonal import Basis, affords_qr, with_rows
from .._model import DataFit, Snapshot, Splitting

UNPENALISED = 1e-12  # the share of the objective below which a penalty may be all but gone
VANISHED = 1e-20  # an objective this small has every row beyond a predictor of 46
ALONG = 1e-9  # relative to a product's terms: what a computed ray leaves of an exact zero
FAR = 1e-2  # of the mean loss: a row with less may be on its way to infinity
SEEN = 1e-3  # of a direction's squared moves: with less on the anchored rows, it may be a ray
GRAM_NOISE = 1e-12  # of a Gram matrix's diagonal, within which a direction is null
NAMED = 1e-3  # of the ray's largest standardised entry, from which a column counts as part of it


def is_unbounded(f: DataFit, splitting: Splitting, snapshot: Snapshot, objective: float) -> bool:
    """Whether the loss of every row falls for ever along a ray that nothing penalises or bounds."""
    loss = f.data.loss
    if not (loss.separates_all and splitting.g.has_conjugate):
        return False
    if objective - snapshot.loss > UNPENALISED * objective and objective > VANISHED:
        return False
    if not np.count_nonzero(f.layout.coef(snapshot.x)):
        return False
    ray = np.where(_held(splitting, _blocked(splitting, snapshot.x)), 0, snapshot.x)
    if not f.layout.coef(ray).any() or _blocked(splitting, ray).any():
        return False
    return f.separates(ray)


def opens_a_ray(
    f: DataFit, splitting: Splitting, ray: Array, linear_rows: Array, slope: float
) -> bool:
    """Whether a linear term on those rows falls along it faster than all else ever rises."""
    g, units = splitting.g, np.sqrt(splitting.complete(f.data.mean_squares))
    if not (g.has_conjugate and np.isfinite(ray).all()):
        return False
    ray = np.where(np.abs(ray * units) > ALONG * np.abs(ray * units).max(), ray, 0)
    moves, terms = splitting.rows.times(ray), splitting.row_terms(ray)
    moves[np.abs(moves) <= ALONG * terms] = 0
    lower, upper = g.bounds()
    blocked = np.isinf(g.dual_radius()) | np.where(moves > 0, upper < np.inf, lower > -np.inf)
    if (blocked & (moves != 0)).any():
        return False
    size = np.abs(f.layout.coef(ray)) @ f.data.magnitudes + abs(f.layout.intercept(ray))
    rise = g.value(moves) + f.far_slope(ray, ALONG * size)  # what is left of g is a norm
    return bool(rise + slope * (moves + ALONG * terms)[linear_rows].sum() < 0)


def runaway_columns(
    f: DataFit, splitting: Splitting, snapshot: Snapshot, all_terms_proved: bool = False
) -> list[int]:
    """The columns of a ray along which some rows' loss falls for ever, and no other changes.

    A proof that gave room to every term rules out such a ray, unless its terms are mere rounding.
    """
    if not (f.data.loss.can_separate and splitting.g.has_conjugate):
        return []
    size = f.data.columns * f.data.outputs  # of the coefficients, without any intercepts
    if splitting.has_dual_slack[:size].all():
        return []
    blocked = _blocked(splitting, snapshot.x)
    variables = np.flatnonzero(~(_held(splitting, blocked) | splitting.has_dual_slack))
    negligible = SUM_ROUNDING if all_terms_proved else FAR * snapshot.loss
    spec = HessianSpec(*f.anchored(snapshot.x, negligible), variables)
    if not len(spec.columns) or not affords_qr(spec):
        return []
    every_row = HessianSpec(*f.anchored(snapshot.x, 0.0), variables)
    if np.array_equal(spec.diagonal(), every_row.diagonal()):  # no term is far
        return []
    part, rows = splitting.restrict(variables)
    units = np.sqrt(splitting.complete(f.data.mean_squares))
    held = (splitting.row_scales(units**2) * (blocked | (splitting.g.dual_radius() > 0)))[rows]
    if _anchors_see_all(spec, every_row, part, held):
        return []

    # The ray is the part of x that the anchored rows do not see, less what no row sees.
    ray = _unseen(spec, part, held, snapshot.x[variables], units[variables])
    if not ray.any():
        return []
    ray = spec.spread(ray - _unseen(every_row, part, held, ray, units[variables]))
    ray[np.abs(ray * units) < ALONG * np.abs(snapshot.x * units).max()] = 0
    falling, others, *_ = f.ray_sums(ray)
    if not others < ALONG * falling or _blocked(splitting, ray).any():
        return []
    sizes = (np.abs(ray) * units)[:size].reshape(f.data.columns, -1).max(axis=1)
    return np.flatnonzero(sizes > NAMED * sizes.max()).tolist()


def _anchors_see_all(
    anchored: HessianSpec, every_row: HessianSpec, part: Splitting, held: Array
) -> bool:
    """Whether the anchored and held rows see every direction that any row sees. Two Gram matrices
    show that at a fraction of a QR's cost, and it is the usual case."""
    seen, whole = (
        spec.layout.padded(spec.f.gram(spec.weights, spec.columns, 1.0, 0.0, False))
        for spec in (anchored, every_row)
    )
    part.add_gram(held, seen)
    floor = GRAM_NOISE * np.maximum(seen.diagonal(), whole.diagonal())
    return not lapack.dpotrf(seen - SEEN * whole + np.diag(np.where(floor > 0, floor, 1)))[1]


def _blocked(splitting: Splitting, ray: Array) -> Array:
    """The rows on which g grows, or meets a bound, along the ray."""
    moves = splitting.rows.times(ray)
    lower, upper = splitting.g.bounds()
    grows = (splitting.g.dual_radius() > 0) | np.where(moves > 0, upper < np.inf, lower > -np.inf)
    return grows & (np.abs(moves) > ALONG * splitting.row_terms(ray))


def _held(splitting: Splitting, rows: Array) -> Array:
    """The variables that one of these rows holds by itself."""
    return splitting.singletons.touched(rows[splitting.singletons.rows])


def _unseen(spec: HessianSpec, part: Splitting, held: Array, x: Array, units: Array) -> Array:
    """x projected, in these units, on the null space of the spec's rows and the held ones."""
    R = spec.layout.padded(spec.f.triangle(spec.weights, spec.columns))
    null = Basis(with_rows(R, part, held)).null_space * units[:, None]
    if not null.size:
        return np.zeros(len(x))
    Q, _ = np.linalg.qr(null)
    return Q @ (Q.T @ (x * units)) / units
