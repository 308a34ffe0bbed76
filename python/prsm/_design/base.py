"""What the solver asks of the rows of X, however they are stored."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from prsmcore import _losses
from prsmcore._checks import Array
from prsmcore._rows import Rows

from .._base.layout import Layout
from .cost import Cost
from .gram import GramRequest

Kind = TypeVar("Kind", bound=type["Design"])

STORAGES: list[type["Design"]] = []


def register(kind: Kind) -> Kind:
    """Offers every X to this storage, before X is read as a dense array."""
    STORAGES.append(kind)
    return kind


class Design(ABC):
    """Rows of X as stored, never centred. Here x is (coefficients, intercept) and Z is [X, 1].

    The passes that have a default use `matvec` and `rmatvec`; a kernel can fuse the two.
    """

    compiled = False  # whether it has `compiled_rows`
    has_entries = True  # or else only products, in which a few rows or columns cost as much as all
    size_margin = 1  # by which a column may be longer than `column_moments` says

    def __init__(self, cost: Cost) -> None:
        self.cost = cost
        self.n, self.p = cost.n, cost.p
        self.layout = Layout(cost.p)

    @staticmethod
    @abstractmethod
    def accepts(X: Any) -> bool:
        """Whether this storage is the one for what the user passed."""

    @classmethod
    @abstractmethod
    def read(cls, X: Any) -> "Design":
        """Checks the form of X, and never changes it."""

    @abstractmethod
    def source(self) -> Any:
        """Something that `read` turns into these rows again."""

    @abstractmethod
    def part(self, start: int, stop: int) -> "Design":
        """Those rows, without a copy."""

    @abstractmethod
    def matvec(self, coef: Array) -> Array:
        """X @ coef, in which a NaN in X shows even under a zero coefficient."""

    @abstractmethod
    def rmatvec(self, values: Array) -> Array:
        """X' @ values"""

    @abstractmethod
    def column_moments(self, weights: Array | None, total: float) -> Array:
        """Each column's weighted mean and, as a second row, its sum of squared deviations."""

    @abstractmethod
    def column_squares(self, weights: Array, center: Array) -> Array:
        """Each column's weighted sum of (x - center)^2."""

    @abstractmethod
    def row_norms(self, center: Array, scale: Array) -> Array:
        """The squared norm of (row - center) * scale, for each row."""

    @abstractmethod
    def gram(self, rows: Array, weights: Array, request: GramRequest) -> Array:
        """The upper triangle of Z[rows]' diag(weights) Z[rows], for the request's Z."""

    @abstractmethod
    def take_columns(self, columns: Array, center: Array, scale: Array, single: bool) -> "Columns":
        """A copy of sorted columns, whose centres and scales are given. `single` allows float32."""

    def predictor(self, x: Array, offset: Array | None) -> Array:
        """Z x + offset"""
        t = self.matvec(self.layout.coef(x)) + self.layout.intercept(x)
        return t if offset is None else t + offset

    def sweep(
        self,
        loss: _losses.ScalarLoss,
        x: Array,
        y: Array,
        weights: Array | None,
        offset: Array | None,
    ) -> tuple[Array, Array]:
        """The predictor, and the weighted sums (gradient, excess loss, curvature)."""
        t = self.predictor(x, offset)
        values, slopes, curvatures = weighted(loss.evaluate(t, y), weights)
        return t, np.append(self.transposed(slopes), [values.sum(), curvatures.sum()])

    def matmat(self, W: Array) -> Array:
        """X @ W"""
        return np.column_stack([self.matvec(np.ascontiguousarray(w)) for w in W.T])

    def rmatmat(self, V: Array) -> Array:
        """X' @ V"""
        return np.column_stack([self.rmatvec(np.ascontiguousarray(v)) for v in V.T])

    def to_dense(self) -> Array:
        """These rows as an array, which may be the stored one."""
        return self.gather(np.arange(self.n), np.arange(self.p))

    def gather(self, rows: Array, columns: Array) -> Array:
        """X[rows][:, columns] as an array, for sorted columns."""
        return self.products(rows, columns, np.eye(len(columns))).T

    def products(self, rows: Array, columns: Array, coefs: Array) -> Array:
        """coefs @ X[rows, columns]'"""
        full = np.zeros((self.p, len(coefs)))
        full[columns] = coefs.T
        return self.matmat(full)[rows].T

    def gram_times(self, weights: Array, d: Array) -> Array:
        """Z' diag(weights) Z d"""
        return self.transposed(weights * self.predictor(d, None))

    def transposed(self, values: Array) -> Array:
        """Z' values"""
        return self.layout.pack(self.rmatvec(values), values.sum())

    def shifted(self, origin: Array) -> "Design | None":
        """A copy with `origin` taken from each row, if this storage can make one."""
        return None

    def take_rows(self, rows: Array) -> "Design | None":
        """A copy of those rows, if this storage can make one."""
        return None

    def summed_columns(self, starts: Array) -> Any:
        """The sums of the columns from each start to the next, as any X; None if it cannot."""
        return None

    def diagonal(self) -> Array | None:
        """The diagonal, if X is known to be square and diagonal. One entry may stand for all."""
        return None

    def check_finite(self) -> None:
        if not np.isfinite(self.matvec(np.zeros(self.p))).all():
            raise ValueError("X contains NaN or infinity")

    def entries_by_column(self) -> Array:
        """In how many rows each column is stored."""
        return np.full(self.p, self.n)

    def compiled_columns(self) -> Rows | None:
        """The rows of X', if a sparse X is stored by columns as well."""
        return None

    def compiled_rows(self) -> Rows:
        """The rows as the direct engine and the kernels that sample single rows read them."""
        raise ValueError('this method cannot sample the rows of such an X; use method="auto"')


@dataclass(frozen=True)
class Columns:
    """A copy of some columns of X, whose centred values are (design - center) / scale.

    Each storage does as much of the standardising as it can do for free, and leaves the rest here.
    """

    design: Design
    center: Array
    scale: Array

    def centered(self) -> Array:
        return (self.design.to_dense() - self.center) / self.scale

    def to_csr(self) -> Any:
        """The copy in the columns' own units, with center / scale still to be taken away."""
        X = sp.csr_matrix(self.design.source())
        return sp.csr_matrix((X.data / self.scale[X.indices], X.indices, X.indptr), X.shape)


def weighted(values: Array, weights: Array | None) -> Array:
    if weights is None:
        return values
    return np.where(weights > 0, values, 0) * weights  # a dropped row may overflow
