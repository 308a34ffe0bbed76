"""What every form of the Hessian offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from prsmcore._base import LinearSolver
from prsmcore._checks import Array

from .._model import DataFit, Splitting
from .._model.row_values import RowWeights

DIAGONAL_FLOOR = 1e-4  # of a variable's usual curvature: a sample may have missed its rows
FLATTEST = 1e-30  # the least share of the usual curvature that rho follows a separated fit to
INEXACT_FORCING = 0.1  # where the model or its solves are themselves no better


class HessianSpec:
    """A Gram matrix of weighted rows, on some sorted variables that include the intercept."""

    def __init__(self, f: DataFit, weights: RowWeights, variables: Array) -> None:
        self.f = f
        self.data = f.data
        self.weights = weights
        self.variables = variables
        self.layout = f.layout.restricted(variables)
        self.size = len(variables)
        self.columns = f.layout.columns_of(variables)

    def row_weights(self) -> list[Array]:
        return self.f.row_weights(self.weights)

    def diagonal(self) -> Array:
        """The Hessian's diagonal, from one pass over all the columns."""
        return self.f.gram_diagonal(self.weights)[self.variables]

    def shiftable(self) -> Array:
        """The places of the columns that are here in every class, whose shift softmax ignores."""
        lines = self.columns // self.data.outputs
        whole = np.bincount(lines)[lines] == self.data.outputs
        return np.flatnonzero(whole & self.data.loss.couples)

    def spread(self, d: Array) -> Array:
        """A vector on these variables, with zeros for the others."""
        full = np.zeros(self.f.layout.size)
        full[self.variables] = d
        return full


@dataclass(frozen=True)
class Sample:
    """Which rows make a dense Hessian, and whether their products may be float32."""

    fraction: float = 1.0
    phase: float = 0.0
    single: bool = False


class Hessian(ABC):
    diagonal: Array
    R: Array | None = None  # for which H = R'R, where the form has one
    exact = True
    sampled = False
    factored = True  # its solves are cheap and exact
    self_correcting = False  # `update` follows the curvature, so it never goes stale
    ignores_correlations = False  # a diagonal that stands in for a full matrix

    forcing = 0.03  # how far it pays to reduce the model's residual in one round
    solves_per_factor = 10  # that take as long as one factorization
    max_rho_factor = 1e7  # either way; a factor in double precision keeps nine digits
    least_rho_factor = 1e-4  # below this, a wide model with too many free variables overshoots

    @abstractmethod
    def matvec(self, d: Array) -> Array: ...

    @abstractmethod
    def factor(self, splitting: Splitting, rho: Array, floor: Array, S: Any = None) -> LinearSolver:
        """A solver of H + A' rho A + S, made definite by a sliver of the positive `floor`."""

    def update(self, step: Array, gradient_change: Array) -> bool:
        """Takes in an observed change of the gradient, if this form can. Says whether it did."""
        return False

    def inflate(self, factor: float) -> None:
        """Multiplies H, to shorten the steps that it preconditions."""
        raise NotImplementedError

    @property
    def wasteful(self) -> bool:
        """Whether a factorization would by now have been cheaper."""
        return False

    @property
    def rho_limits(self) -> tuple[float, float]:
        """How far the factor of a linear row may fall, and that of an active row may rise."""
        return max(self.least_rho_factor, 1 / self.max_rho_factor), self.max_rho_factor

    def floored_diagonal(self, usual: Array, share: float) -> Array:
        """Made positive, so that it can give rho its units, from the variables' usual curvatures
        and the share of them that the loss has now."""
        usual = usual * max(share, FLATTEST)
        return np.where(self.diagonal > 0, np.maximum(self.diagonal, DIAGONAL_FLOOR * usual), usual)
