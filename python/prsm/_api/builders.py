"""Shorthands for the common problems."""

from typing import Any

from prsmcore import _checks as check

from .._terms import Penalty
from .._terms.generalized_l1 import GeneralizedL1
from .._terms.groups import GroupL2
from .._terms.l1 import L1
from .._terms.operators import chain
from .._terms.ridge import Ridge
from .problem import Problem


def lasso(X: Any, y: Any, strength: float, **options: Any) -> Problem:
    """State the lasso: ``|y - X w|^2 / (2 n) + strength |w|_1``.

    Parameters
    ----------
    X : array_like of shape (n, p)
        In any form that `Problem` takes.
    y : array_like of shape (n,)
        The targets.
    strength : float
        Not negative.
    **options
        Passed on to `Problem`.

    Returns
    -------
    Problem

    Examples
    --------
    >>> problem = prsm.lasso(np.eye(2), [3, 0.5], 0.5, intercept=False)
    >>> prsm.solve(problem).coef.round(2)
    array([2., 0.])
    """
    return Problem(X, y, penalty=L1(strength), **options)


def sparse_logistic(X: Any, y: Any, strength: float, **options: Any) -> Problem:
    """State the mean logistic loss plus ``strength |w|_1``.

    Parameters
    ----------
    X : array_like of shape (n, p)
        In any form that `Problem` takes.
    y : array_like of shape (n,)
        Any two labels.
    strength : float
        Not negative.
    **options
        Passed on to `Problem`.

    Returns
    -------
    Problem

    Examples
    --------
    >>> problem = prsm.sparse_logistic([[-1, 1], [1, 1]], [False, True], 0.25)
    >>> prsm.solve(problem).coef.round(2)
    array([1.1, 0. ])
    """
    return Problem(X, y, loss="logistic", penalty=L1(strength), **options)


def group_lasso(
    X: Any, y: Any, strength: float, groups: Any, weights: Any = None, **options: Any
) -> Problem:
    """State the group lasso: ``|y - X w|^2 / (2 n) + strength sum_g weights_g |w_g|_2``.

    Parameters
    ----------
    X : array_like of shape (n, p)
        In any form that `Problem` takes.
    y : array_like of shape (n,)
        The targets.
    strength : float
        Not negative.
    groups : sequence of array_like of int
        The columns of each group, as in `GroupL2`.
    weights : array_like of shape (len(groups),), optional
        A factor for each group, 1 by default.
    **options
        Passed on to `Problem`.

    Returns
    -------
    Problem

    Examples
    --------
    >>> problem = prsm.group_lasso(np.eye(3), [3, 4, 0.5], 1 / 3, [[0, 1], [2]], intercept=False)
    >>> prsm.solve(problem).coef.round(2)
    array([2.4, 3.2, 0. ])
    """
    return Problem(X, y, penalty=GroupL2(strength, groups, weights), **options)


def elastic_net(X: Any, y: Any, strength: float, l1_ratio: float = 0.5, **options: Any) -> Problem:
    """State the squared loss plus ``strength (l1_ratio |w|_1 + (1 - l1_ratio) |w|^2 / 2)``.

    Parameters
    ----------
    X : array_like of shape (n, p)
        In any form that `Problem` takes.
    y : array_like of shape (n,)
        The targets.
    strength : float
        Not negative.
    l1_ratio : float, default 0.5
        Between 0, for a ridge, and 1, for the lasso.
    **options
        Passed on to `Problem`.

    Returns
    -------
    Problem

    Examples
    --------
    >>> problem = prsm.elastic_net(np.eye(2), [5, 0.5], 1, intercept=False)
    >>> prsm.solve(problem).coef.round(2)
    array([2., 0.])
    """
    return Problem(X, y, penalty=elastic_penalty(strength, l1_ratio), **options)


def fused_lasso(X: Any, y: Any, strength: float, l1: float = 0.0, **options: Any) -> Problem:
    """State the squared loss plus ``strength sum_j |w[j + 1] - w[j]| + l1 |w|_1``.

    Parameters
    ----------
    X : array_like of shape (n, p)
        In any form that `Problem` takes.
    y : array_like of shape (n,)
        The targets.
    strength : float
        Not negative.
    l1 : float, default 0
        The strength of the L1 term.
    **options
        Passed on to `Problem`.

    Returns
    -------
    Problem

    Examples
    --------
    >>> problem = prsm.fused_lasso(np.eye(3), [1, 2, 9], 1 / 3, intercept=False)
    >>> prsm.solve(problem).coef.round(2)
    array([2., 2., 8.])
    """
    problem = Problem(X, y, **options)
    return problem.with_penalty(fused_penalty(strength, l1, problem.shape[1]))


def generalized_lasso(X: Any, y: Any, strength: float, D: Any, **options: Any) -> Problem:
    """State the generalised lasso: ``|y - X w|^2 / (2 n) + strength |D w|_1``.

    Parameters
    ----------
    X : array_like of shape (n, p)
        In any form that `Problem` takes.
    y : array_like of shape (n,)
        The targets.
    strength : float
        Not negative.
    D : array_like or sparse matrix of shape (m, p)
        As in `GeneralizedL1`.
    **options
        Passed on to `Problem`.

    Returns
    -------
    Problem

    Examples
    --------
    >>> problem = prsm.generalized_lasso(np.eye(2), [5, 1], 0.5, [[1, -1]], intercept=False)
    >>> prsm.solve(problem).coef.round(2)
    array([4., 2.])
    """
    return Problem(X, y, penalty=GeneralizedL1(strength, D), **options)


def elastic_penalty(strength: float, l1_ratio: float) -> Penalty:
    strength = check.number("strength", strength)
    if check.number("l1_ratio", l1_ratio) > 1:
        raise ValueError(f"l1_ratio must lie between 0 and 1, not {l1_ratio}")
    return L1(strength * l1_ratio) + Ridge(strength * (1 - l1_ratio))


def fused_penalty(strength: float, l1: float, p: int) -> Penalty:
    fusion = GeneralizedL1(strength, chain(p))
    return fusion + L1(l1) if check.number("l1", l1) else fusion
