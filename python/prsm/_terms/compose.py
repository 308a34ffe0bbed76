"""Any term on some of the coefficients, or on a linear map of them."""

import copy
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore import _checks as check
from prsmcore._checks import Array

from .._base.matrices import identity, operator
from .._base.schema import Schema
from .base import Penalty, Piece
from .functions import Separable
from .space import Space, has_names


class Composed(Penalty):
    """A path treats it as it treats the term inside."""

    def __init__(self, term: Penalty) -> None:
        self.term = term
        self._reaches_zero = term._reaches_zero

    def _inner_value(self, w: Array, space: Space) -> float:
        return (
            self.term._value(w, space)
            if type(self.term).value is Penalty.value
            else (self.term.value(space.shaped(w)))
        )

    def _path_strength(self) -> float | None:
        return self.term._path_strength()

    def _has_strength(self) -> bool:
        return self.term._has_strength()

    def _with_strength(self, strength: float) -> Penalty:
        composed = copy.copy(self)
        composed.term = self.term._with_strength(strength)
        return composed


class On(Composed):
    def __init__(self, term: Penalty, columns: Any) -> None:
        super().__init__(term)
        self.columns = copy.deepcopy(columns)

    def __repr__(self) -> str:
        return f"{self.term!r}.on({repr(self.columns) if isinstance(self.columns, str) else '...'})"

    def _chosen(self, space: Space) -> Array:
        columns = space.select("columns", self.columns)
        if not len(columns) or len(np.unique(columns)) < len(columns):
            raise ValueError(f"the columns of {self!r} must not be empty, and none may repeat")
        return columns

    def _value(self, w: Array, space: Space) -> float:
        columns = self._chosen(space)
        return self._inner_value(w[space.entries(columns)], space.of_length(len(columns)))

    def _as_piece(self, space: Space) -> Piece:
        columns = self._chosen(space)
        if self.term._runs_along_axes and space.schema and has_names(self.columns):
            _check_order(self, space.schema, np.atleast_1d(self.columns).tolist())
        piece = self.term._as_piece(space.of_length(len(columns)))
        columns = space.entries(columns)
        if not piece.on_each_entry:
            return _after(piece, identity(space.size, space.size)[columns], None)
        table = Separable.of(space.size).table.copy()
        table[:, columns] = piece.function.brief
        center = None if piece.center is None else np.bincount(columns, piece.center, space.size)
        return replace(piece, function=Separable(table), center=center)


def _check_order(term: Penalty, schema: Schema, names: list[str]) -> None:
    if len(names) == 1 and names[0] in schema.numeric:
        raise ValueError(
            f"{term!r} has nothing to fuse: column {names[0]!r} is one number. For a coefficient "
            'at each of its values, make it categorical, as by .astype("category")'
        )
    for name in set(names).intersection(schema.alphabetical):
        warnings.warn(
            f"column {name!r} is text, so its levels are fused in alphabetical order; make it a "
            "categorical with the order that you mean",
            stacklevel=2,
        )


class Through(Composed):
    def __init__(self, term: Penalty, A: Any, b: Any) -> None:
        super().__init__(term)
        self.A = operator("A", A)
        m = self.A.shape[0]
        if not m:
            raise ValueError("A must have rows")
        self.b = check.floats("b", b).reshape(np.shape(b)).copy()
        if self.b.ndim:
            check.per_row("b", self.b, m, True)

    def __repr__(self) -> str:
        return f"{self.term!r}.through(...)"

    def _value(self, w: Array, space: Space) -> float:
        A, b, image = self._parts(space)
        return self._inner_value(A @ w - b, image)

    def _as_piece(self, space: Space) -> Piece:
        A, b, image = self._parts(space)
        return _after(self.term._as_piece(image), A, b if b.any() else None)

    def _parts(self, space: Space) -> tuple[Any, Array, Space]:
        image = space.of_length(self.A.shape[0])
        return space.operator("A", self.A), np.full(image.size, image.flat("b", self.b)), image


def _after(piece: Piece, A: Any, b: Array | None) -> Piece:
    """The piece at A w - b."""
    if piece.matrix is not None:
        b = None if b is None else piece.operator @ b
        A = sp.csr_matrix(piece.operator @ A)
        A.sum_duplicates()
        A.eliminate_zeros()
    if piece.center is not None:
        b = piece.center if b is None else piece.center + b
    return replace(piece, matrix=A, center=b)


def rescaled(piece: Piece, units: Array) -> Piece:
    """The piece at units * w. A centre of the coefficients themselves stays where it is."""
    if not piece.on_each_entry or piece.concavity:
        return _after(piece, sp.diags(units, format="csr"), None)
    table = piece.function.table.copy()  # type: ignore[union-attr]
    table[:2] *= units, units * units
    return replace(piece, function=Separable(table))
