"""What dense and sparse storage share: the kernels read both through `Rows`."""

from typing import Any

import numpy as np

from prsmcore import _losses, _rows, _threads
from prsmcore._checks import Array
from prsmcore._rows import Rows

from .._base.floats import TINY
from .base import Design
from .cost import Cost
from .gram import GramRequest

THREAD_COST = 2e7  # multiply-adds from which a thread pays for itself


class CompiledDesign(Design):
    compiled = True
    prices: tuple[float, ...]  # as `Cost` lists them

    def __init__(self, rows: Rows) -> None:
        super().__init__(Cost(rows.n, rows.p, rows.size, *self.prices))
        self.rows = rows

    def part(self, start: int, stop: int) -> Design:
        return type(self)(self.rows.part(start, stop))

    def compiled_rows(self) -> Rows:
        return self.rows

    def source(self) -> Any:
        return self.rows.matrix()

    def matvec(self, coef: Array) -> Array:
        return self.rows.times(coef)

    def rmatvec(self, values: Array) -> Array:
        return self.rows.transposed_times(values)

    def predictor(self, x: Array, offset: Array | None) -> Array:
        return _rows.predictor(self.rows, x, offset)

    def sweep(
        self,
        loss: _losses.ScalarLoss,
        x: Array,
        y: Array,
        weights: Array | None,
        offset: Array | None,
    ) -> tuple[Array, Array]:
        if loss.by_arrays:
            return super().sweep(loss, x, y, weights, offset)
        t = np.empty(self.n)
        return t, _rows.sweep(self.rows, loss, x, y, weights, offset, t)

    def products(self, rows: Array, columns: Array, coefs: Array) -> Array:
        return coefs @ self.gather(rows, columns).T

    def gather(self, rows: Array, columns: Array) -> Array:
        return self._as_stored(columns).copy(rows, False)

    def gram_times(self, weights: Array, d: Array) -> Array:
        return _rows.gram_times(self.rows, weights, d)

    def column_moments(self, weights: Array | None, total: float) -> Array:
        pivot = 0 if weights is None else int(weights.argmax())
        return _rows.mean_and_squares(self.rows, weights, total, pivot)

    def row_norms(self, center: Array, scale: Array) -> Array:
        return _rows.row_norms(self.rows, center, scale)

    def gram(self, rows: Array, weights: Array, request: GramRequest) -> Array:
        columns = request.columns
        center, scale = request.center[columns], request.scale[columns]
        unit = weights.max(initial=TINY)
        roots = np.sqrt(weights / unit)

        def share(bounds: tuple[int, int]) -> Array:
            part = slice(*bounds)
            gatherer = _rows.Gatherer(self.rows, columns, center, scale)
            return gatherer.gram(rows[part], roots[part], request.single)

        parts = min(request.parts, int(len(rows) * len(columns) ** 2 / THREAD_COST))
        G = _threads.total(share, _threads.partition(len(rows), parts), request.threads)
        G *= unit
        return G

    def _as_stored(self, columns: Array) -> _rows.Gatherer:
        return _rows.Gatherer(self.rows, columns, np.zeros(len(columns)), np.ones(len(columns)))
