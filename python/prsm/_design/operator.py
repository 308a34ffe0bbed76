"""X as an operator, of which only the products with vectors are known."""

import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.linalg import norm

from prsmcore import _checks as check
from prsmcore._checks import Array

from .._base.floats import SUM_ROUNDING
from .._base.matrices import check_shape
from .base import Columns, Design, register
from .cost import DENSE_ENTRY_COST, Cost
from .dense import DenseDesign
from .gram import GramRequest

ENTRIES = 50  # for each row and column, that a product is priced at: a clock would change the bits
ADJOINT_ERROR = 1e-10  # relative; a long transform in doubles has about 1e-15
MEASURED = 256  # rows or columns, up to which the columns' sizes are exact
PROBES = 32  # that estimate them otherwise
MARGIN = 6  # a column is that many times longer than its estimate with a chance of 1e-19


class Products:
    """The user's operator, which may change its argument, return it, or reuse one buffer."""

    def __init__(self, X: Any) -> None:
        self.X, self.lock = X, threading.Lock()
        self.shape = tuple(map(int, X.shape))
        check_shape("X", self.shape)

    def __call__(self, name: str, vector: Array) -> Array:
        size = self.shape[name == "rmatvec"]
        with self.lock:  # folds share it
            given = getattr(self.X, name)(np.array(vector, float))
            product = np.array(check.real_array(f"X.{name}(v)", given), float).ravel()
        if len(product) != size:
            raise ValueError(f"X.{name}(v) must have {size} entries, but has {len(product)}")
        return product

    def check_adjoint(self) -> None:
        rng = np.random.default_rng(0)
        v, u = map(rng.standard_normal, self.shape)
        try:
            forward, back = self("matvec", u), self("rmatvec", v)
        except NotImplementedError:
            raise ValueError("X needs its adjoint too: give the operator an rmatvec") from None
        if not np.isfinite(forward).all() or not np.isfinite(back).all():
            raise ValueError("X gives NaN or infinity for a finite vector")
        # Each side is about as large as the other side's image, whatever the shape.
        error = abs(v @ forward - u @ back)
        if error > ADJOINT_ERROR * (size := max(norm(forward), norm(back))):
            raise ValueError(
                "X.rmatvec is not the adjoint of X.matvec: for random u and v, v . matvec(u) and "
                f"u . rmatvec(v) differ by {error / size:.1g} of their size; both must be linear, "
                "and computed in float64"
            )


@register
class OperatorDesign(Design):
    """Every product covers all the rows, of which it keeps those in `rows`."""

    has_entries = False

    def __init__(self, times: Products, rows: range) -> None:
        n, p = len(rows), times.shape[1]
        super().__init__(Cost(n, p, min(ENTRIES * (n + p), n * p), DENSE_ENTRY_COST))
        self.times, self.rows = times, rows
        self.size_margin = 1 if min(n, p) <= MEASURED else MARGIN

    @staticmethod
    def accepts(X: Any) -> bool:
        return hasattr(type(X), "matvec") or "matvec" in getattr(X, "__dict__", ())

    @classmethod
    def read(cls, X: Any) -> "OperatorDesign":
        for name in ("shape", "rmatvec"):
            if not hasattr(X, name):
                raise ValueError(f"X has a matvec, but as an operator it needs {name} too")
        times = Products(X)
        times.check_adjoint()
        return cls(times, range(times.shape[0]))

    def source(self) -> Any:
        return self.times.X if self.n == self.times.shape[0] else self.to_dense()

    def part(self, start: int, stop: int) -> "OperatorDesign":
        return OperatorDesign(self.times, self.rows[start:stop])

    def matvec(self, coef: Array) -> Array:
        return self.times("matvec", coef)[self.rows.start : self.rows.stop]

    def rmatvec(self, values: Array) -> Array:
        padding = self.rows.start, self.times.shape[0] - self.rows.stop
        return self.times("rmatvec", np.pad(values, padding) if any(padding) else values)

    def _lines(self, product: Callable[[Array], Array], size: int, places: Any) -> Iterator[Array]:
        """The columns or the rows in those places, one at a time."""
        return (product(np.eye(1, size, k)[0]) for k in places)

    def column_moments(self, weights: Array | None, total: float) -> Array:
        weights = np.ones(self.n) if weights is None else weights
        mean = self.rmatvec(weights) / (total or 1)
        squares = self.column_squares(weights, mean)
        # Rounding must not make a constant column vary.
        return np.array([mean, np.where(squares > total * (SUM_ROUNDING * mean) ** 2, squares, 0)])

    def column_squares(self, weights: Array, center: Array) -> Any:
        if self.p <= min(self.n, MEASURED):
            columns = self._lines(self.matvec, self.p, range(self.p))
            return np.array([weights @ (x - c) ** 2 for x, c in zip(columns, center)])
        if self.n <= MEASURED:
            rows = self._lines(self.rmatvec, self.n, range(self.n))
            return sum(weight * (x - center) ** 2 for x, weight in zip(rows, weights))
        rng, roots = np.random.default_rng(0), np.sqrt(weights)
        probes = (roots * rng.standard_normal(self.n) for _ in range(PROBES))
        return sum((self.rmatvec(z) - center * z.sum()) ** 2 for z in probes) / PROBES

    def row_norms(self, center: Array, scale: Array) -> Array:
        rows = self._lines(self.rmatvec, self.n, range(self.n))
        return np.array([norm((x - center) * scale) ** 2 for x in rows])

    def gram(self, rows: Array, weights: Array, request: GramRequest) -> Array:
        columns, weights = request.columns, np.bincount(rows, weights, self.n)
        center, scale = request.center[columns], request.scale[columns]
        G = np.empty((len(columns) + 1,) * 2)
        G[-1] = weights.sum()
        for k, x in enumerate(self._lines(self.matvec, self.p, columns)):
            request.check()
            z = weights * (x - center[k]) * scale[k]
            G[k, -1] = z.sum()
            G[k, :-1] = (self.rmatvec(z)[columns] - center * G[k, -1]) * scale
        return G

    def products(self, rows: Array, columns: Array, coefs: Array) -> Array:
        each = [self.matvec(np.bincount(columns, coef, self.p))[rows] for coef in coefs]
        return np.reshape(each, (len(coefs), len(rows)))

    def take_columns(self, columns: Array, center: Array, scale: Array, single: bool) -> Columns:
        copy = DenseDesign.read(self.gather(np.arange(self.n), columns))
        return copy.take_columns(np.arange(len(columns)), center, scale, single)
