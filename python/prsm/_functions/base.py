"""What the solver and the certificate ask of a function g."""

import numpy as np

from prsmcore import _prox
from prsmcore._checks import Array


class Function:
    """A convex function of z, whose dual variable is u. The defaults claim no knowledge of it."""

    size: int
    kernel: _prox.Prox
    has_conjugate = bounded = False

    def value(self, z: Array) -> float:
        """g(z), leaving out the bounds that `project` enforces."""
        raise NotImplementedError

    def conjugate(self, u: Array) -> float:
        """sup u.z - g(z), for a u that `shrinkage` has brought into its domain."""
        raise NotImplementedError

    def shrinkage(self, u: Array, strict: bool) -> float:
        """The largest s <= 1 that keeps the conjugate finite at s u.

        With `strict`, bounds and ridges get no credit: leaning on slack ones is expensive.
        """
        raise NotImplementedError

    def take(self, rows: Array) -> "Function":
        """The function of the given sorted entries, with the others held at zero."""
        raise NotImplementedError

    def scaled(self, factor: float) -> "Function":
        """factor * g, on the same bounds."""
        raise NotImplementedError

    def bounds(self) -> Array:
        """The lower and the upper bounds on z."""
        return np.full((2, self.size), np.inf) * [[-1], [1]]

    def project(self, z: Array) -> Array:
        return z

    def subgradient(self, z: Array, u: Array) -> Array:
        """The subgradient at z that is nearest to u."""
        return u

    def curvature(self, z: Array) -> Array:
        """Each entry's second derivative: infinite at a kink or bound, NaN if unknown."""
        return np.full(self.size, np.nan)

    def excess(self, u: Array) -> Array:
        """How far u lies outside the subdifferential at zero; negative inside."""
        return np.full(self.size, np.inf)

    def radius(self) -> Array:
        """How far each u can move from zero, either way, with the conjugate staying finite."""
        return np.zeros(self.size)

    def usable_metric(self, metric: Array) -> Array:
        """The nearest diagonal metric in which the prox can be computed."""
        return metric
