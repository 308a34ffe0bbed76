"""The functions g of x2 that penalties reduce to, each with a prox and a conjugate."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from prsmcore import _checks as check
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


class Separable(Function):
    """sum_j l1_j |z_j| + ridge_j z_j^2 / 2, on lower <= z <= upper"""

    has_conjugate = True
    kernel: _prox.Separable

    def __init__(self, table: Array) -> None:
        self.table, self.size = table, table.shape[1]
        self.l1, self.ridge, self.lower, self.upper = table
        self.kernel = _prox.Separable(*table)
        self.bounded = bool(np.isfinite(table[2:]).any())
        self.plain = not (self.bounded or self.ridge.any())

    def __reduce__(self) -> tuple[Any, ...]:
        return Separable, (self.table,)

    @classmethod
    def of(
        cls, size: int, l1: Any = 0.0, ridge: Any = 0.0, lower: Any = -np.inf, upper: Any = np.inf
    ) -> "Separable":
        table = np.empty((4, size))
        table[0], table[1], table[2], table[3] = l1, ridge, lower, upper
        return cls(table)

    def __add__(self, other: "Separable") -> "Separable":
        lower, upper = np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper)
        return Separable.of(self.size, self.l1 + other.l1, self.ridge + other.ridge, lower, upper)

    @cached_property
    def _dual_bounds(self) -> tuple[Array, Array]:
        smooth = self.ridge > 0
        return (
            np.where(smooth | (self.lower > -np.inf), -np.inf, -self.l1),
            np.where(smooth | (self.upper < np.inf), np.inf, self.l1),
        )

    def value(self, z: Array) -> float:
        return float(self.l1 @ np.abs(z) + (0 if self.plain else (self.ridge * z) @ z / 2))

    def conjugate(self, u: Array) -> float:
        if self.plain:
            return 0.0
        u = np.clip(u, *self._dual_bounds)  # undoes the rounding of the shrinkage
        pull = u - np.clip(u, -self.l1, self.l1)
        with np.errstate(divide="ignore"):
            best = self.project(pull / np.where(pull == 0, 1, self.ridge))
        return float(u @ best) - self.value(best)

    def shrinkage(self, u: Array, strict: bool) -> float:
        limit = self.l1
        if not self.plain:
            limit = np.where(u > 0, self._dual_bounds[1], -self._dual_bounds[0])
            if strict:
                close = (self.l1 > 0) & (np.abs(u) < 1.01 * self.l1)
                limit = np.where(close, self.l1, limit)
        return _prox.largest_factor(u, limit)

    def take(self, rows: Array) -> "Separable":
        return Separable(self.table.take(rows, axis=1))

    def scaled(self, factor: float) -> "Separable":
        return Separable(self.table * [[factor], [factor], [1], [1]])

    def bounds(self) -> Array:
        return self.table[2:]

    def project(self, z: Array) -> Array:
        return np.minimum(np.maximum(z, self.lower), self.upper) if self.bounded else z

    def subgradient(self, z: Array, u: Array) -> Array:
        low, high = self.kernel.subdifferential(z)
        return np.minimum(np.maximum(u, low), high)

    def curvature(self, z: Array) -> Array:
        low, high = self.kernel.subdifferential(z)
        return np.where(low < high, np.inf, self.ridge)

    def excess(self, u: Array) -> Array:
        if self.plain:
            return np.abs(u) - self.l1
        low, high = self.kernel.subdifferential(np.zeros(self.size))
        return np.maximum(low - u, u - high)

    def radius(self) -> Array:
        return self.l1 if self.plain else np.minimum(-self._dual_bounds[0], self._dual_bounds[1])


class Groups(Function):
    """sum_k strengths_k |z_k|_2, over consecutive slices z_k of the given positive sizes"""

    has_conjugate = True

    def __init__(self, sizes: Array, strengths: Array) -> None:
        self.sizes, self.strengths = sizes, strengths
        self.starts = np.append(0, np.cumsum(sizes)).astype(np.int64)
        self.size, self.kernel = int(self.starts[-1]), _prox.Groups(self.starts, strengths)

    def __reduce__(self) -> tuple[Any, ...]:
        return Groups, (self.sizes, self.strengths)

    def norms(self, z: Array) -> Array:
        return np.sqrt(np.add.reduceat(z * z, self.starts[:-1]))

    def value(self, z: Array) -> float:
        return float(self.strengths @ self.norms(z))

    def conjugate(self, u: Array) -> float:
        return 0.0

    def shrinkage(self, u: Array, strict: bool) -> float:
        return _prox.largest_factor(self.norms(u), self.strengths)

    def scaled(self, factor: float) -> "Groups":
        return Groups(self.sizes, factor * self.strengths)

    def take(self, rows: Array) -> "Groups":
        sizes = np.diff(np.searchsorted(rows, self.starts))
        return Groups(sizes[sizes > 0], self.strengths[sizes > 0])

    def subgradient(self, z: Array, u: Array) -> Array:
        norms = self.norms(z)
        lengths = np.where(norms > 0, norms, np.maximum(self.norms(u), self.strengths))
        direction = np.where(np.repeat(norms > 0, self.sizes), z, u)
        return direction * np.repeat(self.strengths / np.maximum(lengths, 1e-300), self.sizes)

    def curvature(self, z: Array) -> Array:
        # The diagonal of strength (I - d d') / |z|, where d is the direction of z.
        norms, strengths = np.repeat(self.norms(z), self.sizes), self.radius()
        safe = np.where(norms > 0, norms, 1)
        smooth = strengths * np.maximum(1 - (z / safe) ** 2, 0) / safe
        return np.where((norms == 0) & (strengths > 0), np.inf, smooth)

    def excess(self, u: Array) -> Array:
        return np.repeat((self.norms(u) - self.strengths) / np.sqrt(self.sizes), self.sizes)

    def radius(self) -> Array:
        return np.repeat(self.strengths, self.sizes)


class Custom(Function):
    """A user's penalty, known only through its value and its prox with a scalar step."""

    def __init__(
        self,
        size: int,
        value: Callable[[Array], float],
        prox: Callable[[Array, float], Array],
        strength: float = 1.0,
    ) -> None:
        self.size, self._value, self._prox, self.strength = size, value, prox, strength
        self.kernel = _prox.Callback(self._apply, size)

    def __reduce__(self) -> tuple[Any, ...]:
        return Custom, (self.size, self._value, self._prox, self.strength)

    def scaled(self, factor: float) -> "Custom":
        return Custom(self.size, self._value, self._prox, max(factor * self.strength, 1e-300))

    def _apply(self, v: Array, metric: Array) -> Array:
        if not np.isfinite(v).all():  # the solver has diverged, and will say so
            return v
        return check.vector(
            "the result of prox", self._prox(v, self.strength / metric[0]), self.size
        )

    def value(self, z: Array) -> float:
        return self.strength * float(self._value(z.copy()))

    def take(self, rows: Array) -> Function:
        return self if len(rows) else Separable.of(0)  # it cannot be divided

    def usable_metric(self, metric: Array) -> Array:
        constant = metric.min() == metric.max()
        return metric if constant else np.full(self.size, np.exp(np.log(metric).mean()))


