"""What every form of the Hessian offers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from prsmcore._checks import Array
from prsmcore._metrics import Metric

from .._data import Data
from .._splitting import Splitting


@dataclass(frozen=True)
class Model:
    """Where a Hessian is taken: at x, on some sorted variables that include the intercept."""

    data: Data
    x: Array
    variables: Array
    caution: float = 0.0

    @cached_property
    def columns(self) -> Array:
        """The variables that are columns of X. The intercept comes right after them."""
        return self.variables[self.variables < self.data.p]

    def padded(self, values: Array) -> Array:
        """Extends values on the columns and the intercept with zeros for auxiliary variables."""
        extra = len(self.variables) - values.shape[-1]
        return np.pad(values, (0, extra)) if extra else values


class Hessian:
    diagonal: Array
    exact = True
    sampled = False
    factored = True  # its solves are cheap and exact
    learns = False  # follows the curvature by itself, and so never goes stale
    forcing = 0.03  # how far it pays to reduce the model's residual in one round
    patience = 10  # the solves that are worth one factorization
    stiffest = 1e7  # how far a row's penalty may stray from the loss's curvature, either way

    is_diagonal = False  # apart from the intercept

    def times(self, d: Array) -> Array:
        raise NotImplementedError

    def metric(self, splitting: Splitting, rho: Array, floor: Array, S: Any = None) -> Metric:
        """Factors H + A' rho A + S, made definite by a sliver of the positive vector `floor`."""
        raise NotImplementedError

    def learn(self, step: Array, change: Array) -> bool:
        """Takes in an observed change of the gradient, if this form can. Says whether it did."""
        return False

    @property
    def wasteful(self) -> bool:
        """Whether a factorization would by now have been cheaper."""
        return False
