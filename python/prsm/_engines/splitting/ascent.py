"""Epochs of dual coordinate ascent on sparse rows. Newton's rounds take over if they prove slow."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import blas

from prsmcore._checks import Array
from prsmcore._loop import Ascent, Pulls, SplitTerms
from prsmcore._rows import Rows

from ..._base.matrices import brief
from ..._design import Block
from ..._model import KeptSlopes, Model, Snapshot, State
from ..._model.block_sums import weighted_sums
from ..._model.splitting import filled
from ..epochs import Epochs
from .base import Method
from .newton import Newton
from .shards import ShardedAscent, row_table
from .smoothing import handed_to_newton

MINIMIZER = "dual coordinate ascent"
PASSES_PER_ROUND = 25  # so that a watcher sees some progress
ENTRIES_PER_ROUND = 1e9  # likewise, and a budget that runs out drops its round
FEWEST_PASSES = 4  # of a round, whose judge takes about one
PASSES_TO_FIND_THE_IDLE = 10  # from zero: 7 to 12 serve alike
IDLE = 0.8  # of its L1 weight: a column with a smaller pull is not about to enter
FIRST_AIM = 0.5  # of the gap that tol allows: another epoch costs less than a proof that fails
SETBACKS = 6  # proofs that fail and rounds that gain nothing; two or three are usual
FIRST_CONSENSUS = 2.0  # see `Epochs.metric`: 1 takes a third more exchanges
CONSENSUS_DECAY = 0.3  # in each new metric, by when the shards agree and the centres lag
COPIED_ROWS = 5e6  # beyond, the snapshots' copies of theta would be a sixth of all the memory
TIGHTENING = 3  # of that aim, after each proof that has failed


class DualAscent(Method):
    """A round is some epochs. The entrywise terms stay inside them, and the others are split."""

    max_iter = Newton.max_iter
    patience = Newton.patience
    proves_its_start = False

    def prepare(self) -> None:
        data = self.data
        y = np.concatenate(data.store.each(1, Block.targets))
        shares = np.concatenate(data.store.each(1, Block.sample_weights)) / data.weight
        self.rows = row_table(y, shares, data.outputs)
        self.theta = self.rows[:, 3:]
        if data.loss.smooth and data.outputs == 1 and self.layout.coef(self.snapshot.x).any():
            slopes = data.loss.slopes(self.f.predictor(self.snapshot.x), y)
            self.theta[:, 0] = np.where(shares > 0, slopes, 0)
        self._begin_strength()

    def restart(self, model: Model, state: State) -> None:
        """x stays where it is, if theta and the multipliers fall as the penalty does."""
        before = self.penalty(self.snapshot.x)
        super().restart(model, self.state)
        fall = self.penalty(self.snapshot.x) / before if before else 1
        self.theta *= fall
        self.state.multiplier[:] *= fall
        self._begin_strength()

    def _begin_strength(self) -> None:
        self.epochs = Epochs(self.model)
        self.aim, self.minimizer, self.passes_left = FIRST_AIM, MINIMIZER, float(self.epochs.passes)
        self.setbacks, self.least_gap, self.consensus = 0, np.inf, FIRST_CONSENSUS
        self.ascent: Any = None

    def _idle(self) -> Array | None:
        """The columns that an L1 term holds firmly at zero."""
        l1 = self.epochs.of_columns(0)
        if not (l1.any() and self.layout.coef(self.snapshot.x).any()):
            return None
        return np.abs(self.snapshot.gradient) < IDLE * np.append(l1, 0) * (self.snapshot.x == 0)

    def _build(self, idle: Array | None) -> None:
        data, epochs = self.data, self.epochs
        inverse, rho, momentum = epochs.metric(idle, self.consensus)
        self.consensus *= CONSENSUS_DECAY
        x, proximal = data.matrix(self.snapshot.x), np.flatnonzero(rho)
        values = rho[:, None] * x
        if self.theta.any():
            sums = data.store.total_with(self.f.budget.threads, weighted_sums, self.theta)
            values -= sums / data.weight
        self.first = epochs.first_split_row
        split = self._split_terms(inverse, values)
        columns = [*map(brief, [inverse[:-1], *map(epochs.of_columns, (0, 2, 3))])]
        centers = proximal, rho[proximal], x[proximal], momentum
        seed = int(self.rng.integers(2**63))
        self.pulls = Pulls(values, columns, inverse[-1], *centers)
        if data.store.shard_count:
            terms = columns, inverse[-1]
            self.ascent = ShardedAscent(self.f, self.theta[:, 0], self.pulls, values, terms, seed)
            return

        block = data.store.whole()
        offset = block.offset
        if offset is not None:
            offset = np.broadcast_to(offset.reshape(data.n, -1), self.theta.shape).copy()
        kernel = None if data.loss.joint else data.loss.kernel
        X, meter = block.design.compiled_rows(), self.f.budget.meter
        self.ascent = Ascent(X, kernel, self.rows, offset, self.pulls, split, seed, meter)

    def _split_terms(self, inverse: Array, values: Array) -> SplitTerms | None:
        """Takes up their iterates, and adds their pulls to the values."""
        splitting, first = self.splitting, self.first
        self.z, self.u = self.state.x2[first:].copy(), -self.state.multiplier[first:]
        if first == splitting.m:
            return None
        C = splitting.A[first:]
        touched = np.unique(C.indices).astype(np.intp)
        C, g = C[:, touched], splitting.g.take(np.arange(first, splitting.m))
        values[touched, 0] -= C.T @ self.u
        sums = abs(C) @ (inverse[touched] * (abs(C).T @ np.ones(C.shape[0])))  # Gershgorin's bound
        tau = g.prox_metric(1 / filled(sums))
        tau = tau / (tau * filled(sums)).max()
        return SplitTerms(Rows(C), touched, splitting.b[first:], g.prox, tau, self.z, self.u)

    def successor(self) -> Method:
        return self if self.passes_left > 0 else handed_to_newton(self)

    def take_round(self) -> None:
        most = self._choose_metric()
        ascent, tol = self.ascent, self.settings.tol
        epochs, passes = ascent.epochs, ascent.passes
        ascent.run(self.aim * tol * self._objective(), most)
        before = self.snapshot, self.state
        self._take_point()
        if not np.isfinite(self._objective()):  # Newton's rounds can shorten such a step
            (self.snapshot, self.state), self.ripe, self.passes_left = before, False, 0
            return
        gap = ascent.gap + self.pulls.lag
        self.ripe = gap <= 2 * self.aim * tol * self._objective()
        if self.ripe:  # so another round follows only if the proof fails
            self.aim /= TIGHTENING
        self.setbacks += self.ripe or not gap < self.least_gap
        self.least_gap = min(self.least_gap, gap)
        self.passes_left -= ascent.passes - passes if self.setbacks < SETBACKS else np.inf
        self.steps += ascent.epochs - epochs
        self.total = blas.daxpy(self.state.vector, self.total, a=ascent.epochs - epochs)

    def _choose_metric(self) -> float:
        """Takes a new one while the centres lag behind. Returns the passes for the next round."""
        most = min(max(ENTRIES_PER_ROUND / self.data.cost.entries, FEWEST_PASSES), PASSES_PER_ROUND)
        idle = self._idle()
        unsettled = self.data.store.shard_count or (self.ascent is None and idle is None)
        if unsettled and self.epochs.of_columns(0).any():
            most = min(most, PASSES_TO_FIND_THE_IDLE)
        if self.ascent is None or (idle is not None and self.pulls.lag > self.ascent.gap):
            self._build(idle)
        return most

    def _objective(self) -> float:
        return self.snapshot.loss + self.penalty(self.snapshot.x)

    def _take_point(self) -> None:
        splitting, first = self.splitting, self.first
        x = self.data.of_matrix(self.pulls.point())
        u = np.append(np.zeros(first), self.u)
        self.state = State.of(x, np.append(x[:first], self.z), u)
        self.snapshot = self._evaluate(self.model.primal_point(self.state) if len(self.z) else x)
        u[:first] = -splitting.stationarity(self.snapshot.gradient, u)[:first]
        self.state.multiplier[:] = -splitting.g.subgradient(self.state.x2, u)

    def _evaluate(self, x: Array) -> Snapshot:
        """The proof takes theta itself, except under softmax."""
        snapshot = self.f.evaluate(x)
        if self.data.outputs > 1:
            return snapshot
        # A view moves on with a round that is then dropped, which can only widen the last gap.
        theta = self.theta[:, 0] if self.data.n > COPIED_ROWS else self.theta[:, 0].copy()
        cap = np.sqrt(theta @ theta / len(theta))
        slopes = KeptSlopes(self.data.loss, theta, cap, self.ascent.gap)
        own = self.f.dual(replace(snapshot, slopes=slopes), np.zeros(len(snapshot.x)))
        mobility = self.f.mean_weight(slopes.weights)
        return Snapshot(snapshot.x, snapshot.loss, own.gradient, mobility, slopes)
