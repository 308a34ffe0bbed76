"""A path starts where its solution first changes, in any units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import prsm

RNG = np.random.default_rng(4)
X = RNG.standard_normal((120, 6))
Y = X[:, 0] - X[:, 3] + RNG.standard_normal(120)


def least_largest_pull(lower, upper):
    """The least |X' theta| / n, over the slopes within those bounds that add up to zero."""
    sides = np.column_stack([np.vstack([X.T, -X.T]), -np.ones(12)])
    bounds, total = [*zip(lower, upper), (0, None)], [np.append(np.ones(120), 0)]
    return linprog(np.eye(121)[-1], sides, np.zeros(12), total, [0], bounds).fun / 120


@pytest.mark.parametrize("loss", ["hinge", "quantile"])
def test_under_a_kink_with_ties(loss):
    if loss == "hinge":  # the intercept is -1, and every row of the larger class is at the kink
        y = Y > 1.5
        lower, upper = -1.0 * y, np.where(y, -1.0, 1)
    else:
        y = np.round(Y / 2)
        lower, upper = np.where(y < 0, 0.5, -0.5), np.where(y > 0, -0.5, 0.5)
    path = prsm.path(prsm.Problem(X, y, loss=loss, penalty=prsm.L1(1)), 2, min_ratio=0.9)
    assert 1 <= path.strengths[0] / least_largest_pull(lower, upper) < 1.025
    assert not path.coefs[0].any() and path.coefs[1].any()


@pytest.mark.parametrize("loss", ["squared", "huber", "quantile"])
def test_the_level_of_y_does_not_move_it(loss):
    def starts(y):
        problems = [prsm.denoise(y[:40], prsm.Fused(1), loss=loss)]
        problems += [prsm.Problem(X, y, loss=loss, penalty=g(1)) for g in (prsm.L1, prsm.Fused)]
        return [prsm.path(problem, 1).strengths[0] for problem in problems]

    assert_allclose(starts(Y + 1e8), starts(Y), rtol=0.03)


def test_the_unit_of_the_positions_only_scales_it():
    hours = np.cumsum(RNG.integers(1, 9, 120))
    line = np.polynomial.Polynomial.fit(hours, Y, 1)(hours)
    for unit in 1, 3.6e12:
        penalty = prsm.GeneralizedL1(1, prsm.differences(120, 2, positions=unit * hours))
        path = prsm.path(prsm.denoise(Y, penalty), 2, min_ratio=0.8)
        assert_allclose(path.coefs[0], line, atol=1e-3)
        assert np.abs(path.coefs[1] - line).max() > 3e-3


@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson"])
def test_groups_beside_free_columns_start_at_zero(loss):
    y = {"squared": Y, "logistic": Y > 0, "poisson": np.abs(Y).round()}[loss]
    rows = X + X[:, :1]
    problem = prsm.Problem(rows, y, loss=loss, penalty=prsm.GroupL2(1, [[2, 3], [4, 5]]))
    path = prsm.path(problem, 2, min_ratio=0.97)
    assert path.coefs[0, :2].all() and not path.coefs[0, 2:].any() and path.coefs[1, 2:].any()


def test_a_term_that_the_constraints_make_constant_gets_ordinary_strengths(simd):
    simplex = prsm.Box(0) + prsm.LinearConstraint(np.ones(6), 1, 1)
    path = prsm.path(prsm.Problem(X, Y, penalty=prsm.L1(1) + simplex), 3)
    assert path.converged and path.strengths[0] > 1e-2
    assert_allclose(path.coefs[0], path.coefs[-1], atol=1e-3)
