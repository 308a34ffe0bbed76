"""The Gram matrices of a tall X, which the direct engine asks for now and then."""

from collections.abc import Callable
from typing import Any

import numpy as np

from prsmcore._checks import Array

from ..._design import Block
from ..._hessians import HessianPolicy, HessianSpec
from ..._model import DataFit, SharedGram
from ..._model.shared_gram import ROUNDING_FACTOR


class ExactGram:
    """Forms the Gram matrix of all the columns, under the squared loss."""

    def __init__(self, f: DataFit, shared: SharedGram | None) -> None:
        self.f = f
        self.shared = shared if shared and shared.serves(f.data) else None
        self.looseness = ROUNDING_FACTOR if self.shared else 1

    def form(self, row_weights: Array, variables: Array) -> tuple[Array, bool]:
        f = self.f
        if self.shared:
            return self.shared.of(f.data, f.budget), True
        return f.gram(Block.sample_weights, f.layout.columns_of(variables), 1.0, 0.0, False), True


class SampledGrams:
    """Forms Gram matrices from as many rows as the splitting engine draws."""

    def __init__(self, f: DataFit, seed: int | None) -> None:
        self.f = f
        self.policy = HessianPolicy.for_newton(np.random.default_rng(seed).random)
        everything = HessianSpec(f, Block.sample_weights, np.arange(f.layout.size))
        self.cost = self.policy.sample_cost(everything)[1]

    def form(
        self, row_weights: Array, variables: Array, kind: Callable[[Array], Any] = np.asarray
    ) -> tuple[Array, bool]:
        """The matrix, and whether it is exact. The fit takes a block's weights as that kind."""
        spec = HessianSpec(self.f, lambda block: kind(row_weights[block.rows]), variables)
        self.hessian = self.policy.dense(spec)
        return self.hessian.H, self.hessian.exact

    def ask_for_more(self) -> None:
        self.policy.ask_for_more(self.hessian)
