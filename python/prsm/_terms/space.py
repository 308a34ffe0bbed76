"""What a term acts on."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore import _checks as check
from prsmcore._checks import Array

from .._base.schema import Schema


@dataclass(frozen=True)
class Space:
    """The coefficients, in C order: one for each column of X or sample of a signal, or else a row
    of `outputs` for each."""

    shape: tuple[int, ...]
    outputs: int = 1
    schema: Schema | None = None

    @property
    def columns(self) -> int:
        return prod(self.shape)

    @property
    def size(self) -> int:
        return self.columns * self.outputs

    @property
    def dimensions(self) -> tuple[int, ...]:
        """The shape in which the user sees them."""
        return (*self.shape, self.outputs) if self.outputs > 1 else self.shape

    def of_length(self, length: int) -> "Space":
        return Space((length,), self.outputs)

    def shaped(self, w: Array) -> Array:
        return w.reshape(self.dimensions)

    def flat(self, name: str, values: Array) -> Array:
        """One number for all the coefficients, or a vector with one for each."""
        if not values.ndim or values.shape == (*self.shape, self.outputs):
            return values.ravel() if values.ndim else values
        values = values.ravel() if values.shape == self.shape else values
        return check.flat(name, values, self.columns).repeat(self.outputs)

    def select(self, name: str, columns: Any) -> Array:
        """Indices of columns, from indices, names, a slice or a mask."""
        if has_names(columns):
            each = [columns] if isinstance(columns, str) else columns
            return np.concatenate([self._named(name, column) for column in each])
        if isinstance(columns, slice):
            return np.arange(self.columns)[columns]
        columns = np.atleast_1d(columns)
        if columns.dtype == bool:
            return np.flatnonzero(Space(self.shape).flat(f"the mask of {name}", columns))
        return check.indices(name, columns, self.columns)

    def _named(self, name: str, column: Any) -> Array:
        if not isinstance(column, str):
            return check.indices(name, [column], self.columns)
        if self.schema is None:
            raise ValueError(
                f"{name} names {column!r}, but there is no column of that name here: names need a "
                "table as X, and cannot stand inside `on` or `through`"
            )
        return self.schema.columns(str(column))

    def entries(self, columns: Array) -> Array:
        """The coefficients of those columns."""
        return (columns[:, None] * self.outputs + np.arange(self.outputs)).ravel()

    def operator(self, name: str, A: Any) -> Any:
        """A term's matrix, which acts on each output alone."""
        if A.shape[1] != self.columns:
            raise ValueError(
                f"{name} has {A.shape[1]} columns, but acts on {self.columns} coefficients"
            )
        if self.outputs == 1:
            return A
        return sp.csr_matrix(sp.kron(A.tocsr(), sp.identity(self.outputs), "csr")).sorted_indices()


def has_names(columns: Any) -> bool:
    if getattr(columns, "dtype", np.dtype(object)).kind in "biu":
        return False
    return np.iterable(columns) and (
        isinstance(columns, str) or any(isinstance(column, str) for column in columns)
    )
