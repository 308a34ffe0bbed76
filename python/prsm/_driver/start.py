"""The first point and iterates of a run: from nothing, from coefficients or from a result."""

from typing import Any

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array

from .._model import DataFit, Model, Snapshot, State
from .result import Result


def given_coefficients(model: Model, warm_start: Any) -> Array:
    name = "warm_start"
    if isinstance(warm_start, Result):
        name, warm_start = "the coefficients of the warm start", warm_start.coef
    coef = check.real_array(name, warm_start)
    space = model.space
    shaped = coef.shape == space.shaped(np.empty(space.size)).shape
    if space.outputs > 1 and not shaped:
        raise ValueError(
            f"{name} must have shape {(space.columns, space.outputs)}, not {coef.shape}"
        )
    return check.vector(name, coef.ravel() if shaped else coef, space.size)


def first_point(model: Model, f: DataFit, warm_start: Any) -> tuple[Array, State | None]:
    """Inside its bounds, and with the warm start's iterates if they fit."""
    layout = model.layout
    state = None
    if isinstance(warm_start, Result):
        coef = given_coefficients(model, warm_start)
        state = _restored(model, warm_start._iterates)
        x = model.from_user(coef, warm_start.intercept, layout.auxiliary(state.x1) if state else 0)
    else:
        given = _center(model) if warm_start is None else given_coefficients(model, warm_start)
        x = f.start(given)
    model.splitting.clip(x)  # first, or one coefficient's bound would move all that equal it
    return model.primal_point(model.splitting.start(x)), state


def _center(model: Model) -> Array | float:
    """Where the penalty is least."""
    pieces = [] if model.paper_form else model.pieces
    centers = (p.center for p in pieces if p.on_each_entry and p.center is not None)
    return next(centers, 0.0)


def starting_point(model: Model, f: DataFit, warm_start: Any) -> tuple[Snapshot, State]:
    x, state = first_point(model, f, warm_start)
    snapshot = f.evaluate(x)
    if np.isfinite(snapshot.loss):
        return snapshot, state or model.splitting.start(snapshot.x)
    if warm_start is None:
        raise ValueError("the loss overflows at the starting point: rescale X, y, offset or bounds")
    return starting_point(model, f, None)


def saved_iterates(model: Model, state: State) -> list[Array]:
    x1 = model.layout.pack(*model.data.portable(state.x1), model.layout.auxiliary(state.x1))
    return [x1, state.x2, state.multiplier]


def _restored(model: Model, iterates: list[Array]) -> State | None:
    """Those saved iterates, if they fit this model."""
    splitting, layout = model.splitting, model.layout
    shapes = [(splitting.size,), (splitting.m,), (splitting.m,)]
    if [a.shape for a in iterates if np.isfinite(a).all()] != shapes:
        return None
    x1, x2, multiplier = iterates
    x1 = layout.pack(*model.data.restored(x1), layout.auxiliary(x1))
    return State.of(x1, splitting.g.project(x2), multiplier)
