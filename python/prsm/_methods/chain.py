"""Jumps to the model's minimiser where it is a prox: a diagonal Hessian under a chain."""

import numpy as np

from prsmcore._chain import chain_prox
from prsmcore._checks import Array

from .._functions import Separable
from .._splitting import Splitting, State


def jump_along_chain(
    splitting: Splitting, diagonal: Array, anchor: Array, gradient: Array, state: State
) -> None:
    """Solves the model in place if the rows are the differences of neighbours under an L1 term.

    The intercept stays where it is, and the loop that follows corrects what that leaves.
    """
    A, g, p = splitting.A, splitting.g, splitting.size - 1
    if not (isinstance(g, Separable) and g.plain and (splitting.lengths == 2).all()):
        return
    left, right, weights = A.indices[::2], A.indices[1::2], A.data[1::2]
    chained = (right == left + 1).all() and (np.diff(left) > 0).all()
    if not chained or (A.data[::2] != -weights).any() or splitting.shifted or right[-1] >= p:
        return
    strengths = np.zeros(p - 1)
    strengths[left] = g.l1 * np.abs(weights)
    target = anchor[:p] - gradient[:p] / diagonal[:p]
    state.x1[:] = anchor
    state.x1[:p] = chain_prox(target, diagonal[:p], strengths)
    state.x2[:] = splitting.image(state.x1)
    # Stationarity, diagonal (x - target) = A' multiplier, telescopes along the chain.
    state.multiplier[:] = -np.cumsum(diagonal[:p] * (state.x1[:p] - target))[left] / weights
