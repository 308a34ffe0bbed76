"""A block of rows with their targets, and the sums over them that need no loss.

Whatever a block computes adds up across blocks with `+`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from prsmcore import _checks as check
from prsmcore import _rows
from prsmcore._checks import Array

from .._base.layout import Layout
from .._base.linalg import stacked_triangle, tiles
from .base import STORAGES, Columns, Design, weighted
from .cost import Cost
from .dense import DenseDesign
from .gram import GramRequest, draw_rows

Cached = TypeVar("Cached")
VECTORS = 4  # of n numbers that a block may hold: y, weights, offsets and the predictor
ANY_TARGET = 1.0  # stands in for a missing y: every loss takes it


def read_design(X: Any) -> Design:
    kinds: list[type[Design]] = [*STORAGES, DenseDesign]
    return next(kind for kind in kinds if kind.accepts(X)).read(X)


def known_rows(y: Array, weights: Any) -> Array | slice:
    """Selects all but the rows of weight zero whose y is missing."""
    if weights is None or y.dtype.kind not in "fO":
        return slice(None)
    dropped = np.flatnonzero(check.weights("sample_weight", weights, len(y)) == 0)
    missing = is_missing(y[dropped]).any(axis=tuple(range(1, y.ndim)))
    return np.delete(np.arange(len(y)), dropped[missing]) if np.any(missing) else slice(None)


def is_missing(values: Array) -> Array:
    if values.dtype == object:
        return np.vectorize(_is_missing, [bool])(values)
    return np.isnan(values) if values.dtype.kind == "f" else np.zeros(values.shape, bool)


def _is_missing(value: Any) -> bool:
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas' NA has no truth value
        return True


@dataclass
class Moments:
    """Weighted means and sums of squared deviations of the columns of X, and last of y."""

    cost: Cost
    weight: float
    heaviest: float  # of one row
    mean: Array
    squares: Array

    def __add__(self, other: "Moments") -> "Moments":
        weight = self.weight + other.weight
        share = other.weight / weight if weight else 0.0
        with np.errstate(all="ignore"):
            step = other.mean - self.mean
            mean = other.mean if share == 1 else self.mean + share * step
            squares = self.squares + other.squares + self.weight * share * step**2
        heaviest = max(self.heaviest, other.heaviest)
        return Moments(self.cost + other.cost, weight, heaviest, mean, squares)

    def of_X(self) -> tuple[Array, Array]:
        """The means and the variances."""
        return self.mean[:-1], self.squares[:-1] / self.weight

    def of_y(self) -> tuple[float, float]:
        return float(self.mean[-1]), float(self.squares[-1] / self.weight)


@dataclass
class Triangle:
    R: Array

    def __add__(self, other: "Triangle") -> "Triangle":
        return Triangle(stacked_triangle(self.R, other.R))


class Block:
    def __init__(
        self, design: Design, y: Array, weights: Array | None, offset: Array | None, first: int = 0
    ) -> None:
        self.first = first  # its first row, among those of its store
        self.design = design
        self.y = y
        self.weights = weights
        self.offset = offset
        self._cache: dict[str, tuple[bytes, Any]] = {}
        self._keys: dict[str, bytes] = {}  # the latest, of which a block's parts share one copy

    @property
    def rows(self) -> slice:
        return slice(self.first, self.first + self.design.n)

    @classmethod
    def checked(
        cls,
        design: Design,
        y: Any,
        weights: Any,
        offset: Any,
        encode: Callable[[Array], Array],
        wide: bool,
    ) -> "Block":
        """A block of checked rows. If `wide`, y and the offset may have several columns."""
        n = design.n
        y = check.per_row("y", check.unmasked("y", y), n, wide)
        known = known_rows(y, weights)
        targets = encode(y[known])
        if len(targets) < n:
            targets, given = np.full(y.shape, ANY_TARGET), targets
            targets[known] = given
        if weights is not None:
            weights = check.weights("sample_weight", weights, n)
        if offset is not None:
            offset = check.floats(
                "offset", check.per_row("offset", check.real_array("offset", offset), n, wide)
            )
        return cls(design, targets, weights, offset)

    def part(self, start: int, stop: int) -> "Block":
        weights = None if self.weights is None else self.weights[start:stop]
        offset = None if self.offset is None else self.offset[start:stop]
        design = self.design.part(start, stop)
        part = Block(design, self.y[start:stop], weights, offset, self.first + start)
        part._keys = self._keys
        return part

    def reweighted(self, factors: Array) -> "Block":
        return Block(self.design, self.y, self.weighted(factors), self.offset, self.first)

    def lowered(self, y_origin: Any, offset_origin: Any) -> "Block":
        offset = None if self.offset is None else self.offset - offset_origin
        return Block(self.design, self.y - y_origin, self.weights, offset, self.first)

    def offset_total(self) -> Any:
        return 0.0 if self.offset is None else self.sample_weights() @ self.offset

    def __reduce__(self) -> tuple[Any, ...]:
        return Block, (self.design, self.y, self.weights, self.offset, self.first)  # no cache

    def __sizeof__(self) -> int:
        """Tells Dask's scheduler that a block is too heavy to move."""
        return 8 * (self.design.cost.entries + VECTORS * self.design.n)

    def cached(self, name: str, key: bytes, compute: Callable[[], Cached]) -> Cached:
        """Per-row state is only a cache, so a block can be rebuilt or shared at any time."""
        known = self._cache.get(name)
        if known is None or known[0] != key:
            known = self._keep(name, key, compute())
        return known[1]

    def _keep(self, name: str, key: bytes, value: Cached) -> tuple[bytes, Cached]:
        shared = self._keys.get(name, key)
        self._keys[name] = key = shared if shared == key else key
        known = self._cache[name] = key, value
        return known

    def weighted(self, values: Array) -> Array:
        return weighted(values, self.weights)

    def targets(self) -> Array:
        return self.y

    def sample_weights(self) -> Array:
        return np.ones(self.design.n) if self.weights is None else self.weights

    def moments(self, of_columns: bool = True) -> Moments:
        total = self.design.n if self.weights is None else float(self.weights.sum())
        of_X = self.design.column_moments(self.weights, total) if of_columns else np.empty((2, 0))
        y = self.y if self.y.ndim == 1 else np.abs(self.y).max(axis=1)  # only to check its size
        of_y = _rows.vector_moments(y, self.weights, total)
        mean, squares = np.concatenate([of_X, of_y], axis=1)
        heaviest = 1.0 if self.weights is None else float(self.weights.max())
        return Moments(self.design.cost, total, heaviest, mean, squares)

    def predictor(self, x: Array) -> Array:
        return self.cached("predictor", x.tobytes(), lambda: self.design.predictor(x, self.offset))

    def sweep(self, loss: Any, x: Array) -> Array:
        """The sums of `Design.sweep`, for a loss's kernel. Keeps the predictor."""
        t, sums = self.design.sweep(loss, x, self.y, self.weights, self.offset)
        self._keep("predictor", x.tobytes(), t)
        return sums

    def row_norms(self, center: Array, scale: Array) -> Array:
        key = center.tobytes() + scale.tobytes()
        return self.cached("row norms", key, lambda: self.design.row_norms(center, scale))

    def gram(self, weights: Array, request: GramRequest) -> Array:
        if request.fraction < 1 and self.design.has_entries:
            norms = self.row_norms(request.center, request.scale)
            return self.design.gram(*draw_rows(weights, norms, request), request)
        rows = weights.nonzero()[0]
        return self.design.gram(rows, weights[rows], request)

    def triangle(self, weights: Array, request: GramRequest) -> Triangle:
        """The R of that Gram matrix, from a QR of the rows themselves, which squares nothing."""
        columns = request.columns
        center, scale = request.center[columns], request.scale[columns]
        layout = Layout(len(columns))
        R = np.zeros((layout.size, layout.size))
        design, kept = self.design, weights.nonzero()[0]
        if 0 < 2 * len(kept) < design.n and (fewer := design.take_rows(kept)):
            design, weights = fewer, weights[kept]
        for start, stop in tiles(design.n, layout.size):
            request.check()
            rows = np.ones((stop - start, layout.size))
            if len(columns):
                copy = design.part(start, stop).take_columns(columns, center, scale, False)
                layout.coef(rows.T)[:] = (copy.centered() * scale).T
            R = stacked_triangle(R, rows * np.sqrt(weights[start:stop, None]))
        return Triangle(R)

    def centered(self, rows: Array, columns: Array, center: Array) -> Array:
        return self.design.gather(rows, columns) - center[columns]

    def take_columns(self, columns: Array, center: Array, scale: Array, single: bool) -> Columns:
        return self.design.take_columns(columns, center, scale, single)
