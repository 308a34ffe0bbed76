"""What every term reduces to: a function of a linear map of the coefficients."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore._checks import Array

from .functions import Function, Separable


@dataclass(frozen=True)
class Piece:
    """function(operator @ w - center), where None stands for the identity and for zero.

    A latent piece's function takes new variables v instead, and parts' v is that argument.
    """

    function: Function
    matrix: Any = None  # a CSR matrix, or a `Lattice` that can become one
    center: Array | None = None
    parts: Any = None
    concavity: Any = None  # bends the L1 term that `function` is; see `Concave`
    linear: bool = False  # the term is its one row's value, and `function` is zero

    @property
    def operator(self) -> Any:
        return None if self.matrix is None else self.matrix.tocsr()

    @property
    def latent(self) -> bool:
        return self.parts is not None

    @property
    def on_each_entry(self) -> bool:
        return self.matrix is None and self.function.brief is not None

    @property
    def entrywise(self) -> bool:
        """Whether it can be merged with others of its kind."""
        return self.on_each_entry and self.center is None

    def weakest_pull(self) -> float:
        """About the least force that one of its rows can put on a coefficient; infinite if none."""
        radii = self.function.dual_radius()
        sizes = np.ones(1)
        if sp.issparse(self.matrix) and self.matrix.nnz:
            sizes = abs(self.matrix).max(axis=1).toarray()
        return float(radii[radii > 0].min(initial=np.inf) * sizes[sizes > 0].min(initial=np.inf))

    def scaled(self, factor: float) -> "Piece":
        return replace(self, function=self.function.scaled(factor))

    def image(self, w: Array) -> Array:
        z = w if self.matrix is None else self.matrix @ w
        return z if self.center is None else z - self.center

    def through(self, A: Any, b: Array | None = None) -> "Piece":
        """The piece at A w - b."""
        if self.matrix is not None:
            b = None if b is None else self.operator @ b
            A = sp.csr_matrix(self.operator @ A)
            A.sum_duplicates()
            A.eliminate_zeros()
        if self.center is not None:
            b = self.center if b is None else self.center + b
        return replace(self, matrix=A, center=b if b is not None and b.any() else None)

    def rescaled(self, units: Array) -> "Piece":
        """The piece at units * w. A centre of the coefficients themselves stays where it is."""
        if not self.on_each_entry or self.concavity:
            return self.through(sp.diags(units, format="csr"))
        table = self.function.table.copy()  # type: ignore[union-attr]
        table[:2] *= units, units * units
        return replace(self, function=Separable(table))
