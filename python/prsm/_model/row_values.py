"""Numbers with one value for each row of X. Each is a recipe that a block follows where it lives.

Here x and steps are the user's (coefficients, intercept), which multiply the uncentred rows.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from prsmcore import _losses
from prsmcore._checks import Array

from .._design import Block
from .._losses import BaseLoss

RowWeights = Callable[[Block], Array]  # of a Gram matrix, the sample weights included


@dataclass(frozen=True)
class Curvatures:
    """The weights of the loss's Hessian, mixed with ones that still hold far from x."""

    loss: BaseLoss
    x: Array
    majorant_weight: float

    def __call__(self, block: Block) -> Array:
        def compute() -> Array:
            t = block.predictor(self.x)
            return block.weighted(self.loss.curvatures(t, block.y, self.majorant_weight))

        key = self.x.tobytes() + b"%r" % self.majorant_weight + self.loss.cache_key
        return block.cached("curvatures", key, compute)


@dataclass(frozen=True)
class PredictedSlopes:
    """l'(t) + l''(t) Z step, for the predictor t at x: the slopes after a Newton step."""

    loss: BaseLoss
    x: Array
    step: Array

    def __call__(self, block: Block) -> Array:
        def compute() -> Array:
            t, moves = block.predictor(self.x), _moves(block, self.step)
            return _losses.predicted_slopes(self.loss.kernel, t, block.y, moves)

        return block.cached(
            "slopes", self.x.tobytes() + self.step.tobytes() + self.loss.cache_key, compute
        )


@dataclass(frozen=True)
class KeptSlopes:
    """A theta that a method keeps for all the rows. A step moves each by its predictor's change
    times its room."""

    loss: BaseLoss
    theta: Array
    cap: float  # on the rooms
    gap: float  # about what its distance from the slopes adds to the gap
    step: Array | None = None

    def _rooms(self, block: Block) -> Array:
        theta = np.ascontiguousarray(self.theta[block.rows])
        return _losses.rooms(self.loss.kernel, theta, 1, block.y, self.cap)

    def weights(self, block: Block) -> Array:
        """Those of the Hessian by which such a step changes Z' theta."""
        return block.weighted(self._rooms(block))

    def __call__(self, block: Block) -> Array:
        theta = np.ascontiguousarray(self.theta[block.rows])
        return theta if self.step is None else theta + _moves(block, self.step) * self._rooms(block)


def _moves(block: Block, step: Array) -> Array:
    """The change of each row's predictor."""
    design = block.design
    if np.count_nonzero(design.layout.coef(step)):
        return block.cached("moves", step.tobytes(), lambda: design.predictor(step, None))
    return np.full(design.n, design.layout.intercept(step))


@dataclass(frozen=True)
class SquaredRooms:
    """The weights of the metric in which a proof moves scaling * theta: (share * room)^2."""

    loss: BaseLoss
    theta: Callable[[Block], Array]
    scaling: float
    cap: float  # on a row's room
    total: float  # of the sample weights, by which a Gram matrix is divided

    def __call__(self, block: Block) -> Array:
        rooms = _losses.rooms(self.loss.kernel, self.theta(block), self.scaling, block.y, self.cap)
        moves = block.weighted(rooms)
        return moves * (moves / self.total)


@dataclass(frozen=True)
class AnchoredRows:
    """The rows that no ray may move: all but those that x has sent far along a falling loss."""

    loss: BaseLoss
    x: Array
    negligible: float  # a loss

    def __call__(self, block: Block) -> Array:
        excess, _, _ = self.loss.kernel.evaluate(block.predictor(self.x), block.y)
        falls = _losses.descent_signs(self.loss.kernel, block.y) != 0
        return block.weighted(1.0 - (falls & (excess < self.negligible)))
