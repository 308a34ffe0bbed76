"""The lower bound on the optimum that a dual point gives.

For any theta and u with X'theta + A'u = 0, weak duality says

    optimum >= -f*(theta) - g*(u) - u.b
"""

from dataclasses import dataclass

import numpy as np

from prsmcore._checks import Array

from .._base.floats import ROUNDING
from .._model import DataFit, Splitting


@dataclass(frozen=True)
class DualPoint:
    """theta = scaling (l'(t) + l''(t) X step) for the predictor t at x, with scaling * u."""

    x: Array
    step: Array
    u: Array
    scaling: float
    residual: Array  # what rounding leaves of |X'theta + A'u|


def lower_bound(f: DataFit, splitting: Splitting, dual: DualPoint) -> float:
    terms = (
        f.conjugate(dual.x, dual.step, dual.scaling),
        splitting.g.conjugate(dual.scaling * dual.u),
        dual.scaling * (dual.u @ splitting.b),
    )
    # The residual is charged as if the optimum were as large as x.
    bound = -sum(terms) - dual.residual @ np.abs(dual.x) - ROUNDING * sum(map(abs, terms))
    return float(bound) if np.isfinite(bound) else -np.inf
