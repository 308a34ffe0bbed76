"""What every form of the Hessian offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from prsmcore._checks import Array
from prsmcore._solvers import LinearSolver

from .._model import DataFit, Snapshot, Splitting

DIAGONAL_FLOOR = 1e-4  # of a variable's usual curvature: a sample may have missed its rows
FLATTEST = 1e-30  # the least share of the usual curvature that rho follows a separated fit to
INEXACT_FORCING = 0.1  # where the model or its solves are themselves no better


class HessianSpec:
    """Where a Hessian is taken: at x, on some sorted variables that include the intercept."""

    def __init__(
        self, f: DataFit, x: Array, variables: Array, majorant_weight: float = 0.0
    ) -> None:
        self.f = f
        self.data = f.data
        self.x = x
        self.variables = variables
        self.majorant_weight = majorant_weight
        self.layout = f.layout.restricted(variables)
        self.size = len(variables)
        self.columns = f.layout.columns_of(variables)

    def curvatures(self) -> list[Array]:
        return self.f.curvatures(self.x, self.majorant_weight)

    def diagonal(self) -> Array:
        """From one pass over all the columns."""
        return self.f.hessian_diagonal(self.x, self.majorant_weight)[self.variables]


@dataclass(frozen=True)
class Sample:
    """Which rows make a dense Hessian, and whether their products may be float32."""

    fraction: float = 1.0
    phase: float = 0.0
    single: bool = False


class Hessian(ABC):
    diagonal: Array
    exact = True
    sampled = False
    factored = True  # its solves are cheap and exact
    self_correcting = False  # `update` follows the curvature, so it never goes stale
    is_diagonal = False  # apart from the intercept
    ignores_correlations = False  # a diagonal that stands in for a full matrix

    forcing = 0.03  # how far it pays to reduce the model's residual in one round
    solves_per_factor = 10  # that take as long as one factorization
    max_rho_factor = 1e7  # either way; a factor in double precision keeps nine digits

    @abstractmethod
    def matvec(self, d: Array) -> Array: ...

    @abstractmethod
    def factor(self, splitting: Splitting, rho: Array, floor: Array, S: Any = None) -> LinearSolver:
        """Of H + A' rho A + S, made definite by a sliver of the positive diagonal `floor`."""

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

    def floored_diagonal(self, spec: HessianSpec, scales: Array, snapshot: Snapshot) -> Array:
        """Made positive from the variables' usual curvatures, so that it can give rho its units."""
        share = snapshot.curvature / spec.data.curvature_scale
        usual = scales[spec.variables] * max(share, spec.majorant_weight, FLATTEST)
        return np.where(self.diagonal > 0, np.maximum(self.diagonal, DIAGONAL_FLOOR * usual), usual)
