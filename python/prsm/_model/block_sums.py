"""The loss's sums over one block of rows. They run where the block lives.

Here x and d are the user's (coefficients, intercept), which multiply the uncentred rows.
"""

from collections.abc import Callable

import numpy as np

from prsmcore import _losses, _rows
from prsmcore._checks import Array

from .._design import Block, GramRequest
from .._design.block import Triangle
from .._losses import BaseLoss
from .row_values import RowWeights, SquaredRooms

TILE_ENTRIES = 200_000  # of some rows and their predictors: large beside a call, small in memory


def sweep(block: Block, loss: BaseLoss, x: Array) -> Array:
    """The gradient, the excess loss and the total curvature, end to end."""
    return block.sweep(loss.kernel, x)


def losses(block: Block, loss: BaseLoss, columns: Array, coefs: Array, intercepts: Array) -> Array:
    """The total weight, and then the total excess loss of each fit, given on those columns."""
    weights = block.sample_weights()
    kept = np.flatnonzero(weights)
    height = 1 + int(TILE_ENTRIES / (block.design.cost.row_entries(len(columns)) + len(coefs)))
    sums = np.zeros(len(coefs))
    for start in range(0, len(kept), height):
        rows = kept[start : start + height]
        t = np.ascontiguousarray(block.design.products(rows, columns, coefs))
        offset = None if block.offset is None else block.offset[rows]
        sums += _rows.losses(loss.kernel, t, intercepts, block.y[rows], weights[rows], offset)
    return np.append(weights.sum(), sums)


def exact_loss(block: Block, loss: BaseLoss, x: Array, shift: float = 0.0) -> float:
    """The total loss alone, with that shift added to every predictor."""
    t = block.predictor(x) + shift if shift else block.predictor(x)
    return float(block.weighted(loss.kernel.values(t, block.y)).sum())


def least_loss(block: Block, loss: BaseLoss) -> float:
    return -float(block.weighted(loss.conjugates(np.zeros(block.design.n), block.y)).sum())


def null_slope(block: Block, loss: BaseLoss, intercept: float) -> float:
    """The loss's derivative in the intercept, with every coefficient zero."""
    t = np.full(block.design.n, intercept) + (0 if block.offset is None else block.offset)
    return float(block.weighted(loss.slopes(t, block.y)).sum())


# Z' diag(weights) Z, in its several forms


def row_weights(block: Block, weights: RowWeights) -> Array:
    return weights(block)


def total_weight(block: Block, weights: RowWeights) -> float:
    return float(weights(block).sum())


def gram_times(block: Block, weights: RowWeights, d: Array) -> Array:
    return block.design.gram_times(weights(block), d)


def gram_form(block: Block, weights: RowWeights, d: Array) -> float:
    return float(weights(block) @ block.design.predictor(d, None) ** 2)


def gram_diagonal(block: Block, weights: RowWeights, center: Array) -> Array:
    h = weights(block)
    return block.design.layout.pack(block.design.column_squares(h, center), h.sum())


def gram(block: Block, weights: RowWeights, request: GramRequest) -> Array:
    return block.gram(weights(block), request)


def triangle(block: Block, weights: RowWeights, request: GramRequest) -> Triangle:
    return block.triangle(weights(block), request)


# Dual points and rays


def dual_sums(block: Block, theta: Callable[[Block], Array]) -> Array:
    """The weighted Z' theta, and then the weighted sum of theta^2."""
    values = theta(block)
    if block.weights is not None:
        values = np.where(block.weights > 0, values, 0)
    weighted = block.weighted(values)
    return np.concatenate([block.design.transposed(weighted), [weighted @ values]])


def weighted_sums(block: Block, values: Array) -> Array:
    """The weighted [X, 1]' values, for a column of them for each output."""
    values = block.weighted(values.T).T
    return np.vstack([block.design.rmatmat(values), values.sum(axis=0)])


def fenchel_sums(block: Block, x: Array, rooms: SquaredRooms, reach: float) -> Array:
    rows = block.predictor(x), block.y, block.weights, rooms.total, rooms.theta(block)
    return _losses.fenchel_sums(rooms.loss.kernel, *rows, rooms.scaling, rooms.cap, reach)


def ray_sums(block: Block, loss: BaseLoss, d: Array) -> Array:
    """Sums, along d, the squared moves that lower a loss for ever, the others, and the weight of
    the rows whose loss does not fall."""
    moves = block.design.predictor(d, None)
    falls = _losses.descent_signs(loss.kernel, block.y) * moves > 0
    return block.weighted(np.array([moves**2 * falls, moves**2 * ~falls, ~falls])).sum(axis=1)


def far_slope(block: Block, loss: BaseLoss, d: Array, least: float) -> float:
    moves = block.design.predictor(d, None)
    moves[np.abs(moves) <= least] = 0
    return float(block.weighted(_losses.far_slopes(loss.kernel, block.y, moves)).sum())
