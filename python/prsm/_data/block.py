"""A block of rows, and every sum over them that a solver needs.

Here x is (coefficients, intercept), not centred. Results add up across blocks with `+`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore import _checks as check
from prsmcore import _columns, _losses, _passes
from prsmcore._checks import Array
from prsmcore._rows import Rows

from .._input import canonical_rows, matrix
from .._losses import Loss
from .gram import Sample, gram


@dataclass
class Moments:
    """Weighted means and sums of squared deviations of the columns of X, and then of y."""

    rows: int
    entries: int
    sparse: bool
    weight: float
    mean: Array
    squares: Array

    def __add__(self, other: "Moments") -> "Moments":
        weight = self.weight + other.weight
        share = other.weight / weight if weight else 0.0
        with np.errstate(all="ignore"):
            step = other.mean - self.mean
            mean = other.mean if share == 1 else self.mean + share * step
            squares = self.squares + other.squares + self.weight * share * step**2
        rows, entries = self.rows + other.rows, self.entries + other.entries
        return Moments(rows, entries, self.sparse and other.sparse, weight, mean, squares)


class Block:
    def __init__(
        self, X: Rows, y: Array, weights: Array | None, offset: Array | None, loss: _losses.Loss
    ) -> None:
        self.X, self.y, self.weights, self.offset, self.loss = X, y, weights, offset, loss
        self._memory: dict[str, tuple[bytes, Array]] = {}

    @classmethod
    def checked(
        cls, X: Any, y: Any, weights: Any, offset: Any, loss: Loss, classes: Array | None
    ) -> "Block":
        X = matrix("X", X)
        n = X.shape[0]
        return cls(
            canonical_rows(X, 0, n),
            loss.targets(check.flat("y", np.asarray(y), n), classes),
            None if weights is None else check.weights("sample_weight", weights, n),
            None if offset is None else check.vector("offset", offset, n),
            loss.kernel,
        )

    def part(self, start: int, stop: int) -> "Block":
        y, weights, offset = (
            None if a is None else a[start:stop] for a in (self.y, self.weights, self.offset)
        )
        assert y is not None
        return Block(self.X.part(start, stop), y, weights, offset, self.loss)

    def reweighted(self, factors: Array) -> "Block":
        return Block(self.X, self.y, self.weighted(factors), self.offset, self.loss)

    def __reduce__(self) -> tuple[Any, ...]:
        return Block, (self.X, self.y, self.weights, self.offset, self.loss)  # without the cache

    def __sizeof__(self) -> int:
        """Tells Dask's scheduler that a block is too heavy to move."""
        return 8 * (self.X.size + 4 * self.X.n)

    def _remembered(self, name: str, key: bytes, compute: Callable[[], Array]) -> Array:
        """Per-row state is only a cache, so a block can be rebuilt or shared at any time."""
        known = self._memory.get(name)
        if known is None or known[0] != key:
            known = self._memory[name] = (key, compute())
        return known[1]

    def weighted(self, values: Array) -> Array:
        if self.weights is None:
            return values
        return np.where(self.weights > 0, values, 0) * self.weights  # a dropped row may overflow

    def moments(self) -> Moments:
        X, weights = self.X, self.weights
        weight = X.n if weights is None else float(weights.sum())
        options = weights, weight, 0 if weights is None else int(weights.argmax())
        sums = np.empty((2, X.p + 1))
        sums[:, :-1] = mean, squares = _passes.mean_and_squares(X, *options)
        sums[:, -1:] = _passes.mean_and_squares(Rows(self.y[:, None]), *options)
        if X.sparse:  # a column that lies far from zero has cancelled, so sum it again densely
            with np.errstate(all="ignore"):  # the caller reports NaN and infinity
                shifted = np.flatnonzero(squares < 1e-4 * weight * mean**2)
            if len(shifted):
                plain = _columns.Gatherer(X, shifted, np.zeros(len(shifted)), np.ones(len(shifted)))
                dense = Rows(plain.copy(np.arange(X.n), False))
                sums[:, shifted] = _passes.mean_and_squares(dense, *options)
        return Moments(X.n, X.size, X.sparse, weight, sums[0], sums[1])

    def sweep(self, x: Array) -> Array:
        """The gradient, the loss and the total curvature."""
        margins = np.empty(self.X.n)
        sums = _passes.sweep(self.X, self.loss, x, self.y, self.weights, self.offset, margins)
        self._memory["margins"] = (x.tobytes(), margins)
        return sums

    def margins(self, x: Array) -> Array:
        def compute() -> Array:
            return _passes.margins(self.X, x, self.offset)

        return self._remembered("margins", x.tobytes(), compute)

    def curvatures(self, x: Array, caution: float) -> Array:
        def compute() -> Array:
            return self.weighted(self.loss.curvatures(self.margins(x), self.y, caution))

        return self._remembered("curvatures", x.tobytes() + b"%r" % caution, compute)

    def norms(self, center: Array, scale: Array) -> Array:
        def compute() -> Array:
            return _passes.row_norms(self.X, center, scale)

        return self._remembered("norms", center.tobytes() + scale.tobytes(), compute)

    def null_slope(self, intercept: float) -> float:
        """The loss's derivative in the intercept, with every coefficient zero."""
        margins = np.full(self.X.n, intercept) + (0 if self.offset is None else self.offset)
        return float(self.weighted(self.loss.slopes(margins, self.y)).sum())

    def losses(self, points: list[Array]) -> Array:
        """The total weight, and then the total loss at each point."""
        weight = self.weighted(np.ones(self.X.n)).sum()
        return np.array([weight, *(self.sweep(x)[-2] for x in points)])

    def targets(self) -> Array:
        return self.y

    def misclassified(self, x: Array) -> float:
        margins = self.margins(x) - (0 if self.offset is None else self.offset)
        return float(self.weighted(1.0 * (self.y * margins <= 0)).sum())

    def product(self, x: Array, caution: float, d: Array) -> Array:
        """The Hessian at x times d."""
        return _passes.gram_times(self.X, self.curvatures(x, caution), d)

    def diagonal(self, x: Array, caution: float, center: Array) -> Array:
        """The diagonal of the Hessian at x, for centred columns."""
        h = self.curvatures(x, caution)
        first, second = _passes.moments(self.X, h, center)
        if self.X.sparse:
            second = second - 2 * center * first + h.sum() * center**2
        return np.append(second, h.sum())

    def hessian(self, x: Array, caution: float, columns: Array, sample: Sample) -> Array:
        h = self.curvatures(x, caution)
        if sample.fraction < 1:
            # Draw by curvature and leverage: a rare column's few rows have large scaled norms.
            sizes = h * (1 + self.norms(sample.center, sample.scale))
            spacing = sizes.sum() / (sample.fraction * len(h) + 1) or 1.0
            np.minimum(sizes, spacing, out=sizes)
            rows, _ = _passes.systematic_sample(sizes, spacing, sample.phase)
            return gram(self.X, rows, h[rows] * spacing / sizes[rows], columns, sample)
        rows = np.flatnonzero(h)
        return gram(self.X, rows, h[rows], columns, sample)

    def copy_columns(self, columns: Array, center: Array, scale: Array, single: bool) -> Any:
        """Dense columns come centred and scaled; sparse ones come as they are."""
        X = self.X
        if X.sparse:
            return sp.csr_matrix(_columns.select(X, columns), (X.n, len(columns)))
        return _columns.Gatherer(X, columns, center, scale).copy(np.arange(X.n), single)

    def listed(self, method: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Another method's result in a list, so that `+` collects the blocks' results."""
        return [method(self, *arguments)]

    def conjugate(self, x: Array, d: Array, shrinkage: float) -> float:
        """The loss's conjugate at the dual point shrinkage * (l'(t) + l''(t) X d)."""
        moves = self.X.times(d) + d[-1] if d[:-1].any() else np.full(self.X.n, d[-1])
        dual = self.loss.slopes(self.margins(x), self.y, moves)
        dual *= shrinkage
        values = self.loss.conjugates(dual, self.y)
        if self.offset is not None:
            values -= dual * self.offset
        return float(self.weighted(values).sum())
