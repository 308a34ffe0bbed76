"""The algebra of a product of second-order cones, {(t, z): |z| <= t}. Without z, one is t >= 0."""

import numpy as np

from prsmcore._checks import Array

from ...._base.floats import TINY


class Cones:
    """Vectors hold the cones end to end, each led by its t."""

    def __init__(self, leads: Array) -> None:
        self.starts = np.flatnonzero(leads)
        self.count = len(self.starts)
        self.owner = np.cumsum(leads) - 1
        self.identity = leads.astype(float)
        self.signs = 2 * self.identity - 1  # J

    def sums(self, v: Array) -> Array:
        """For each entry, the sum over its cone."""
        return np.add.reduceat(v, self.starts)[self.owner] if self.count else v

    def heads(self, v: Array) -> Array:
        """For each entry, the t of its cone."""
        return v[self.starts][self.owner]

    def radii(self, v: Array) -> Array:
        """sqrt(t^2 - |z|^2), which vanishes on the boundary."""
        t, length = self.heads(v), np.sqrt(self.sums(v * v * (1 - self.identity)))
        return np.sqrt(t - length) * np.sqrt(t + length)

    def product(self, a: Array, b: Array) -> Array:
        """Jordan's: (a.b, a_t b_z + b_t a_z)"""
        return np.where(self.identity, self.sums(a * b), self.heads(a) * b + self.heads(b) * a)

    def quotient(self, c: Array, a: Array) -> Array:
        """The b for which product(a, b) = c."""
        t = self.sums(self.signs * a * c) / self.radii(a) ** 2
        return np.where(self.identity, t, (c - t * a) / self.heads(a))

    def boost(self, w: Array, V: Array) -> Array:
        """The hyperbolic rotation that takes the identity to w, of radius 1, on V's columns."""
        tails = (w * (1 - self.identity))[:, None]
        t, w_t = self.heads(V), self.heads(w)[:, None]
        along = self.sums(tails * V)
        return np.where(
            self.identity[:, None], w_t * t + along, V + tails * (t + along / (1 + w_t))
        )

    def longest_step(self, v: Array, move: Array) -> float:
        """The longest step for which v + step * move stays in the cones, from inside them."""
        radii = self.radii(v)
        seen = self.boost(self.signs * v / radii, (move / radii)[:, None])[
            :, 0
        ]  # from the identity
        outward = np.sqrt(self.sums(seen * seen * (1 - self.identity))) - self.heads(seen)
        return 1 / outward.max(initial=TINY)


class Scaling:
    """Nesterov and Todd's symmetric W, for which W dual = W^-1 slack = `point`."""

    def __init__(self, cones: Cones, slack: Array, dual: Array) -> None:
        self.cones = cones
        slack_radii, dual_radii = cones.radii(slack), cones.radii(dual)
        s, y = slack / slack_radii, dual / dual_radii
        self.reflected = (cones.signs * s + y) / np.sqrt(2 * (1 + cones.sums(s * y)))
        self.factor = np.sqrt(slack_radii / dual_radii)
        self.point = self.inverse(slack)

    def inverse(self, V: Array) -> Array:
        """W^-1 V"""
        columns = V.reshape(len(V), *(V.shape[1:] or [1]))
        return (self.cones.boost(self.reflected, columns) / self.factor[:, None]).reshape(V.shape)

    def times(self, v: Array) -> Array:
        return self.factor * self.cones.boost(self.cones.signs * self.reflected, v[:, None])[:, 0]
