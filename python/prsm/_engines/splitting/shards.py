"""Dual ascent on a cluster: each shard of the rows takes an epoch on its own copy of the pulls.

With K shards, each lets its changes count K times, and the exchange takes the mean of the copies.
By convexity the dual then rises as a whole (Ma and others, 2015). A worker keeps nothing between
exchanges, so a lost one changes no digit.
"""

from typing import Any

import numpy as np

from prsmcore._base import Meter
from prsmcore._checks import Array
from prsmcore._loop import Ascent, Pulls

from ..._design import Block
from ..._losses import BaseLoss
from ..._model import DataFit


def row_table(y: Array, shares: Array, outputs: int = 1) -> Array:
    """The `rows` of an `Ascent`, whose thetas start at zero."""
    rows = np.zeros((len(y), 3 + outputs))
    rows[:, 0], rows[:, 1] = y, shares
    return rows


class ShardedAscent:
    """Stands in for an `Ascent`. It changes theta, and the values that the pulls hold."""

    def __init__(
        self, f: DataFit, theta: Array, pulls: Pulls, values: Array, terms: Any, seed: int
    ) -> None:
        """The `terms` are the pulls' own columns and intercept_inverse."""
        self.f, self.theta, self.pulls, self.values = f, theta, pulls, values
        store: Any = f.data.store
        self.store, self.terms = store, store.shared(terms)
        self.rng = np.random.default_rng(seed)
        self.gap, self.passes, self.epochs = np.inf, 0.0, 0

    def run(self, goal: float, most_passes: float) -> None:
        data, count = self.f.data, self.store.shard_count
        for _ in range(int(most_passes)):
            self.f.budget.spend(1)
            common = self.values, data.loss, count / data.weight, int(self.rng.integers(2**63))
            shards = self.store.by_shard(_epoch, self.theta, self.terms, *common)
            values, thetas, gaps = zip(*shards)
            self.values[:] = sum(values) / count
            self.theta[:] = np.concatenate(thetas)
            self.gap = sum(gaps)  # K times what each sees, since it does not see the others
            self.pulls.move_centers()
            self.passes, self.epochs = self.passes + 1, self.epochs + 1
            if not self.gap + self.pulls.lag > goal:
                break


def _epoch(
    blocks: list[Block],
    theta: Array,
    terms: Any,
    values: Array,
    loss: BaseLoss,
    unit: float,
    seed: int,
) -> tuple[Array, Array, float]:
    """The shard's values, theta and gap after one epoch, in which a weight counts as `unit`."""
    values, theta, gap = values.copy(), theta.copy(), 0.0
    no_centers = np.empty(0, np.intp), np.empty(0), np.empty((0, 1)), 0.0
    pulls = Pulls(values, terms[0], terms[1], *no_centers)
    rng = np.random.default_rng([seed, blocks[0].first])
    for k in rng.permutation(len(blocks)):
        block = blocks[k]
        own = theta[block.first - blocks[0].first :][: block.design.n]
        rows = row_table(block.y, unit * block.sample_weights())
        rows[:, -1] = own
        offset = None if block.offset is None else block.offset.reshape(-1, 1).copy()
        X, own_seed = block.design.compiled_rows(), int(rng.integers(2**63))
        ascent = Ascent(X, loss.kernel, rows, offset, pulls, None, own_seed, Meter(False))
        ascent.run(np.inf, 1)
        own[:], gap = rows[:, -1], gap + ascent.gap
    return values, theta, gap
