"""The sums over one block of rows that have several outputs. They run where the block lives.

W and steps have the shape (p + 1, outputs), and multiply the uncentred [X, 1].
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from prsmcore._checks import Array

from ..._base.floats import TINY
from ..._base.linalg import stacked_triangle, tiles
from ..._design import Block, GramRequest
from ..._design.block import Triangle
from ..._design.gram import draw_rows
from ..._losses.outputs import OutputsLoss
from .base import HALF_RANGE


class Bends:
    """Each row's Hessian, diag(a) or diag(a) - a a' / sum(a), without cancellation."""

    def __init__(self, a: Array, couples: bool) -> None:
        self.a = a
        self.couples = couples
        if couples:
            self.largest = np.arange(len(a)), a.argmax(axis=1)
            self.totals = (a @ np.ones(a.shape[1]) + TINY)[:, None]

    def diagonal(self) -> Array:
        if not self.couples:
            return self.a
        others = self.a.copy()
        others[self.largest] = 0
        rest = self.totals - self.a
        rest[self.largest] = others @ np.ones(others.shape[1])
        return self.a * (rest / self.totals)

    def deviations(self, V: Array) -> Array:
        """The product with V is a times these."""
        if not self.couples:
            return V
        V = V - V[self.largest][:, None]
        return V - np.einsum("ik,ik->i", self.a, V)[:, None] / self.totals

    def gram(self, Z: Array, outputs: Array) -> Array:
        """Of the variables that multiply these columns in these outputs."""
        G = np.zeros((len(outputs),) * 2)
        if self.couples:
            V = Z * (self.a / np.sqrt(self.totals))[:, outputs]
            G -= V.T @ V
        roots = np.sqrt(self.diagonal())
        for k in np.unique(outputs):
            own = np.flatnonzero(outputs == k)
            V = Z[:, own] * roots[:, k, None]
            G[own[:, None], own] = V.T @ V
        return G

    def root_rows(self, Z: Array, outputs: Array) -> Iterator[Array]:
        """Whose Gram matrices add up to that one."""
        for k in range(self.a.shape[1]):
            factors = np.broadcast_to(1.0 * (outputs == k), Z.shape)
            if self.couples:
                rest = np.delete(self.a, k, 1).sum(axis=1, keepdims=True)
                factors = np.where(factors, rest, -self.a[:, outputs]) / self.totals
            yield np.sqrt(self.a[:, k, None]) * factors * Z


Weights = Callable[[Block], Bends]


def weighted(block: Block, values: Array) -> Array:
    """A dropped row may overflow."""
    if block.weights is None:
        return values
    weights = block.weights[:, None] if values.ndim > 1 else block.weights
    return np.where(weights > 0, values, 0) * weights


def moves(block: Block, step: Array) -> Array:
    return block.design.matmat(step[:-1]) + step[-1]


def offsets(block: Block) -> Array | float:
    return 0.0 if block.offset is None else block.offset.reshape(block.design.n, -1)


def transposed(block: Block, V: Array) -> Array:
    return np.vstack([block.design.rmatmat(V), np.ones(len(V)) @ V])


def evaluated(block: Block, loss: OutputsLoss, W: Array) -> tuple[Array, ...]:
    """The predictors, and then what `loss.evaluate` gives."""

    def compute() -> tuple[Array, ...]:
        T = moves(block, W) + offsets(block)
        return T, *loss.evaluate(T, block.y)

    return block.cached("outputs", W.tobytes(), compute)


def predictors(block: Block, loss: OutputsLoss, W: Array) -> Array:
    return np.ascontiguousarray(evaluated(block, loss, W)[0])


@dataclass(frozen=True)
class Curvatures:
    loss: OutputsLoss
    W: Array
    majorant_weight: float  # of equal probabilities

    def __call__(self, block: Block) -> Bends:
        def compute() -> Bends:
            a = evaluated(block, self.loss, self.W)[-1]
            if self.majorant_weight:
                a = a + self.majorant_weight * (1 / a.shape[1] - a)
            return Bends(weighted(block, a), self.loss.couples)

        return block.cached("bends", self.W.tobytes() + b"%r" % self.majorant_weight, compute)


@dataclass(frozen=True)
class Rooms:
    """Each entry of theta may move by `cap` times its a."""

    loss: OutputsLoss
    W: Array
    step: Array
    scaling: float
    cap: float
    total: float

    def __call__(self, block: Block) -> Bends:
        rooms = self.cap * weighted(block, evaluated(block, self.loss, self.W)[-1])
        return Bends(rooms * (rooms / self.total), self.loss.couples)


def target_sums(block: Block, loss: OutputsLoss, outputs: int, mean: Array | float) -> Array:
    """Of the targets' deviations from that mean, of their squares, and of the offsets."""
    if np.shape(offsets(block))[1:] not in ((), (1,), (outputs,)):
        raise ValueError(f"offset must have one column or {outputs}, one for each output")
    Y = loss.targets(block.y, outputs) - mean
    return np.array([weighted(block, v).sum(axis=0) for v in (Y, Y * Y, 0 * Y + offsets(block))])


