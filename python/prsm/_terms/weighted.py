"""What the built-in terms with a strength share."""

import copy
from typing import Any

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array

from .base import Penalty
from .labels import Labels, labelled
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


class Centered(Weighted):
    """A term that may shrink towards another point than zero."""

    center: Array | None = None
    _center_labels: Labels | None = None

    def __init__(self, strength: float, center: Any) -> None:
        super().__init__(strength)
        if center is not None:
            center, self._center_labels = labelled(center)
            self.center = check.finite(
                "center", np.array(check.real_array("center", center), float)
            )

    def _center(self, space: Space) -> Array | None:
        if self.center is None:
            return None
        name = f"the center of {type(self).__name__}"
        center = space.arranged(name, self.center, self._center_labels, 0)
        return np.broadcast_to(center, space.size) if center.any() else None
