"""How much of the deviance each fit of a path explains, from its objective and its penalty."""

from typing import NamedTuple

import numpy as np

from prsmcore._checks import Array

from .._model import Model
from .._terms import Piece
from .result import Result


def penalty_value(pieces: list[Piece], on_x2: bool, result: Result) -> float:
    """Of all but the linear terms, in the solver's units."""
    w, total = result.x2 if on_x2 else result.coef.ravel(), 0.0
    for k, piece in enumerate(pieces):
        function = piece.function
        z = result.splits[k] if piece.latent or not function.has_conjugate else piece.image(w)
        if piece.concavity:
            total += piece.concavity._tangent(np.abs(z), function.dual_radius())[0].sum()
        else:
            total += function.value(z)
    return float(total)


class Explained(NamedTuple):
    """It holds no rows, so a path may keep it until the shares are asked for."""

    pieces: list[Piece]  # at strength 1
    on_x2: bool
    unit: float
    least_loss: float
    null_loss: float  # the excess of the fit with no coefficients

    @classmethod
    def of(cls, unit: Model, null_loss: float) -> "Explained":
        return cls(
            unit.pieces, unit.paper_form is not None, unit.unit, unit.data.least_loss, null_loss
        )

    def shares(self, strengths: Array, results: list[Result]) -> Array:
        losses = np.array([*map(self._loss, strengths.tolist(), results)])
        return 1 - losses / (self.null_loss or np.nan)

    def _loss(self, strength: float, result: Result) -> float:
        w = result.x2 if self.on_x2 else result.coef.ravel()
        linear = sum(piece.image(w)[0] for piece in self.pieces if piece.linear)
        pieces = [] if result._is_refit else [piece.scaled(strength) for piece in self.pieces]
        penalty = penalty_value(pieces, self.on_x2, result)
        return (result.objective - linear) / self.unit - penalty - self.least_loss
