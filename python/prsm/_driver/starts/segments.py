"""Finds a start for a long chain under any X, by solving on its segments alone.

A strong chain leaves few distinct coefficients, so its working set is a set of cuts:

1. the chain's prox, at a short gradient step, shows where the segments want to split
2. the columns of each segment are summed, and that small problem is solved
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from prsmcore._checks import Array

from ..._base.budget import Budget, OutOfBudget
from ..._design import Inputs, open_store
from ..._engines.base import Handover
from ..._engines.prox import GraphSolver, ProxProblem, Signal, SignalPoint
from ..._model import Dataset, Model, Snapshot, assemble
from ..._model.ties import GraphTies
from ..._terms import Penalty, Piece, Space, Sum
from ..._terms.functions import Separable
from ..._terms.lattice import Lattice
from ..result import Result

LONG_CHAIN = 600  # columns, from which the loop is slower to find the cuts
FIRST_CUTS = 20  # after which their number at most doubles
# Beyond this many segments, or this share of the columns, the small problem is not small.
MOST_SEGMENTS = 1500
LARGEST_SHARE = 1 / 3
MOST_ENTRIES = 2e7  # of its X, or else as many as X has
MOST_ROUNDS = 60  # each adds a cut at the least; a dozen are usual
SHORT_STEP = 1e-4  # of a coordinate's own Newton step, so that the old cuts stay
SETTLED = 1e-12  # of the objective: a round that gains less has met rounding

SmallSolver = Callable[[Model, Array], Result]


class Given(Penalty):
    def __init__(self, piece: Piece) -> None:
        self.piece = piece

    def _as_piece(self, space: Space) -> Piece:
        return self.piece


def long_chain(model: Model) -> Signal | None:
    """The penalty, if it is one chain through all the columns in order, with any entries."""
    data = model.data
    if data.p < LONG_CHAIN or not (data.copies_columns and data.loss.smooth):
        return None
    signal = model.outline.chain and Signal.of(model.outline)
    return signal if signal and signal.surely_feasible else None


def start_on_segments(
    model: Model, signal: Signal, x: Array, budget: Budget, solve: SmallSolver
) -> Handover | None:
    data, layout, ties = model.data, model.layout, signal.ties
    assert isinstance(ties, GraphTies)
    f, solver = model.data_fit(budget), GraphSolver(signal, ties, budget)
    metric = np.full(1, layout.coef(model.curvature_scales).mean() / SHORT_STEP)
    most = min(MOST_SEGMENTS, LARGEST_SHARE * data.p, max(MOST_ENTRIES, data.cost.entries) / data.n)

    def look(snapshot: Snapshot) -> SignalPoint:
        pull = metric * layout.coef(snapshot.x) - layout.coef(snapshot.gradient)
        return solver.minimize(ProxProblem(metric, pull, 0.0), np.empty(0), 0, 0)

    seen, last, room = None, np.inf, FIRST_CUTS
    with suppress(OutOfBudget):
        for _ in range(MOST_ROUNDS):
            snapshot = f.evaluate(x)
            if not np.isfinite(snapshot.loss):
                break
            step = look(snapshot)
            seen = snapshot, step
            w = layout.coef(x)
            cuts = np.diff(w) != 0
            urges = np.where(cuts, 0, np.abs(np.diff(step.w)))
            wanted = np.flatnonzero(urges)
            if last < np.inf and not len(wanted):
                break
            cuts[wanted[np.argsort(-urges[wanted])[: max(room, np.count_nonzero(cuts))]]] = True
            starts = np.append(0, 1 + np.flatnonzero(cuts))
            small = _on_segments(model, signal, ties, starts) if len(starts) <= most else None
            if small is None:
                return _handover(model, signal, *seen) if last < np.inf else None
            budget.spend(1)
            result = solve(small, w[starts])
            coef = np.repeat(result.coef, np.diff(starts, append=data.p))
            x = model.from_user(coef, result.intercept - data.level(coef))
            if not result.objective < last - SETTLED * abs(result.objective):
                if room >= len(wanted):
                    break
                room *= 2  # a bump needs both of its cuts
            last = result.objective
    return seen and _handover(model, signal, *seen)


def _on_segments(model: Model, signal: Signal, ties: GraphTies, starts: Array) -> Model | None:
    data, block = model.data, model.data.store.whole()
    X = block.design.summed_columns(starts)
    if X is None:
        return None
    table = np.broadcast_to(signal.entries, (4, data.p))
    folds = np.add, np.add, np.maximum, np.minimum
    entries = np.array([fold.reduceat(row, starts) for fold, row in zip(folds, table)])
    if (entries[2] > entries[3]).any():
        return None
    low, high = (
        np.broadcast_to(slopes, data.p)[starts[1:] - 1] for slopes in (ties.low, ties.high)
    )
    lower, upper = np.where(low == -np.inf, 0, -np.inf), np.where(high == np.inf, 0, np.inf)
    links = Separable.of(len(low), np.where(np.isinf(high - low), 0, high), 0, lower, upper)
    pieces = [Piece(Separable(entries))] * signal.has_entries
    pieces += [Piece(links, Lattice((len(starts),), 1))] * (len(starts) > 1)
    store = open_store(Inputs(X, block.y, block.weights, block.offset), data.loss)
    return assemble(Dataset(store, data.loss, data.intercept), Sum([*map(Given, pieces)]))


def _handover(model: Model, signal: Signal, snapshot: Snapshot, step: SignalPoint) -> Handover:
    gradient = model.layout.coef(snapshot.gradient)
    state = signal.state(model.data, model.splitting, snapshot.x, step, gradient)
    return Handover(snapshot.x, state, minimizer="a head start of solves on the chain's segments")