class Pair(Function):
    """Two functions side by side, each on its own entries."""

    def __init__(self, head: Function, tail: Function) -> None:
        self.head, self.tail, self.size = head, tail, head.size + tail.size
        self.kernel = _prox.Pair(head.kernel, tail.kernel)
        self.has_conjugate = head.has_conjugate and tail.has_conjugate
        self.bounded = head.bounded or tail.bounded

    def __reduce__(self) -> tuple[Any, ...]:
        return Pair, (self.head, self.tail)

    def _both(self, name: str, *vectors: Array, **options: Any) -> list[Any]:
        split = self.head.size
        return [
            getattr(self.head, name)(*[v[:split] for v in vectors], **options),
            getattr(self.tail, name)(*[v[split:] for v in vectors], **options),
        ]

    def value(self, z: Array) -> float:
        return sum(self._both("value", z))

    def conjugate(self, u: Array) -> float:
        return sum(self._both("conjugate", u))

    def shrinkage(self, u: Array, strict: bool) -> float:
        return min(self._both("shrinkage", u, strict=strict))

    def take(self, rows: Array) -> Function:
        split = np.searchsorted(rows, self.head.size)
        return stack([self.head.take(rows[:split]), self.tail.take(rows[split:] - self.head.size)])

    def scaled(self, factor: float) -> "Pair":
        return Pair(self.head.scaled(factor), self.tail.scaled(factor))

    def bounds(self) -> Array:
        return np.hstack(self._both("bounds"))

    def project(self, z: Array) -> Array:
        return np.concatenate(self._both("project", z)) if self.bounded else z

    def subgradient(self, z: Array, u: Array) -> Array:
        return np.concatenate(self._both("subgradient", z, u))

    def curvature(self, z: Array) -> Array:
        return np.concatenate(self._both("curvature", z))

    def excess(self, u: Array) -> Array:
        return np.concatenate(self._both("excess", u))

    def radius(self) -> Array:
        return np.concatenate(self._both("radius"))

    def usable_metric(self, metric: Array) -> Array:
        return np.concatenate(self._both("usable_metric", metric))


def stack(functions: Sequence[Function]) -> Function:
    """The functions side by side, neighbours of one kind merged so that they cost one call."""
    merged: list[Function] = []
    for function in (f for f in functions if f.size):
        last = merged[-1] if merged else None
        if isinstance(last, Separable) and isinstance(function, Separable):
            merged[-1] = Separable(np.hstack([last.table, function.table]))
        elif isinstance(last, Groups) and isinstance(function, Groups):
            sizes = np.append(last.sizes, function.sizes)
            merged[-1] = Groups(sizes, np.append(last.strengths, function.strengths))
        else:
            merged.append(function)
    result = merged.pop() if merged else Separable.of(0)
    while merged:
        result = Pair(merged.pop(), result)
    return result
