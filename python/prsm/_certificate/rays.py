"""Evidence that an optimum lies at infinity: a ray along which the objective only falls.

Guesses propose the ray. The checks compare each product with its own terms, so units do not matter.
"""

import numpy as np

from prsmcore._checks import Array

from .._hessians import HessianSpec
from .._hessians.orthogonal import Basis, affords_qr, with_rows
from .._model import DataFit, Snapshot, Splitting

UNPENALISED = 1e-12  # the share of the objective below which a penalty may be all but gone
VANISHED = 1e-20  # an objective this small has every row beyond a predictor of 46
ALONG = 1e-9  # relative to a product's terms: what a computed ray leaves of an exact zero
FAR = 1e-2  # of the mean loss: a row with less may be on its way to infinity
NAMED = 1e-3  # of the ray's largest standardised entry, from which a column counts as part of it


def is_unbounded(f: DataFit, splitting: Splitting, snapshot: Snapshot, objective: float) -> bool:
    """Whether the loss of every row falls for ever along a ray that nothing penalises or bounds."""
    if not (f.data.loss.can_separate and f.data.loss.classifies and splitting.g.has_conjugate):
        return False
    if objective - snapshot.loss > UNPENALISED * objective and objective > VANISHED:
        return False
    if not np.count_nonzero(f.layout.coef(snapshot.x)):
        return False
    ray = np.where(_held(splitting, _blocked(splitting, snapshot.x)), 0, snapshot.x)
    if not f.layout.coef(ray).any() or _blocked(splitting, ray).any():
        return False
    return f.separates(ray)


def runaway_columns(f: DataFit, splitting: Splitting, snapshot: Snapshot) -> list[int]:
    """The columns of a ray along which some rows' loss falls for ever, and no other changes."""
    layout = f.layout
    if f.data.loss.joint or not (f.data.loss.can_separate and splitting.g.has_conjugate):
        return []
    if layout.coef(splitting.has_dual_slack).all():
        return []
    blocked = _blocked(splitting, snapshot.x)
    variables = np.flatnonzero(~(_held(splitting, blocked) | splitting.has_dual_slack))
    spec = HessianSpec(f, f.anchored_rows(snapshot.x, FAR * snapshot.loss), variables)
    if not len(spec.columns) or not affords_qr(spec):
        return []
    every_row = HessianSpec(f, f.anchored_rows(snapshot.x, 0.0), variables)
    if f.mean_weight(spec.weights) == f.mean_weight(every_row.weights):
        return []

    # The ray is the part of x that the anchored rows do not see, less what no row sees.
    part, rows = splitting.restrict(variables)
    units = np.sqrt(splitting.complete(f.data.mean_squares))
    held = (splitting.row_scales(units**2) * (blocked | (splitting.g.dual_radius() > 0)))[rows]
    ray = _unseen(spec, part, held, snapshot.x[variables], units[variables])
    if not ray.any():
        return []
    ray = spec.spread(ray - _unseen(every_row, part, held, ray, units[variables]))
    ray[np.abs(ray * units) < ALONG * np.abs(snapshot.x * units).max()] = 0
    falling, others, _ = f.ray_sums(ray)
    if not others < ALONG * falling or _blocked(splitting, ray).any():
        return []
    sizes = layout.coef(np.abs(ray) * units)
    return np.flatnonzero(sizes > NAMED * sizes.max()).tolist()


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
