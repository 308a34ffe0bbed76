"""What the solver and the certificate ask of a function g."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from prsmcore import _prox
from prsmcore._checks import Array


class ConicForm(NamedTuple):
    """A sum of Euclidean norms of consecutive entries, with a ridge and bounds on each entry."""

    table: Array  # each entry's (strength of its norm, ridge, lower, upper)
    leads: Array  # whether it is the first of its norm


def uniform_metric(metric: Array) -> Array:
    constant = metric.min() == metric.max()
    return metric if constant else np.full(len(metric), np.exp(np.log(metric).mean()))


class Function(ABC):
    """A convex function of z, whose dual variable is u. The defaults claim no knowledge of it."""

    size: int
    prox: _prox.Prox  # (v, metric) -> argmin_z g(z) + sum_j metric_j (z_j - v_j)^2 / 2
    bounded = False
    has_conjugate = False
    knows_curvature = False
    # Each entry's (l1, ridge, lower, upper), if g is no more than that. One column serves for all.
    brief: Array | None = None

    @cached_property
    def table(self) -> Array | None:
        """`brief`, with a column for each entry."""
        brief = self.brief
        return brief if brief is None or brief.shape[1] == self.size else brief.repeat(self.size, 1)

    @abstractmethod
    def value(self, z: Array) -> float:
        """g(z), leaving out the bounds that `project` enforces."""

    @abstractmethod
    def scaled(self, factor: float) -> "Function":
        """factor * g, on the same bounds."""

    def partition(self) -> tuple[Array, Array] | None:
        """The starts and the strengths of consecutive groups, if g is the sum of their norms."""
        return None

    def ranks(self) -> Array | None:
        """The falling weights, if g is a sorted L1 norm."""
        return None

    def prox_metric(self, metric: Array) -> Array:
        """The nearest diagonal metric in which the prox can be computed."""
        return metric

    def bounds(self) -> Array:
        """The lower and the upper bounds on z."""
        return np.full((2, self.size), np.inf) * [[-1], [1]]

    def project(self, z: Array) -> Array:
        return z

    # With `has_conjugate`, these give a duality gap.

    def conjugate(self, u: Array) -> float:
        """sup u.z - g(z), for a u that `dual_scaling` has brought into its domain."""
        raise NotImplementedError

    def dual_scaling(self, u: Array, strict: bool) -> float:
        """The largest s <= 1 that keeps the conjugate finite at s u.

        With `strict`, bounds and ridges get no credit: leaning on slack ones is expensive.
        """
        raise NotImplementedError

    def subgradient(self, z: Array, u: Array) -> Array:
        """The subgradient at z that is nearest to u."""
        return u

    def dual_radius(self) -> Array:
        """How far each u can move from zero, either way, with the conjugate staying finite."""
        return np.zeros(self.size)

    def dual_room(self, z: Array, u: Array, price: float) -> Array:
        """How far all the entries of u can move at once, each adding about `price` to the gap.

        The default holds for a norm that ignores signs.
        """
        radius = self.dual_radius()
        reach = self.dual_scaling(2 * u, False)  # half of how far u can be stretched, up to 1
        return (1 - 1 / (2 * reach)) * self.dual_scaling(radius, False) * radius

    def fenchel_gap(self, z: Array, u: Array, moves: Array) -> float:
        """An upper bound on g(z) + g*(v) - v.z over all v with |v - u| <= moves.

        The default holds for a norm that ignores signs.
        """
        if self.dual_scaling(np.abs(u) + moves, False) < 1:
            return np.inf
        return self.value(z) - float(u @ z - moves @ np.abs(z))

    def take(self, rows: Array) -> "Function":
        """The function of the given sorted entries, with the others held at zero."""
        if len(rows) < self.size:
            raise NotImplementedError
        return self

    # These tell the directions that a fit leaves free, for any but a user's function.

    def snapped(self, z: Array, noise: Array) -> Array:
        """z, with each entry that lies within its noise of a kink or a bound put on it."""
        for place in (0.0, *self.bounds()) if self.bounded else (0.0,):
            z = np.where(np.abs(z - place) <= noise, place, z)
        return z

    def held(self, z: Array) -> Array:
        """Whether each entry is at a kink or a bound of its own."""
        return np.isinf(self.curvature(z))

    def ties(self, z: Array) -> Any:
        """The sparse rows of any other combinations of z that are at a kink."""
        return None

    def hessian_along(self, z: Array, D: Any) -> Array:
        """D' g''(z) D for sparse directions that keep those so, if g has a `partition`."""
        raise NotImplementedError

    # The rest serve speed alone: adaptive rho, working sets and latent groups.

    def conic(self) -> ConicForm | None:
        """g as a sum of Euclidean norms with a ridge and bounds, if it has that form."""
        return None

    def curvature(self, z: Array) -> Array:
        """Each entry's second derivative: infinite if active (at a kink or bound), or NaN."""
        return np.full(self.size, np.nan)

    def kkt_violation(self, u: Array) -> Array:
        """How far u lies outside the subdifferential at zero; negative inside."""
        return np.full(self.size, np.inf)

    def magnitudes(self, z: Array) -> Array:
        """For each entry, the norm of the entries that vanish together with it."""
        return np.abs(z)
