"""The loss's sums over one block of rows. They run where the block lives.

Here x and d are the user's (coefficients, intercept), which multiply the uncentred rows.
"""

import numpy as np

from prsmcore._checks import Array

from .._design import Block, GramRequest
from .._losses import Loss


def sweep(block: Block, loss: Loss, x: Array) -> Array:
    """The gradient, the loss and the total curvature, end to end."""
    return block.sweep(loss.kernel, x)


def losses(block: Block, loss: Loss, points: list[Array]) -> Array:
    """The total weight, and then the total loss at each point."""
    weight = block.weighted(np.ones(block.design.n)).sum()
    return np.array([weight, *(sweep(block, loss, x)[-2] for x in points)])


def curvatures(block: Block, loss: Loss, x: Array, majorant_weight: float) -> Array:
    def compute() -> Array:
        return block.weighted(loss.curvatures(block.predictor(x), block.y, majorant_weight))

    return block.cached("curvatures", x.tobytes() + b"%r" % majorant_weight, compute)


def hessian_times(block: Block, loss: Loss, x: Array, majorant_weight: float, d: Array) -> Array:
    return block.design.gram_times(curvatures(block, loss, x, majorant_weight), d)


def hessian_diagonal(
    block: Block, loss: Loss, x: Array, majorant_weight: float, center: Array
) -> Array:
    h = curvatures(block, loss, x, majorant_weight)
    return block.design.layout.pack(block.design.column_squares(h, center), h.sum())


def hessian(
    block: Block, loss: Loss, x: Array, majorant_weight: float, request: GramRequest
) -> Array:
    return block.gram(curvatures(block, loss, x, majorant_weight), request)


def conjugate(block: Block, loss: Loss, x: Array, d: Array, scaling: float) -> float:
    """The loss's conjugate at the dual point scaling * (l'(t) + l''(t) Z d)."""
    design = block.design
    if design.layout.coef(d).any():
        moves = design.predictor(d, None)
    else:
        moves = np.full(design.n, design.layout.intercept(d))
    theta = loss.slopes(block.predictor(x), block.y, moves)
    theta *= scaling
    values = loss.conjugates(theta, block.y)
    if block.offset is not None:
        values -= theta * block.offset
    return float(block.weighted(values).sum())


def null_slope(block: Block, loss: Loss, intercept: float) -> float:
    """The loss's derivative in the intercept, with every coefficient zero."""
    t = np.full(block.design.n, intercept) + (0 if block.offset is None else block.offset)
    return float(block.weighted(loss.slopes(t, block.y)).sum())


def misclassified(block: Block, x: Array) -> float:
    """The weight of the rows that x, without their offsets, puts on the wrong side."""
    t = block.predictor(x) - (0 if block.offset is None else block.offset)
    return float(block.weighted(1.0 * (block.y * t <= 0)).sum())
