"""The auxiliary variables of a latent term, which must add up to the coefficients."""

from dataclasses import dataclass

import numpy as np

from prsmcore._checks import Array

from .._base.floats import TINY
from .._terms.functions import Function


@dataclass(frozen=True)
class LatentParts:
    columns: Array  # that the term acts on
    owners: Array  # which of those each part belongs to
    variables: slice  # where the parts are in x
    function: Function

    def clear_unused(self, x: Array, coef: Array) -> None:
        """Zeroes the coefficients whose parts are all zero."""
        coef[self.columns[self._totals(x[self.variables] != 0) == 0]] = 0

    def make_up(self, x: Array, coef: Array) -> None:
        """Lets the groups in use share out what the parts lack of `coef`, by their size."""
        parts = x[self.variables]
        share = self.function.magnitudes(parts) + TINY
        share /= self._totals(share)[self.owners]
        parts += share * (coef[self.columns] - self._totals(parts))[self.owners]

    def _totals(self, values: Array) -> Array:
        return np.bincount(self.owners, values, len(self.columns))
