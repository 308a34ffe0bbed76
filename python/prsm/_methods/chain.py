"""Jumps to the model's minimiser where it is a prox: a diagonal Hessian under a chain."""

import numpy as np

from prsmcore._chain import chain_prox
from prsmcore._checks import Array

from .._base.layout import Layout
from .._model import Splitting, State


def jump_along_chain(
    splitting: Splitting,
    layout: Layout,
    diagonal: Array,
    anchor: Array,
    gradient: Array,
    state: State,
) -> None:
    """Solves the model in place if the rows are the differences of neighbours under an L1 term.

    The intercept stays where it is, and the loop that follows corrects what that leaves.
    """
    A, g = splitting.csr, splitting.g
    if g.table is None or g.bounded or splitting.shifted or layout.n_auxiliary:
        return
    l1, ridge, _, _ = g.table
    if ridge.any() or not (splitting.lengths == 2).all():
        return
    left, right = A.indices[::2], A.indices[1::2]
    weights = A.data[1::2]
    chained = (right == left + 1).all() and (np.diff(left) > 0).all()
    if not chained or (A.data[::2] != -weights).any():
        return
    strengths = np.zeros(layout.p - 1)
    strengths[left] = l1 * np.abs(weights)
    metric = layout.coef(diagonal)
    target = layout.coef(anchor) - layout.coef(gradient) / metric
    coef = chain_prox(target, metric, strengths)
    state.x1[:] = layout.pack(coef, layout.intercept(anchor))
    state.x2[:] = splitting.image(state.x1)
    # Stationarity, metric (coef - target) = A' multiplier, telescopes along the chain.
    state.multiplier[:] = -np.cumsum(metric * (coef - target))[left] / weights
