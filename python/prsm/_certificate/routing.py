"""Nears Z'theta + A'u = 0 on a graph by one sparse factor, where a Newton step would need
thousands of products with X. The gap is then first order in the residual."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import pinvh

from prsmcore._checks import Array

from .._hessians.factors import factorize
from .._model import DataFit, Snapshot, Splitting
from .network import Network

LEAST_ROOM = 1e-3  # of a link's radius: a wider range would cost the factor its accuracy
FLAT = 1e-12  # of the curvature of a piece's own variables, below which its sum is taken for null

Correction = Callable[[Array, Array], tuple[Array, Array]]


def routing_step(
    f: DataFit, splitting: Splitting, curvature_scales: Array, snapshot: Snapshot, rooms: Array
) -> Correction | None:
    """A Newton step on the sums over the graph's pieces balances each. The rest of the residual
    then flows as a current does, through links that conduct by the squares of their rooms."""
    radius = splitting.g.dual_radius()
    network = Network(splitting, radius > 0)
    pieces = network.pieces()
    bounded = radius[network.rows] < np.inf
    if pieces is None or not bounded.any():
        return None
    masks, grounded = pieces
    radii = np.where(bounded, radius[network.rows], 0) * network.factors
    capacities = np.clip(rooms[network.rows] * network.factors, LEAST_ROOM * radii, radii.max())
    W = np.zeros(splitting.m)
    W[network.rows] = (np.maximum(capacities / radii.max(), LEAST_ROOM**2) / network.factors) ** 2
    roots = np.zeros(splitting.size)
    roots[(masks[~grounded] * (1 + splitting.gram_diagonal(W))).argmax(axis=1)] = 1
    solve = factorize(splitting, W, roots, None, f.budget)

    directions = masks / np.sqrt(masks @ curvature_scales)[:, None]
    directions *= f.layout.padded(f.data.live)
    curvatures = f.curvatures(snapshot.x)
    images = np.array([f.gram_times(curvatures, direction) for direction in directions])
    inverse = pinvh(directions @ images.T, FLAT * snapshot.curvature / f.data.curvature_scale)

    def correct(residual: Array, u: Array) -> tuple[Array, Array]:
        steps = -inverse @ (directions @ residual)
        return steps @ directions, u - W * splitting.rows.times(solve(residual + steps @ images))

    return correct


def strain(splitting: Splitting, z: Array, residual: Array) -> float:
    """About the share by which that flow overloads a link: the worst residual of a fused region,
    over the radii on its border."""
    radius = splitting.g.dual_radius()
    network = Network(splitting, radius > 0)
    fused = z[network.rows] == 0
    labels = network.joined(fused)
    borders = np.bincount(labels, network.totals(radius[network.rows] * network.factors, ~fused))
    borders[labels[-1]] = 0  # the ground takes anything
    totals = np.abs(np.bincount(labels, np.append(residual, 0)))
    return float((totals[borders > 0] / borders[borders > 0]).max(initial=0))
