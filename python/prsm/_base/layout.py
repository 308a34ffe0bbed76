"""Where each kind of variable sits in the solver's vector x."""

from dataclasses import dataclass

import numpy as np

from prsmcore._checks import Array


@dataclass(frozen=True)
class Layout:
    """x is p coefficients, then the intercept, then any auxiliary variables.

    The intercept has its place even in a model without one, where it multiplies a column of zeros.
    The kernels read the same order, and saved warm starts rely on it.
    """

    p: int
    n_auxiliary: int = 0

    @property
    def size(self) -> int:
        return self.p + 1 + self.n_auxiliary

    @property
    def intercept_index(self) -> int:
        return self.p

    @property
    def first_auxiliary(self) -> int:
        return self.p + 1

    def coef(self, x: Array) -> Array:
        """A view, as are `fitted` and `auxiliary`."""
        return x[: self.p]

    def intercept(self, x: Array) -> float:
        return x[self.p]

    def fitted(self, x: Array) -> Array:
        """The coefficients and the intercept: all that the loss depends on."""
        return x[: self.p + 1]

    def auxiliary(self, x: Array) -> Array:
        return x[self.p + 1 :]

    def pack(
        self, coef: Array | float, intercept: float = 0.0, auxiliary: Array | float = 0.0
    ) -> Array:
        x = np.empty(self.size)
        x[: self.p] = coef
        x[self.p] = intercept
        if self.n_auxiliary:
            x[self.p + 1 :] = auxiliary
        return x

    def padded(self, fitted: Array) -> Array:
        """A vector or a square matrix on the fitted variables, with zeros for the others."""
        return np.pad(fitted, (0, self.n_auxiliary)) if self.n_auxiliary else fitted

    def columns_of(self, variables: Array) -> Array:
        """Those of the variables that multiply a column of X."""
        return variables[variables < self.p]

    def variables_of(self, columns: Array) -> Array:
        """The variables of these columns, and the intercept."""
        return np.concatenate([columns, [self.p]])

    def restricted(self, variables: Array) -> "Layout":
        """The layout of x[variables], for sorted variables that include the intercept."""
        p = int(variables.searchsorted(self.p))
        return Layout(p, len(variables) - p - 1)
