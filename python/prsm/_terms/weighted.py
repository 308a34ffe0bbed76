"""What the built-in terms with a strength share."""

import copy
from typing import Any

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array

from .base import Penalty
from .functions import Separable
from .labels import Labels, labelled
from .piece import Piece
from .space import Space


class Weighted(Penalty):
    """A built-in term with a strength."""

    _reaches_zero = True

    def __init__(self, strength: float) -> None:
        self.strength = check.number("strength", strength)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.strength:g})"

    def _value(self, w: Array, space: Space) -> float:
        piece = self._as_piece(space)
        return piece.function.value(piece.image(w))

    def _path_strength(self) -> float:
        return self.strength

    def _has_strength(self) -> bool:
        return True

    def _with_strength(self, strength: float) -> Penalty:
        term = copy.copy(self)
        term.strength = strength
        return term


class Entrywise(Weighted):
    """A sum over the coefficients, each with its weight, that may shrink towards a centre."""

    center: Array | None = None
    weights: Array | None = None
    _center_labels: Labels | None = None
    _labels: Labels | None = None

    def __init__(self, strength: float, weights: Any, center: Any) -> None:
        super().__init__(strength)
        if center is not None:
            center, self._center_labels = labelled(center)
            self.center = check.finite(
                "center", np.array(check.real_array("center", center), float)
            )
        if weights is not None:
            weights, self._labels = labelled(weights)
            self.weights = np.array(check.real_array("weights", weights), float)
            check.weights("weights", np.where(self.weights == np.inf, 1, self.weights).ravel())

    def _value(self, w: Array, space: Space) -> float:
        piece = self._as_piece(space)
        z = piece.image(w)
        return piece.function.value(z) if (piece.function.project(z) == z).all() else np.inf

    def _piece(self, space: Space, kind: str) -> Piece:
        """`kind` is "l1" or "ridge". An infinite weight is a bound, which no strength scales."""
        entries: dict[str, Any] = {kind: self.strength}
        if self.weights is not None:
            name = f"the weights of {type(self).__name__}"
            weights = space.arranged(name, self.weights, self._labels, 1)
            held = np.isinf(weights)
            entries = {kind: self.strength * np.where(held, 1, weights)}
            if held.any():
                entries |= {"lower": np.where(held, 0, -np.inf), "upper": np.where(held, 0, np.inf)}
        return Piece(Separable.of(space.size, **entries), center=self._center(space))

    def _center(self, space: Space) -> Array | None:
        if self.center is None:
            return None
        name = f"the center of {type(self).__name__}"
        center = space.arranged(name, self.center, self._center_labels, 0)
        return np.broadcast_to(center, space.size) if center.any() else None
