"""Restores stationarity on the variables that have dual slack, at no cost in passes."""

from prsmcore._checks import Array

from .._model import Splitting


def repair_dual(splitting: Splitting, z: Array, u: Array, gradient: Array) -> Array:
    """A copy of u, changed on singleton rows so that gradient + A'u = 0 on those variables.

    What fits into the subdifferential at z goes there, at no cost to the gap.
    """
    singletons, g = splitting.singletons, splitting.g
    rows, variables = singletons.rows, singletons.variables
    if splitting.all_rows_have_slack:
        return -gradient[variables] / singletons.values
    residual = splitting.stationarity(gradient, u)
    trial = u.copy()
    trial[rows] -= singletons.leaders * residual[variables] / singletons.values
    u = u.copy()
    u[rows] += (g.subgradient(z, trial) - g.subgradient(z, u))[rows]
    residual = splitting.stationarity(gradient, u)
    u[rows] -= splitting.slack_shares * residual[variables]
    return u


def repaired_subgradient(splitting: Splitting, z: Array, u: Array, gradient: Array) -> Array:
    """The repaired u, brought back into the subdifferential of g at z."""
    return splitting.g.subgradient(z, repair_dual(splitting, z, u, gradient))
