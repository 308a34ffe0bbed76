"""Epochs of dual coordinate ascent, for a ridge on sparse rows. Newton's rounds take over if they
prove slow."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from prsmcore._checks import Array
from prsmcore._loop import Ascent

from ..._model import KeptSlopes, Model, Snapshot, State
from ..legs import in_turn
from ..sizes import FEW_COLUMNS, TALL
from .base import Method
from .newton import Newton
from .smoothing import Smoothing

MINIMIZER = "dual coordinate ascent"
FEWEST_ENTRIES = 100_000  # of X: below, Newton's rounds take as little time, and give more digits
MOST_FREE = 30  # columns without a ridge, each of which adds to every row's q
PROXIMAL_SHARE = 0.1  # of a row's mean squared norm, that all the variables without a ridge add
PASSES_PER_ROUND = 25  # so that a watcher sees some progress
TIGHTENING = 3  # of the epochs' goal, after each proof that has failed


class Reach(NamedTuple):
    """How far epochs stay the better bet. The stiffness is about the epochs for a digit."""

    stiffness: float
    passes: int  # at one strength


BESIDE_A_FACTOR = Reach(4, 250)  # Newton's rounds then take about 100 passes under a kink
BESIDE_ITERATIONS = Reach(300, 3000)  # and here thousands, or never end


def allowed_passes(model: Model) -> int:
    """The passes to spend on epochs; none unless the model is a ridge on sparse rows."""
    data = model.data
    has_factor = data.columns <= FEW_COLUMNS or TALL * data.p <= data.n
    reach = BESIDE_A_FACTOR if has_factor else BESIDE_ITERATIONS
    if (has_factor and data.loss.smooth) or not _takes(model):
        return 0
    stiffness = data.heaviest_share * _mean_norm(model) * data.curvature_scale
    return reach.passes if stiffness <= reach.stiffness else 0


def _takes(model: Model) -> bool:
    data, loss, outline = model.data, model.data.loss, model.outline
    if model.paper_form or not data.store.local or data.cost.entries < FEWEST_ENTRIES:
        return False
    if (loss.joint and not loss.couples) or (loss.smooth and loss.max_curvature == np.inf):
        return False
    if len(outline.entrywise) < len(model.pieces) or len(outline.free_columns) > MOST_FREE:
        return False
    design, entries = data.store.whole().design, outline.entries
    if entries.bounded or entries.brief[0].any() or data.is_restated:
        return False
    if not loss.smooth and len(outline.free_columns):  # its proof has no slopes to fall back on
        return False
    return design.compiled and design.cost.is_sparse and bool(_ridges(model).any())


def _ridges(model: Model) -> Array:
    """Of each column, which has the same in all the outputs."""
    outline = model.outline
    return outline.entries.table[1, : outline.size : model.data.outputs]


def _mean_norm(model: Model) -> float:
    """The rows' mean squared norm, with each column over the root of its ridge."""
    rows, ridges = model.data.rows, _ridges(model)
    squares = rows.layout.coef(rows.mean_squares) + rows.center**2
    return float(squares[ridges > 0] @ (1 / ridges[ridges > 0]))


class DualAscent(Method):
    """Nothing is left to split, so x2 is a copy of x1, and a round is some epochs."""

    max_iter = Newton.max_iter
    patience = Newton.patience

    def prepare(self) -> None:
        data, rows, block = self.data, self.data.rows, self.data.store.whole()
        ridges = rows.layout.pack(_ridges(self.model), 0)
        squares = rows.mean_squares + rows.layout.pack(rows.center**2)
        proximal = np.flatnonzero((ridges == 0) & rows.live)
        self.inverse = np.divide(1, ridges, out=np.zeros(len(ridges)), where=ridges > 0)
        self.inverse[~rows.live & (squares > 0)] = 0  # the intercept takes a constant's part
        share = PROXIMAL_SHARE * _mean_norm(self.model) / max(len(proximal), 1)
        self.inverse[proximal] = share / squares[proximal]
        scale = np.sqrt(rows.layout.coef(self.inverse))
        self.norms = block.design.row_norms(np.zeros(rows.p), scale)
        self.norms += rows.layout.intercept(self.inverse)

        self.x = data.matrix(self.snapshot.x)
        self.theta = np.zeros((data.n, data.outputs))
        offset = block.offset
        if offset is not None:
            offset = np.broadcast_to(offset.reshape(data.n, -1), self.theta.shape).copy()
        kernel = None if data.loss.joint else data.loss.kernel
        of_rows = block.y, block.sample_weights() / data.weight, offset
        metric = self.inverse, self.norms, proximal
        seed, meter = int(self.rng.integers(2**63)), self.f.budget.meter
        X = block.design.compiled_rows()
        self.ascent = Ascent(X, kernel, *of_rows, self.x, self.theta, *metric, seed, meter)
        self._begin_strength()

    def _begin_strength(self) -> None:
        self.ridge = _ridges(self.model).max()
        self.tightness, self.minimizer = 1.0, MINIMIZER
        self.most_passes = self.ascent.passes + allowed_passes(self.model)

    def restart(self, model: Model, state: State) -> None:
        """x stays where it is, if theta falls with the ridge."""
        super().restart(model, state)
        fall = _ridges(model).max() / self.ridge
        if fall:
            self.theta *= fall
            self.inverse /= fall
            self.norms /= fall
        self._begin_strength()

    def successor(self) -> Method:
        if self.ascent.passes < self.most_passes:
            return self
        kind = Newton if self.data.loss.smooth else Smoothing
        newton = kind(
            self.model, self.f, self.settings, self.f.evaluate(self.snapshot.x), self.state
        )
        newton.prepare()
        newton.steps, newton.total = self.steps, self.total
        newton.minimizer = in_turn(self.minimizer if self.steps else "", newton.minimizer)
        return newton

    def take_round(self) -> None:
        before = self.ascent.epochs
        goal = self.tightness * self.settings.tol * self._objective()
        self.ascent.run(goal, PASSES_PER_ROUND)
        self.snapshot = self._evaluate()
        self.ripe = self.ascent.gap <= self.tightness * self.settings.tol * self._objective()
        if self.ripe:  # so another round follows only if the proof fails
            self.tightness /= TIGHTENING
        x, g = self.snapshot.x, self.splitting.g
        x2 = self.splitting.image(x)
        self.state = State.of(x, x2, -g.subgradient(x2, np.zeros(len(x2))))
        self.steps += self.ascent.epochs - before
        self.total += (self.ascent.epochs - before) * self.state.vector

    def _objective(self) -> float:
        return self.snapshot.loss + self.penalty(self.snapshot.x)

    def _evaluate(self) -> Snapshot:
        """The proof takes theta itself, if only the intercept can keep it from being stationary."""
        snapshot = self.f.evaluate(self.data.of_matrix(self.x))
        if self.data.outputs > 1 or len(self.model.outline.free_columns):
            return snapshot
        slopes = KeptSlopes.of(
            self.data.store, self.data.loss, self.theta[:, 0].copy(), self.ascent.gap
        )
        own = self.f.dual(replace(snapshot, slopes=slopes), np.zeros(len(snapshot.x)))
        return Snapshot(snapshot.x, snapshot.loss, own.gradient, slopes.mobility, slopes)