def sweep(block: Block, loss: OutputsLoss, W: Array) -> Array:
    """The gradient, and then the loss and the mean curvature over the outputs."""
    _, values, slopes, a = evaluated(block, loss, W)
    curvatures = np.einsum("ik,ik->i", a, 1 - a if loss.couples else a) / a.shape[1]
    sums = weighted(block, values).sum(), weighted(block, curvatures).sum()
    return np.append(transposed(block, weighted(block, slopes)), sums)


def losses(block: Block, loss: OutputsLoss, Ws: list[Array]) -> Array:
    """The total weight, and then the total loss of each fit."""
    weights = block.sample_weights()
    kept = np.flatnonzero(weights)
    predictors = ((moves(block, W) + offsets(block))[kept] for W in Ws)
    return np.array(
        [weights.sum(), *(loss.evaluate(T, block.y[kept])[0] @ weights[kept] for T in predictors)]
    )


def gram_times(block: Block, weights: Weights, step: Array) -> Array:
    bends = weights(block)
    return transposed(block, bends.a * bends.deviations(moves(block, step)))


def gram_form(block: Block, weights: Weights, step: Array) -> float:
    bends = weights(block)
    return float(np.vdot(bends.a, bends.deviations(moves(block, step)) ** 2))


def gram_diagonal(block: Block, weights: Weights, center: Array) -> Array:
    each = np.ascontiguousarray(weights(block).diagonal().T)
    return np.array([np.append(block.design.column_squares(h, center), h.sum()) for h in each]).T


def _tiles(
    block: Block, bends: Bends, request: GramRequest, rows: Array, factors: Array
) -> Iterator[tuple[Bends, Array, Array]]:
    """The request's columns are variables here."""
    lines, outputs = np.divmod(request.columns, bends.a.shape[1])
    columns, places = np.unique(lines, return_inverse=True)
    own = columns[columns < block.design.p]
    for start, stop in tiles(len(rows), len(lines)):
        Z = np.ones((stop - start, len(columns)))
        Z[:, : len(own)] = block.centered(rows[start:stop], own, request.center)
        a = bends.a[rows[start:stop]] * factors[start:stop, None]
        yield Bends(a, bends.couples), Z[:, places], outputs


def gram(block: Block, weights: Weights, request: GramRequest) -> Array:
    bends = weights(block)
    sizes = bends.diagonal() @ np.ones(bends.a.shape[1])
    rows = np.flatnonzero(sizes)
    drawn = sizes[rows]
    if request.fraction < 1:
        rows, drawn = draw_rows(sizes, block.row_norms(request.center, request.scale), request)
    G = np.zeros((len(request.columns),) * 2)
    for part, Z, outputs in _tiles(block, bends, request, rows, drawn / sizes[rows]):
        G += part.gram(Z, outputs)
    return G


def triangle(block: Block, weights: Weights, request: GramRequest) -> Triangle:
    n, R = block.design.n, np.zeros((len(request.columns),) * 2)
    for part, Z, outputs in _tiles(block, weights(block), request, np.arange(n), np.ones(n)):
        for rows in part.root_rows(Z, outputs):
            R = stacked_triangle(R, rows)
    return Triangle(R)


def _changes(block: Block, loss: OutputsLoss, W: Array, step: Array) -> Array:
    """e, by which a Newton step multiplies a to change the slopes."""
    a = evaluated(block, loss, W)[-1]
    if not step.any():
        return np.zeros(a.shape)
    key = W.tobytes() + step.tobytes()
    return block.cached(
        "changes", key, lambda: Bends(a, loss.couples).deviations(moves(block, step))
    )


def dual_sums(block: Block, loss: OutputsLoss, W: Array, step: Array) -> Array:
    """Z' theta, and then the sum of the squares of theta's terms."""
    _, _, slopes, a = evaluated(block, loss, W)
    change = a * _changes(block, loss, W, step)
    squares = weighted(block, (np.abs(slopes) + np.abs(change)) ** 2).sum()
    return np.append(transposed(block, weighted(block, slopes + change)), squares)


def fenchel_sums(block: Block, rooms: Rooms) -> Array:
    """Of a e^2 (infinite if e leaves its range), of the loss, of 1 / pi_y - 1 and of T^2."""
    T, values, _, a = evaluated(block, rooms.loss, rooms.W)
    e = _changes(block, rooms.loss, rooms.W, rooms.step)
    squares = np.where(np.abs(e) <= HALF_RANGE, a * e * e, np.inf) if rooms.loss.couples else e * e
    return np.array([weighted(block, v).sum() for v in (squares, values, np.expm1(values), T * T)])
