"""A linear term, such as an expected return."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore import _checks as check
from prsmcore._checks import Array

from .base import Penalty
from .functions import Separable
from .labels import labelled
from .piece import Piece
from .space import Space


class Linear(Penalty):
    """The term ``c . w``, which has no strength: a path leaves it as it is.

    The objective may then be negative, so `tol` is relative to the rest of it plus ``|c . w|``. If
    the objective falls without end, the status is "unbounded".

    Parameters
    ----------
    c : float, array_like of shape (p,) or dict
        For expected returns, which are to be gained, their negatives.

    Examples
    --------
    >>> problem = prsm.Problem(np.eye(2), [0, 0], penalty=prsm.Linear([-1, 0.5]), intercept=False)
    >>> result = prsm.solve(problem)
    >>> result.coef.round(2), round(result.objective, 2)
    (array([ 2., -1.]), -1.25)
    """

    def __init__(self, c: Any) -> None:
        c, self._labels = labelled(c)
        self.c = check.finite("c", np.array(check.real_array("c", c), float))

    def __repr__(self) -> str:
        return f"Linear({f'{float(self.c):g}' if self.c.ndim == 0 else '[...]'})"

    def _value(self, w: Array, space: Space) -> float:
        return float(self._as_piece(space).image(w)[0])

    def _path_strength(self) -> None:
        return None

    def _as_piece(self, space: Space) -> Piece:
        c = np.broadcast_to(space.arranged("the c of Linear", self.c, self._labels, 0), space.size)
        return Piece(Separable.of(1), sp.csr_matrix(c), linear=True)
