"""The first point and iterates of a run: from nothing, from coefficients or from a result."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from prsmcore._checks import Array

from .._model import DataFit, Model, Snapshot, State


class WarmStart(NamedTuple):
    """Checked coefficients. The other fields come only from an earlier result."""

    coef: Array
    intercept: Any = None
    iterates: Sequence[Array] = ()
    objective: float = np.nan
    error: float = np.inf


def first_point(model: Model, f: DataFit, start: WarmStart | None) -> tuple[Array, State | None]:
    """A point inside its bounds, and the warm start's iterates if they fit the model."""
    state = None
    if start is None or start.intercept is None:
        x = f.start(_center(model) if start is None else start.coef)
    else:
        state = _restored(model, start.iterates)
        auxiliary = model.layout.auxiliary(state.x1) if state else 0
        x = model.from_user(start.coef, start.intercept, auxiliary)
    if model.is_entrywise:
        coef = model.layout.coef(x)
        coef[:] = model.outline.entries.project(coef)
        return x, state
    model.splitting.clip(x)  # first, or one coefficient's bound would move all that equal it
    return model.primal_point(model.splitting.start(x)), state


def _center(model: Model) -> Array | float:
    """The point where the penalty is least."""
    pieces = [] if model.paper_form else model.pieces
    centers = (p.center for p in pieces if p.on_each_entry and p.center is not None)
    return next(centers, 0.0)


def starting_point(model: Model, f: DataFit, start: WarmStart | None) -> tuple[Snapshot, State]:
    x, state = first_point(model, f, start)
    snapshot = f.evaluate(x)
    if np.isfinite(snapshot.loss):
        return snapshot, state or model.splitting.start(snapshot.x)
    if start is None:
        raise ValueError("the loss overflows at the starting point: rescale X, y, offset or bounds")
    return starting_point(model, f, None)


def saved_iterates(model: Model, state: State) -> list[Array]:
    x1 = model.layout.pack(*model.data.portable(state.x1), model.layout.auxiliary(state.x1))
    return [x1, state.x2, state.multiplier]


def _restored(model: Model, iterates: Sequence[Array]) -> State | None:
    """The saved iterates as a state, if they fit this model."""
    splitting, layout = model.splitting, model.layout
    shapes = [(splitting.size,), (splitting.m,), (splitting.m,)]
    if [a.shape for a in iterates if np.isfinite(a).all()] != shapes:
        return None
    x1, x2, multiplier = iterates
    x1 = layout.pack(*model.data.restored(x1), layout.auxiliary(x1))
    return State.of(x1, splitting.g.project(x2), multiplier)
