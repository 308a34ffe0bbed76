"""Bounds objective - optimum from any dual point. A poor one gives a poor bound, never a false one.

Let t = Z x and z = A x - b. If (theta, u) is stationary, meaning Z'theta + A'u = 0, weak duality is

    objective - optimum <= [f(t) + f*(theta) - theta.t] + [g(z) + g*(u) - u.z]

No computed pair is stationary: it leaves a residual r, known up to rounding. So the proof shows
that a stationary pair lies close by, and takes the largest value of the bound over that distance.

Each entry of theta and of u has a *room*: how far it can move within the conjugate's domain.

1. A variable whose singleton rows have room for its residual is settled by moving their u.
2. The others are *free*. Let M be their columns of [Z; A], each row times its room. Then
   moves = rooms * xi cancels their residual for some xi of length at most reach = |M^+ r|. On a
   graph, flows.py bounds the moves of u one by one, and the reach is that of theta alone.
3. Those moves spill onto the settled variables, by at most reach times their own columns' length.

Nothing here assumes anything about where the optimum lies. prsmcore/base/bound.pxi has the rounding
allowances, and prsmcore/direct/proof.pxi applies the same argument without the GIL.
"""

from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from prsmcore._base import ROOM_SHARE, total_gap
from prsmcore._checks import Array

from .._base.floats import TINY, sum_rounding
from .._model import DataFit, RowDual, Snapshot, Splitting
from .._model.row_values import RowWeights
from .reach import reach_of


@dataclass(frozen=True)
class DualPoint:
    """Any caps give a valid bound, even zeros; ones near theta's own size give a good one."""

    theta: RowDual
    u: Array
    theta_cap: float  # on each room of theta
    u_caps: Array  # on the rooms of u
    price: float  # what using one of those rooms may add to the gap
    by_flows: bool = False  # whether its reach is worth no solve on X


def gap_bound(
    f: DataFit, splitting: Splitting, snapshot: Snapshot, z: Array, dual: DualPoint
) -> float:
    """Bounds f + g(z) - optimum, for z = A x - b moved inside its bounds; infinite on failure."""
    theta, u, x = dual.theta, dual.u, snapshot.x
    rooms = f.rooms(theta, dual.theta_cap)
    reach, moves = _stationary_neighbour(f, splitting, z, dual, rooms)
    if not reach <= 1:  # theta's rooms do not hold such a move
        return inf

    loss_gap, growths, squared_predictor = f.fenchel_sums(x, rooms, reach)
    penalty_gap = splitting.g.fenchel_gap(z, u, moves)
    if splitting.g.bounded:  # a point outside its bounds is not charged for that
        outside = z - splitting.image(x)
        penalty_gap += u @ outside + moves @ np.abs(outside)

    # Rounding: of Z x beside theta, and of A x - b beside u.
    of_predictor = theta.norm * f.predictor_rounding(x, sqrt(squared_predictor))
    of_rows = (np.abs(u) + moves) @ (splitting.row_terms(x) + np.abs(splitting.b))
    sides = snapshot.loss, loss_gap, growths, splitting.g.value(z), penalty_gap
    return total_gap(*sides, of_predictor, splitting.rows.longest, of_rows)


def residual_rounding(f: DataFit, splitting: Splitting, norm: float, u: Array) -> Array:
    """How far the true Z'theta + A'u may lie from the computed one, for a theta of this norm."""
    of_rows = sum_rounding(splitting.longest_column) * splitting.variable_terms(u)
    return f.gradient_rounding(norm) + of_rows


def _stationary_neighbour(
    f: DataFit, splitting: Splitting, z: Array, dual: DualPoint, theta_rooms: RowWeights
) -> tuple[float, Array]:
    """The reach, and a bound on the move of each entry of u."""
    singletons = splitting.singletons
    residual = splitting.stationarity(dual.theta.gradient, dual.u)
    rounding = residual_rounding(f, splitting, dual.theta.norm, dual.u)
    needed = np.abs(residual) + rounding
    rooms = ROOM_SHARE * np.minimum(splitting.g.dual_room(z, dual.u, dual.price), dual.u_caps)
    np.maximum(rooms, 0, out=rooms)
    capacity = singletons.totals(rooms[singletons.rows] * np.abs(singletons.values))
    lengths = f.room_lengths(theta_rooms)
    free = ~(needed <= capacity)
    free[f.layout.intercept_index] = True
    while True:
        known = theta_rooms, rooms, free, residual, rounding
        reach, moves = reach_of(f, splitting, *known, dual.by_flows)
        if not reach <= 1:
            return inf, moves
        load = needed + reach * lengths
        if np.count_nonzero(moves):
            load += splitting.variable_terms(moves)
        overloaded = ~free & (load > capacity)
        if not np.count_nonzero(overloaded):
            break
        free |= overloaded
    used = np.where(free, 0, load) / (capacity + TINY)
    moves[singletons.rows] += rooms[singletons.rows] * used[singletons.variables]
    return reach, moves
