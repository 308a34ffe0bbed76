"""Any term on some of the coefficients, or on a linear map of them."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore import _checks as check
from prsmcore._checks import Array

from .._base.matrices import identity, operator
from .base import Penalty, Piece
from .functions import Separable
from .space import Space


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

    def _with_strength(self, strength: float) -> Penalty:
        composed = copy.copy(self)
        composed.term = self.term._with_strength(strength)
        return composed


class On(Composed):
    def __init__(self, term: Penalty, columns: Any) -> None:
        super().__init__(term)
        self.columns = copy.deepcopy(columns)

    def __repr__(self) -> str:
        return f"{self.term!r}.on(...)"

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
        piece = self.term._as_piece(space.of_length(len(columns)))
        columns = space.entries(columns)
        if not piece.on_each_entry:
            return _after(piece, identity(space.size, space.size)[columns], None)
        table = Separable.of(space.size).table.copy()
        table[:, columns] = piece.function.brief
        center = None if piece.center is None else np.bincount(columns, piece.center, space.size)
        return replace(piece, function=Separable(table), center=center)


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
