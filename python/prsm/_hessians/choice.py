"""Chooses the Hessian's form from the shape alone. Costs count multiply-adds inside BLAS."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from prsmcore._rows import Rows

from .._data.gram import SPARSE_PAIR_COST, entries_in_row
from .._limits import memory
from .._splitting import Splitting
from .base import Hessian, Model
from .dense import DenseHessian
from .krylov import ImplicitHessian
from .secant import SecantHessian
from .sparse import SparseHessian, factorable

SMALL = 200  # up to this many variables, a dense factor always wins
LARGE = 4000  # beyond this many, it is never tried
DENSE_READ_COST, SPARSE_READ_COST = 20, 80  # of using one entry of X in a pass


@dataclass
class Effort:
    """What a run has learnt about the Hessian that it needs."""

    sample: float = 1.0  # multiplies the number of rows that are drawn; infinite for all of them
    factor: bool = False  # conjugate gradients have proved too slow
    copied: Any = ()  # the columns that were last copied, and their copy
    copies: list[Rows] = field(default_factory=list)


def build(
    model: Model,
    splitting: Splitting,
    effort: Effort | None = None,
    phase: Callable[[], float] = float,
) -> Hessian:
    """The cheapest adequate Hessian, or without `effort`, one that is exact.

    `phase` draws a number in [0, 1), which decides the rows of a sample.
    """
    data, k = model.data, len(model.variables)
    factor = structured(model, splitting, most_rows=min(k / 3, 500))
    if factor:
        return factor
    accuracy, effort = None if effort else 1e-8, effort or Effort(np.inf, True)
    fraction, cost = sample_size(model, effort.sample)
    row = _entries_in_row(model)
    allowance = (cost + 4 * k**3) / (data.n * row * _read_cost(model) + 3e6)
    fits = k <= LARGE and 8 * k * k * (2 + 2 * data.threads) < memory() / 4
    copy = data.store.local and k < data.p
    # Conjugate gradients take about this many products in a round.
    cheap = allowance < (15 if splitting.separable else 80) or not data.store.local
    if k <= SMALL or (fits and (effort.factor or cheap)):
        single = effort.sample < 8 and (fraction < 1 or cost > 1e7)
        return DenseHessian(model, fraction, phase() if fraction < 1 else 0, single)
    if not copy and not effort.factor and splitting.separable:
        typical = splitting.complete(data.spread[model.variables[model.variables <= data.p]])
        return SecantHessian(typical * data.curvature, min(allowance, 100))
    if copy and not np.array_equal(effort.copied, model.columns):
        effort.copies = []  # frees the last copy first
        effort.copies = [Rows(X) for X in data.copy_columns(model.columns, single=not accuracy)]
        effort.copied = model.columns
    return ImplicitHessian(model, effort.copies * copy, accuracy, allowance if fits else np.inf)


def sample_size(model: Model, multiple: float) -> tuple[float, float]:
    """The fraction of the rows to draw for a dense Hessian, and what that costs."""
    data, k = model.data, len(model.variables)
    sparse_cost = SPARSE_PAIR_COST * _entries_in_row(model) ** 2 + 500
    row_cost = min(k * k + 50 * k, sparse_cost if data.sparse else np.inf)
    # Draw ten rows for each variable, or as many as cost a pass or the round's own overhead.
    rows = multiple * max(10 * k, max(_read_cost(model) * data.entries, 1e7) / row_cost)
    fraction = rows / data.n if rows < data.n / 2 else 1.0
    return fraction, fraction * data.n * row_cost


def structured(model: Model, splitting: Splitting, most_rows: float) -> SparseHessian | None:
    """The Hessian in a form that factors cheaply, if X has few rows or short ones."""
    data, k = model.data, len(model.variables)
    if k <= SMALL or not data.store.local:
        return None
    few_rows = data.n <= most_rows and data.n * k <= min(max(5e6, 4 * data.entries), memory() / 100)
    if few_rows and factorable(splitting, None):
        return SparseHessian.of_few_rows(model)
    if data.sparse and data.entries <= 8 * data.n and k / 20 <= data.n <= 20 * data.p:
        hessian = SparseHessian.of_short_rows(model)
        if factorable(splitting, hessian.M):
            return hessian
    return None


def _read_cost(model: Model) -> int:
    return SPARSE_READ_COST if model.data.sparse else DENSE_READ_COST


def _entries_in_row(model: Model) -> float:
    data, share = model.data, len(model.columns) / model.data.p
    row = data.entries / data.n
    return entries_in_row(row, share) if data.sparse else row * share
