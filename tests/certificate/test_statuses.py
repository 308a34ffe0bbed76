"""A status and a warning are claims, and must not depend on the units of a row or a column."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import prsm
from oracle import Case, tame_case

CASE = tame_case(0, "logistic", (), p=3)
UNITS = [1, 1e-12, 1e12]


@pytest.mark.filterwarnings("ignore::prsm.ConvergenceWarning")
@pytest.mark.parametrize("row", UNITS)
@pytest.mark.parametrize("column", UNITS)
def test_infeasibility_ignores_units(row, column):
    rows, columns = np.array([1, row, 1]), np.array([1, column, 1])
    C = rows[:, None] * np.array([[1, 0, 0], [1, 1, 0], [0, 1, 0]]) * columns
    for last, contradicts in ((1, False), (1.001, True)):
        sides = rows * [0, 1, last]
        problem = prsm.Problem(
            CASE.X * columns, CASE.y, penalty=prsm.LinearConstraint(C, sides, sides)
        )
        assert (prsm.solve(problem, max_iter=1).status == "infeasible") == contradicts


@pytest.mark.parametrize("method", ["auto", "ss-prsm"])
def test_rows_that_disagree_by_less_than_tol_are_met_to_tol(method):
    C, sides = np.array([[1, 1, 0], [0, 0, 1], [1, 1, 1]]), np.float32([0.3, 0.4, 0.7])
    assert float(sides[0]) + float(sides[1]) != float(sides[2])
    result = prsm.solve(CASE.problem().with_penalty(prsm.LinearConstraint(C, sides, sides)), method)
    exact = Case(CASE.X, CASE.y, "logistic", [("LinearConstraint", C[:2], [0.3, 0.4], [0.3, 0.4])])
    assert result.converged and result.objective == pytest.approx(exact.optimum(), rel=2e-6)
    assert_allclose(C @ result.coef, sides, atol=1e-6)


@pytest.mark.parametrize(
    ("unit", "penalty"), [(100, prsm.Box(-1, 1)), (1e12, prsm.Ridge(1)), (1e30, prsm.L1(1))]
)
def test_a_tiny_objective_is_not_unboundedness(unit, penalty):
    x = unit * np.array([[-2.0], [-1], [1], [2]])
    result = prsm.solve(prsm.Problem(x, x > 0, loss="logistic", penalty=penalty))
    assert result.converged and result.objective < 1e-20


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("penalty", [None, prsm.L1(0.01, [1, 1, 1, 0])])
@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_a_coefficient_that_runs_off_is_named(loss, penalty, unit):
    case, level = tame_case(0, loss, p=3), np.arange(120) % 6 == 5
    y = np.where(level, case.y.min(), case.y)
    problem = prsm.Problem(np.column_stack([case.X, unit * level]), y, loss=loss, penalty=penalty)
    with pytest.warns(prsm.ConvergenceWarning, match="infinity in column 3 of X"):
        result = prsm.solve(problem)
    rest = Case(case.X[~level], y[~level], loss, [("L1", 0.01 * 6 / 5)] if penalty else [])
    assert result.converged and result.coef[3] * unit < -5
    assert result.objective == pytest.approx(rest.optimum() * 5 / 6, abs=2e-6)


def test_a_finite_optimum_draws_no_such_warning():
    level = np.arange(120) % 6 == 5
    X = np.column_stack([20 * CASE.X, level, CASE.X[:, 0]])  # far rows, and a duplicate
    y = (X[:, 0] / 4 + np.random.default_rng(0).logistic(size=120) > 0) & ~level
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert prsm.solve(
            prsm.Problem(X, y, loss="logistic", penalty=prsm.Box(-30, None))
        ).converged
        y[5] = y[11] = True
        assert prsm.solve(prsm.Problem(X, y, loss="logistic")).converged
