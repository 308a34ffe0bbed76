"""The lasso's penalty."""

from typing import Any

import numpy as np

from prsmcore import _checks as check

from .functions import Separable
from .labels import Labels, labelled
from .piece import Piece
from .space import Space
from .weighted import Centered


class L1(Centered):
    """The penalty ``strength * sum_j weights_j |w_j - center_j|``, which gives exact zeros.

    Parameters
    ----------
    strength : float
        Not negative.
    weights : array_like of shape (p,) or dict, optional
        A factor for each coefficient, 1 by default. A weight of 0 leaves its column free.
    center : float, array_like of shape (p,) or dict, optional
        What to shrink towards, such as the present holdings; 0 by default. It is met exactly.

    Examples
    --------
    >>> problem = prsm.Problem(np.eye(2), [3, 0.5], penalty=prsm.L1(0.5), intercept=False)
    >>> prsm.solve(problem).coef.round(2)
    array([2., 0.])
    """

    _labels: Labels | None = None

    def __init__(self, strength: float, weights: Any = None, center: Any = None) -> None:
        super().__init__(strength, center)
        self.weights = None
        if weights is not None:
            weights, self._labels = labelled(weights)
            weights = check.real_array("weights", weights)
            self.weights = check.weights("weights", weights.ravel()).reshape(weights.shape).copy()

    def _as_piece(self, space: Space) -> Piece:
        given = np.array(1.0) if self.weights is None else self.weights
        weights = space.arranged("the weights of L1", given, self._labels, 1)
        function = Separable.of(space.size, l1=self.strength * weights)
        return Piece(function, center=self._center(space))
