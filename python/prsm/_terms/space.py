"""What a term acts on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore import _checks as check
from prsmcore._checks import Array

from .._base.matrices import identity, widened
from .._base.schema import Schema
from .labels import Labels, labelled
from .lattice import Lattice


@dataclass(frozen=True)
class Space:
    """The coefficients, in C order: one for each column of X or sample of a signal, or else a row
    of `outputs` for each."""

    shape: tuple[int, ...]
    outputs: int = 1
    schema: Schema | None = None
    within: "tuple[Space, Array] | None" = None  # the space of which it has some columns, and those

    @staticmethod
    def of_labels(length: int, outputs: int, labels: Labels | None) -> "Space":
        """A space whose columns have those labels, as the rows of a labelled matrix do."""
        names = [str(label) for label in labels[0]] if labels else []
        distinct = len(set(names)) == length
        return Space((length,), outputs, Schema(names, {}, []) if distinct else None)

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

    def part(self, columns: Array) -> "Space":
        return Space((len(columns),), self.outputs, within=(self, columns))

    def shaped(self, w: Array) -> Array:
        return w.reshape(self.dimensions)

    def flat(self, name: str, values: Array) -> Array:
        """One number for all the coefficients, or a vector with one for each."""
        if not values.ndim or values.shape == (*self.shape, self.outputs):
            return values.ravel() if values.ndim else values
        values = values.ravel() if values.shape == self.shape else values
        return check.flat(name, values, self.columns).repeat(self.outputs)

    def arranged(self, name: str, values: Array, labels: Labels | None, default: float) -> Array:
        """As `flat`, but by label. A column that a dict leaves out gets the default."""
        sources = self._sources(name, labels)
        if sources is not None:
            values = np.concatenate([values, np.full((1, *values.shape[1:]), default)])[sources]
        return self.flat(name, values)

    def _sources(self, name: str, labels: Labels | None) -> Array | None:
        """The place of each column's label, or -1 if it has none. None if they go by position."""
        sources = labels and self._matched(name, *labels)
        if labels and sources is not None and not labels[1] and sources.min() < 0:
            raise ValueError(
                f"{name} lacks {self._name_of(int(sources.argmin()))} among its labels"
            )
        return sources

    def _name_of(self, column: int) -> str:
        if self.within:
            return self.within[0]._name_of(self.within[1][column])
        return repr(self.schema.names[column]) if self.schema else str(column)

    def _matched(self, name: str, labels: list[Any], is_dict: bool) -> Array | None:
        if self.within:
            whole, columns = self.within
            sources = whole._matched(name, labels, is_dict)
            return None if sources is None else sources[columns]
        if self.schema:
            return self.schema.sources(name, labels, is_dict)
        if is_dict:
            raise ValueError(f"{name} is a dict, whose keys need a table as X; pass an array")
        return None

    def select(self, name: str, columns: Any) -> Array:
        """Indices of columns, from indices, names, a slice or a mask."""
        if has_names(columns):
            each = [columns] if isinstance(columns, str) else columns
            return np.concatenate([self._named(name, column) for column in each])
        if isinstance(columns, slice):
            return np.arange(self.columns)[columns]
        labels, columns = labelled(columns)[1], np.atleast_1d(columns)
        if columns.dtype == bool:
            single = replace(self, outputs=1)
            return np.flatnonzero(single.arranged(f"the mask of {name}", columns, labels, False))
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

    def differences(self, name: str, order: int, axes: Sequence[int] | None = None) -> Any:
        """The differences between neighbours, along those axes of a signal or sides of a cross.
        The bin of missing values has no neighbour."""
        sides, runs, (schema, columns) = self.shape, self.shape, self._in_the_table()
        if schema and schema.stated:
            own = schema.feature_at(columns)
            if own and len(own) > 1:
                sides, runs = zip(*((side.width, side.run) for side in own))
                axes = [k for k, side in enumerate(own) if side.ordered] if axes is None else axes
                if not axes:
                    raise ValueError(
                        f"{name} has no side of the cross to run along; make a categorical "
                        "ordered, as by .cat.as_ordered()"
                    )
            elif not (kept := ~np.isin(columns, schema.missing_bins())).all():
                chain = Space((int(kept.sum()),)).differences(name, order, axes).tocsr()
                return self.operator(name, chain @ identity(len(kept), len(kept))[kept])
        for axis in (axis for axis in axes or () if not -len(sides) <= axis < len(sides)):
            raise ValueError(f"{name} has the axis {axis}, but acts on the shape {sides}")
        if axes is not None:
            chosen = {axis % len(sides) for axis in axes}
            runs = tuple(run * (k in chosen) for k, run in enumerate(runs))
        return self.operator(name, Lattice(sides, order, runs))

    def _in_the_table(self) -> tuple[Schema | None, Any]:
        """The table's schema, if there is one, and which of its columns these are."""
        if not self.within:
            return self.schema, self.schema and np.arange(self.columns)
        schema, columns = self.within[0]._in_the_table()
        return schema, schema and columns[self.within[1]]

    def operator(self, name: str, A: Any, labels: Labels | None = None) -> Any:
        """A term's matrix, with those labels on its columns. It acts on each output alone."""
        if (sources := self._sources(name, labels)) is not None:
            A = widened(A, A.shape[1] + 1)[:, sources].sorted_indices()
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
