"""Cancels a residual of at most `needed` on each variable of a graph, with no solve on X.

1. theta moves along Z 1 for a few pieces of the graph, until the residual of each adds up to zero.
2. That leaves at most some load on each variable. A flow that takes the whole load to the ground,
   or to one root in each of those pieces, is a sum of paths. Scaled and reversed as need be, the
   same paths take any smaller load, of any signs, and nowhere exceed that flow.

A product checks the flow, so the solve that finds it need not be trusted.
"""

from math import inf, sqrt

import numpy as np
import scipy.sparse as sp

from prsmcore._checks import Array

from .._base.floats import TINY, sum_rounding
from .._base.linalg import symmetric_lu
from .._hessians import HessianSpec
from .._hessians.factors import LARGEST_SEPARATOR, factorable
from .._hessians.orthogonal import NULL
from .._model import Splitting
from .network import Network

SAFETY = 2  # on each bound that is guessed and then checked
MEASURABLE = 1e3  # times its rounding: the length of Z 1 is then known to three digits
LEAST_LOAD = 1e-3  # of the mean one, so that rounding cannot fail the check on an idle node


def reach_by_flows(
    spec: HessianSpec, part: Splitting, rooms: Array, residual: Array, rounding: Array
) -> tuple[float, Array]:
    """The length of theta's move, and a bound on the move of each u, which is within its room."""
    network, failure = Network(part, rooms > 0), (inf, rooms)
    pieces = network.pieces()
    if pieces is None:
        return failure
    masks = pieces[0]
    balanced = _balance(spec, part.gram_diagonal(rooms**2), masks, residual, rounding)
    if balanced is None:
        return failure
    reach, loads = balanced
    capacities = rooms[network.rows] * network.factors
    flows = _flows(network, part, capacities, masks, SAFETY * loads.sum(), loads)
    if flows is None:
        return failure
    moves = np.zeros(part.m)
    moves[network.rows] = flows / network.factors
    return (reach, moves) if (moves <= rooms).all() else failure


def _balance(
    spec: HessianSpec, squares: Array, masks: Array, residual: Array, rounding: Array
) -> tuple[float, Array] | None:
    """The first step's length, and the loads. `squares` are those of M's columns in A alone."""
    f, weights = spec.f, spec.weights
    loads = np.abs(residual) + rounding
    # The root mean squares of a move of theta with a unit length, and of the rooms in that length
    unit = weights.cap * sqrt(f.data.heaviest_share)  # type: ignore[attr-defined]
    moving, lengths, images = [], [], []
    for mask in masks:
        direction = spec.spread(mask)
        f.layout.fitted(direction)[~f.data.live] = 0
        length = sqrt(f.gram_form(weights, direction))
        is_null = length <= NULL * sqrt(mask.sum() * squares[mask].sum())
        if is_null and abs(residual[mask].sum()) <= rounding[mask].sum():
            continue
        if not length > MEASURABLE * unit * f.predictor_rounding(direction, 0):
            return None
        moving.append(mask)
        lengths.append(length)
        images.append(f.gram_times(weights, direction)[spec.variables] / length)
    if not moving:
        return 0.0, loads
    sums, effects = np.array(moving, float), np.array(images).T
    errors = SAFETY * f.gradient_rounding(unit)[spec.variables, None]
    errors = errors + sum_rounding(spec.size) * np.abs(effects)
    # The true steps solve G steps = -totals, for a G within sums @ errors of the computed one.
    # Any positive vector that this map sends below itself bounds them.
    G, units = sums @ effects, np.array(lengths)[:, None]
    inverse = np.linalg.pinv(G / units) / units.T
    drift = np.abs(inverse) @ (sums @ errors) + np.abs(inverse @ G - np.eye(len(G)))
    first = np.abs(inverse) @ (sums @ loads)
    steps = SAFETY * first + TINY
    if not (first + drift @ steps < steps).all():
        return None
    return SAFETY * float(steps.sum()), loads + (np.abs(effects) + errors) @ steps


def _flows(
    network: Network, part: Splitting, capacities: Array, masks: Array, total: float, loads: Array
) -> Array | None:
    """A bound on each link's flow. No path repeats a link, so one with room for the `total` needs
    no more thought, and its ends count as one node."""
    in_a_piece = masks[:, network.tails].any(axis=0)
    usable = ~(in_a_piece & (network.heads == network.ground))  # or the piece would not balance
    roomy = usable & (capacities > SAFETY * total)
    labels = network.joined(roomy)
    sizes = np.bincount(labels)[labels[:-1]]
    labels = network.joined(roomy, (masks * sizes).argmax(axis=1))
    tails, heads = labels[network.tails], labels[network.heads]
    narrow = np.flatnonzero(usable & (tails != heads))
    flows = total * roomy
    if not len(narrow):
        return flows if (labels == labels[-1]).all() else None
    if labels.max() > LARGEST_SEPARATOR and not factorable(part, None):
        return None
    nodes = sp.identity(labels.max() + 1, format="csr")
    ungrounded = np.arange(labels.max() + 1) != labels[-1]
    B = (nodes[tails[narrow]] - nodes[heads[narrow]])[:, ungrounded]
    wanted = np.bincount(labels, np.append(loads, 0))[ungrounded]
    wanted *= 1 + sum_rounding(len(loads))
    conductances = capacities[narrow] / capacities[narrow].max()
    try:
        laplacian = symmetric_lu(B.T @ sp.diags(conductances) @ B)
    except RuntimeError:  # a narrow link is lost in the rounding of a wide one
        return None
    own = conductances * (B @ laplacian.solve(SAFETY * wanted + LEAST_LOAD * wanted.mean()))
    flows[narrow] = np.abs(own)
    carried = B.T @ own - sum_rounding(len(own)) * (abs(B).T @ np.abs(own))
    return flows if (carried >= wanted).all() else None
