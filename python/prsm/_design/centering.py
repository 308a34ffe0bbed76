"""Centres the columns of X without changing or copying them."""

import numpy as np

from prsmcore._checks import Array

from .._base.layout import Layout


class Centering:
    """Maps between the variables of Z = [X - center, 1] and the user's, which multiply [X, 1].

    The solver's intercept is thus the prediction at the centre. In a model without an intercept,
    the centre is zero and Z's last column is too.
    """

    def __init__(self, center: Array, intercept: bool) -> None:
        self.center = center
        self.intercept = intercept
        self.layout = Layout(len(center))

    def to_user(self, x: Array) -> Array:
        index = self.layout.intercept_index
        user = self.layout.fitted(x).copy()
        shift = self.center @ self.layout.coef(user)
        user[index] = user[index] - shift if self.intercept else 0
        return user

    def user_intercepts(self, coefs: Array, intercepts: Array) -> Array:
        """The intercepts that `to_user` would give, for several points."""
        return intercepts - coefs @ self.center if self.intercept else np.zeros(len(coefs))

    def intercept_at_center(self, coef: Array, intercept: float) -> float:
        return intercept + self.center @ coef if self.intercept else 0

    def centered_sums(self, sums: Array) -> Array:
        """Z' v from [X, 1]' v, in place."""
        index = self.layout.intercept_index
        sums = self.layout.fitted(sums)
        if self.intercept:
            coef = self.layout.coef(sums)
            coef -= self.center * sums[index]
        else:
            sums[index] = 0
        return sums
