"""The sums over one block of rows that have several outputs. They run where the block lives.

W and steps have the shape (p + 1, outputs), and multiply the uncentred [X, 1].
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from prsmcore._checks import Array

from ..._base.floats import TINY
from ..._design import Block
from ..._losses.outputs import OutputsLoss
from .base import HALF_RANGE

FEW_PRODUCTS = 3e6  # multiply-adds, which take less time than a loop over the classes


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
        others = self.a.copy("K")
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
        """The Hessian of the variables that multiply these columns in these outputs."""
        V = Z * (self.a / np.sqrt(self.totals))[:, outputs] if self.couples else Z[:0]
        U = Z * np.sqrt(self.diagonal())[:, outputs]
        G = -(V.T @ V)
        if U.size * len(outputs) < FEW_PRODUCTS:
            return np.where(outputs == outputs[:, None], U.T @ U, G)
        for k in np.unique(outputs):
            own = np.flatnonzero(outputs == k)
            part = U[:, own]
            G[own[:, None], own] = part.T @ part
        return G


Weights = Callable[[Block], Bends]


def weighted(block: Block, values: Array) -> Array:
    """The values times the rows' weights. A row of weight zero gives zero, even from infinity."""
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


def _key(loss: OutputsLoss, W: Array) -> bytes:
    ahead, least = loss.vanishing or (W[:0], 0)
    return W.tobytes() + ahead.tobytes() + b"%r" % least


def evaluated(block: Block, loss: OutputsLoss, W: Array) -> tuple[Array, ...]:
    """The predictors, and then what `loss.evaluate` gives."""

    def compute() -> tuple[Array, ...]:
        kept = T = moves(block, W) + offsets(block)
        if loss.vanishing:
            ahead, least = loss.vanishing
            gone = loss.expected(moves(block, ahead) + offsets(block)) < least
            gone[np.arange(len(T)), block.y.astype(np.intp)] = False
            kept = np.where(gone, -np.inf, T)
        return T, *loss.evaluate(kept, block.y)

    return block.cached("outputs", _key(loss, W), compute)


def predictors(block: Block, loss: OutputsLoss, W: Array) -> Array:
    return np.ascontiguousarray(evaluated(block, loss, W)[0])


def damped(pi: Array, y: Array, weight: float) -> Array:
    """Probabilities whose Hessian keeps a step short, far from the optimum.

    Equal ones make it definite. But what overshoots is a rare class that was seen: its slope is -1
    and its curvature pi_y. So the true class gets the larger share, which spares the other rows.
    """
    seen = min(weight**0.5, 1 / 2)
    a = pi * ((1 - weight) * (1 - seen))
    a += weight * (1 - seen) / pi.shape[1]
    a[np.arange(len(y)), y.astype(np.intp)] += seen
    return a


@dataclass(frozen=True)
class OutputCurvatures:
    loss: OutputsLoss
    W: Array
    majorant_weight: float

    def __call__(self, block: Block) -> Bends:
        def compute() -> Bends:
            a = evaluated(block, self.loss, self.W)[-1]
            if self.majorant_weight and self.loss.couples:
                a = damped(a, block.y, self.majorant_weight)
            return Bends(weighted(block, a), self.loss.couples)

        key = _key(self.loss, self.W) + b" %r" % self.majorant_weight
        return block.cached("bends", key, compute)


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


@dataclass(frozen=True)
class AnchoredClasses:
    """In each row, the classes that no ray may move apart: its own, and all that keep a chance."""

    loss: OutputsLoss
    W: Array
    negligible: float  # a chance, which is about what it adds to the loss

    def __call__(self, block: Block) -> Bends:
        a = 1.0 * (evaluated(block, self.loss, self.W)[-1] >= self.negligible)
        a[np.arange(len(a)), block.y.astype(np.intp)] = 1
        return Bends(weighted(block, a), True)


def target_sums(block: Block, loss: OutputsLoss, outputs: int, mean: Array | float) -> Array:
    """Sums the targets' deviations from that mean, their squares, and the offsets."""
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


def ray_sums(block: Block, ray: Array) -> Array:
    """As `block_sums.ray_sums`, where a move is that of a row's own class against another."""
    T = moves(block, ray)
    leads = T[np.arange(len(T)), block.y.astype(np.intp)][:, None] - T
    falls = leads > 0
    unseparated = 1.0 * (falls.sum(axis=1) < T.shape[1] - 1)
    each = leads**2 * falls, leads**2 * ~falls, unseparated
    return np.array([weighted(block, values).sum() for values in each])


def far_slope(block: Block, couples: bool, ray: Array, least: float) -> float:
    """Under softmax, the lead of the class that moves most over the row's own."""
    T = moves(block, ray)
    if not couples:
        return float(weighted(block, np.where(np.abs(T) > least, np.inf, 0)).sum())
    leads = T.max(axis=1) - T[np.arange(len(T)), block.y.astype(np.intp)]
    return float(weighted(block, leads * (leads > least)).sum())


def gram_times(block: Block, weights: Weights, step: Array) -> Array:
    bends = weights(block)
    return transposed(block, bends.a * bends.deviations(moves(block, step)))


def gram_form(block: Block, weights: Weights, step: Array) -> float:
    bends = weights(block)
    return float(np.vdot(bends.a, bends.deviations(moves(block, step)) ** 2))


def gram_diagonal(block: Block, weights: Weights, center: Array) -> Array:
    each = np.ascontiguousarray(weights(block).diagonal().T)
    return np.array([np.append(block.design.column_squares(h, center), h.sum()) for h in each]).T


def _changes(block: Block, loss: OutputsLoss, W: Array, step: Array) -> Array:
    """e, by which a Newton step multiplies a to change the slopes."""
    a = evaluated(block, loss, W)[-1]
    if not step.any():
        return np.zeros(a.shape)
    key = _key(loss, W) + step.tobytes()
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
    """Sums a e^2 (infinite if e leaves its range), the loss, 1 / pi_y - 1 and T^2."""
    T, values, _, a = evaluated(block, rooms.loss, rooms.W)
    e = _changes(block, rooms.loss, rooms.W, rooms.step)
    squares = np.where(np.abs(e) <= HALF_RANGE, a * e * e, np.inf) if rooms.loss.couples else e * e
    return np.array([weighted(block, v).sum() for v in (squares, values, np.expm1(values), T * T)])
