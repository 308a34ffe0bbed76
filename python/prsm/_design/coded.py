"""X as numbers beside the codes of factors. The kernels read its rows as sparse ones."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore import _rows
from prsmcore._checks import Array
from prsmcore._rows import Coded, Rows, readable

from .base import Design, register
from .compiled import CompiledDesign
from .sparse import PAIR_COST, SparseDesign

ENTRY_COST = 40  # a code is short, and has no value to read


@register
class CodedDesign(SparseDesign):
    prices = (ENTRY_COST, PAIR_COST)
    matmat, rmatmat, products = Design.matmat, Design.rmatmat, CompiledDesign.products  # type: ignore[assignment]

    @staticmethod
    def accepts(X: Any) -> bool:
        return isinstance(X, Coded)

    @classmethod
    def read(cls, X: Any) -> "CodedDesign":
        return cls(Rows(X if readable(X) else X.copy()))

    def to_csr(self) -> Any:
        return sp.csr_matrix(_rows.select(self.rows, np.arange(self.p)), (self.n, self.p))

    def take_rows(self, rows: Array) -> "SparseDesign":
        return self.read(self.source().take(rows))

    def shifted(self, origin: Array) -> "SparseDesign":
        X = self.source()
        width = X.numbers.shape[1]
        if sp.issparse(X.numbers) or origin[width:].any():
            return super().shifted(origin)
        return self.read(X._replace(numbers=X.numbers - origin[:width]))

    def diagonal(self) -> Array | None:
        return None
