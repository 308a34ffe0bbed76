"""The auxiliary variables of a latent term, which must add up to the coefficients."""

from dataclasses import dataclass

import numpy as np

from prsmcore._checks import Array

from .._base.floats import TINY
from .._terms.functions import Function


@dataclass(frozen=True)
class LatentParts:
    columns: Array  # the column that each part belongs to
    variables: slice  # where the parts are in x
    function: Function

    def clear_unused(self, x: Array, coef: Array) -> None:
        """Zeroes the coefficients whose parts are all zero."""
        coef[np.bincount(self.columns, x[self.variables] != 0, len(coef)) == 0] = 0

    def make_up(self, x: Array, coef: Array) -> None:
        """Lets the groups in use share out what the parts lack of `coef`, by their size."""
        parts = x[self.variables]
        share = self.function.magnitudes(parts) + TINY
        share /= np.bincount(self.columns, share)[self.columns]
        parts += share * (coef - np.bincount(self.columns, parts, len(coef)))[self.columns]
