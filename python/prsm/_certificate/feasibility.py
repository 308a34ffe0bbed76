"""Tells early whether a problem has a solution at all."""

import numpy as np
import scipy.sparse as sp

from .._model import DataFit, Snapshot, Splitting

LP_SECONDS = 10  # after which the constraints get the benefit of the doubt
LP_INFEASIBLE = 2  # SciPy's status
VANISHED = 1e-20  # a loss this small has every row beyond a predictor of 46
UNPENALISED = 1e-12  # the share of the objective below which a penalty is rounding
ALONG_A_BOUND = 1e-9  # relative to a row's terms: the ray does not run into that bound


def is_contradictory(splitting: Splitting) -> bool:
    """Whether no point meets the bounds on A x - b."""
    if not splitting.g.bounded:
        return False
    lower, upper = splitting.g.bounds()
    if (lower > upper).any():
        return True
    image = splitting.image(splitting.clip(np.zeros(splitting.size)))
    if ((lower <= image) & (image <= upper)).all():
        return False
    from scipy.optimize import Bounds, LinearConstraint, milp

    # A linear program with no objective, its rows scaled to the test's absolute tolerance.
    rows = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
    A = splitting.A[rows]
    sides = np.array([lower, upper])[:, rows] + splitting.b[rows]
    norms = abs(A).max(axis=1).toarray().ravel()
    norms[norms == 0] = 1
    sides /= norms
    sides /= min(np.abs(sides[np.isfinite(sides)]).max() or 1, 1)
    outcome = milp(
        np.zeros(splitting.size),
        constraints=LinearConstraint(sp.diags(1 / norms) @ A, *sides),
        bounds=Bounds(-np.inf, np.inf),
        options={"time_limit": LP_SECONDS},
    )
    return bool(outcome.status == LP_INFEASIBLE)


def is_unbounded(f: DataFit, splitting: Splitting, snapshot: Snapshot, objective: float) -> bool:
    """Whether the point separates the classes along a ray that nothing penalises or bounds."""
    if not f.data.loss.can_separate or not splitting.g.has_conjugate:
        return False
    if objective < VANISHED:
        return True
    x = snapshot.x
    if objective - snapshot.loss > UNPENALISED * objective or not f.layout.coef(x).any():
        return False
    ray = splitting.rows.times(x)
    lower, upper = splitting.g.bounds()
    slack = ALONG_A_BOUND * (splitting.magnitudes @ np.abs(x))
    blocked = ((ray > slack) & (upper < np.inf)) | ((ray < -slack) & (lower > -np.inf))
    return not blocked.any() and f.separates(x)
