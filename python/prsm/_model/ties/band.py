"""Ties whose rows each span a few neighbouring samples, as higher differences do."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore import _rows, _signal
from prsmcore._checks import Array
from prsmcore._rows import Rows

from ..._base.floats import sum_rounding
from .base import Kinks, Ties, TiesPart, joined


@dataclass
class BandTies(Ties):
    """The kinks are sorted by their first column. Those on single samples are among them."""

    D: Any
    rows: Array  # of the splitting
    band: _signal.Band
    level: Array
    low: Array
    high: Array
    holds_exactly = False
    has_own_entries = True

    def __post_init__(self) -> None:
        self.size = self.D.shape[0]
        self.compiled = Rows(self.D)
        constraints = np.isinf(self.high - self.low)
        self.hard = bool(constraints.any())
        self.strengths = np.broadcast_to(np.where(constraints, 0, self.high), self.size)

    @classmethod
    def of(cls, groups: list[Kinks]) -> "BandTies | None":
        parts = [
            k.matrix.tocsr() if k.chosen is None else k.matrix.tocsr()[k.chosen] for k in groups
        ]
        D = parts[0] if len(parts) == 1 else sp.vstack(parts, "csr")
        counts = [kinks.count for kinks in groups]
        rows = np.concatenate([kinks.rows for kinks in groups])
        values = [joined([getattr(k, v) for k in groups], counts) for v in ("level", "low", "high")]
        filled = np.diff(D.indptr) > 0
        if not filled.any() or np.broadcast_to(values[0], len(rows))[~filled].any():
            return None
        firsts = D.indices[D.indptr[:-1][filled]]
        if not filled.all() or (np.diff(firsts) < 0).any():
            order = np.flatnonzero(filled)[np.argsort(firsts, kind="stable")]
            D, rows, values = D[order], rows[order], [v[order] if len(v) > 1 else v for v in values]
        band = _signal.Band(Rows(D))
        return cls(D, rows, band, *values) if band.width else None

    @cached_property
    def squared_norms(self) -> Array:
        return _rows.row_norms(self.compiled, np.zeros(self.band.n), np.ones(self.band.n))

    def scaled(self, factor: float) -> "BandTies":
        return replace(self, low=factor * self.low, high=factor * self.high)

    def side(self, w: Array, u: Array) -> TiesPart:
        """The part of the L1 terms alone, which leaves out the bounds."""
        return TiesPart(*_signal.band_side(self.compiled, w, self.strengths, u))

    def outside(self, w: Array) -> Array:
        z = self.compiled.times(w) - self.level
        return np.maximum(np.maximum(z * np.isinf(self.high), -z * np.isinf(self.low)), 0)

    def pulls(self, u: Array) -> tuple[Array, Array]:
        rounding = sum_rounding(self.band.width) * self.compiled.term_sizes(u, True)
        return -self.compiled.transposed_times(u), rounding

    def to_rows(self, u: Array, m: int) -> Array:
        return np.bincount(self.rows, u, m)

    def from_rows(self, u: Array) -> Array:
        return np.clip(u[self.rows], self.low, self.high)

    def admits(self, constant: float) -> bool:
        return not self.hard or not self.outside(np.full(self.band.n, constant)).any()

    def ignores_shifts(self) -> bool:
        whole_numbers = (self.D.data == self.D.data.astype(np.int16)).all()  # whose sums are exact
        return bool(whole_numbers and not self.compiled.times(np.ones(self.band.n)).any())

    def hold(self, z: Array, held: Array | None) -> None:
        if held is not None:
            z[self.rows[held]] = np.broadcast_to(self.level, self.size)[held]
