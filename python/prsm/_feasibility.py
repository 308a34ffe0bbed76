"""Tells early whether a problem has a solution at all."""

import numpy as np
import scipy.sparse as sp

from ._data import Data, Snapshot
from ._splitting import Splitting


def is_contradictory(splitting: Splitting) -> bool:
    """Whether no point meets the bounds on A x - b."""
    g, A = splitting.g, splitting.A
    if not g.bounded:
        return False
    lower, upper = g.bounds()
    if (lower > upper).any():
        return True
    image = splitting.image(splitting.clip(np.zeros(splitting.size)))
    if ((lower <= image) & (image <= upper)).all():
        return False
    from scipy.optimize import Bounds, LinearConstraint, milp

    # A linear program with no objective, its rows scaled to the test's absolute tolerance.
    rows = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
    A, sides = A[rows], np.array([lower, upper])[:, rows] + splitting.b[rows]
    norms = abs(A).max(axis=1).toarray().ravel()
    norms[norms == 0] = 1
    sides /= norms
    sides /= min(np.abs(sides[np.isfinite(sides)]).max() or 1, 1)
    constraint = LinearConstraint(sp.diags(1 / norms) @ A, *sides)
    free, options = Bounds(-np.inf, np.inf), {"time_limit": 10}
    outcome = milp(np.zeros(A.shape[1]), constraints=constraint, bounds=free, options=options)
    return bool(outcome.status == 2)


def is_unbounded(data: Data, splitting: Splitting, point: Snapshot, objective: float) -> bool:
    """Whether the point separates the classes along a ray that nothing penalises or bounds."""
    if data.loss.attains_zero or not splitting.g.has_conjugate:
        return False
    if objective < 1e-20:
        return True
    if objective - point.loss > 1e-12 * objective or not point.x[: data.p].any():
        return False
    ray, (lower, upper) = splitting.rows.times(point.x), splitting.g.bounds()
    slack = 1e-9 * (splitting.magnitudes @ np.abs(point.x))
    blocked = ((ray > slack) & (upper < np.inf)) | ((ray < -slack) & (lower > -np.inf))
    return not blocked.any() and data.separates(point.x)
