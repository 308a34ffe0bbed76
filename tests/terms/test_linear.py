"""The linear term, and the weights and axes of the others, against CVXPY."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.isotonic import isotonic_regression

import prsm
from joint_oracle import KINDS, joint_case
from oracle import Case, minimize, tame_case
from term_table import TERMS


def returns(n=80, p=12):
    rng = np.random.default_rng(0)
    R = rng.standard_normal((n, p)) + rng.standard_normal((n, 1))
    return R - R.mean(axis=0), rng.uniform(-0.5, 1.5, p)


@pytest.mark.parametrize("name", TERMS)
@pytest.mark.parametrize("loss", ["squared", "quantile", "poisson"])
def test_it_stands_beside_every_term(loss, name):
    case = tame_case(5, loss, [name, "Linear"])
    case.weights, case.offset = np.arange(120) % 3, np.cos(np.arange(120)) / 3
    case.check(prsm.solve(case.problem()))


@pytest.mark.parametrize("kind", KINDS)
def test_joint_losses_take_it(kind):
    case = joint_case(2, kind, ["Ridge", "Linear"])
    result = prsm.solve(case.problem())
    assert result.converged and -3e-8 <= case.score(result) - case.optimum() <= result.gap + 3e-8
    assert result.objective == pytest.approx(case.score(result))


@pytest.mark.parametrize("unit", [1e-8, 1, 1e4])
def test_a_portfolio_has_a_negative_objective_and_a_gap(unit):
    R, means = returns()
    terms = [
        ("Linear", -unit * means),
        ("Box", 0, 0.4),
        ("LinearConstraint", np.ones((1, 12)), 1, 1),
    ]
    case = Case(R * unit**0.5, np.zeros(80), terms=terms, intercept=False)
    seen, result = [], None
    result = prsm.solve(case.problem(), callback=lambda progress: seen.append(progress.objective))
    best = unit * Case(R, case.y, terms=[("Linear", -means), *terms[1:]], intercept=False).optimum()
    assert result.converged and result.objective < 0
    assert abs(result.objective - best) <= result.gap + 1e-8 * unit <= 3e-6 * unit
    assert_allclose([seen[-1], result.history.objective[-1]], result.objective, 1e-5)
    assert_allclose(
        [result.splits[0], result.multipliers[0]], [[-unit * means @ result.coef], [-1]]
    )


def test_a_path_leaves_it_as_it_is_and_starts_at_zero():
    R, means = returns()
    penalty = prsm.Linear(-means) + prsm.L1(0.3)
    path = prsm.path(prsm.Problem(R, np.zeros(80), penalty=penalty, intercept=False), 6)
    assert path.converged and path.strengths[0] == pytest.approx(abs(means).max(), 0.03)
    assert not path.coefs[0].any() and path.results[0].objective == pytest.approx(0, abs=1e-15)
    for strength, fit in zip(path.strengths[1:], path.results[1:]):
        terms = [("Linear", -means), ("L1", strength)]
        Case(R, np.zeros(80), terms=terms, intercept=False).check(fit)
    problem = prsm.Problem(R, R[:, 0], penalty=penalty, standardize=True)
    assert prsm.cross_validate(problem, 4, rule="1se").path.converged


@pytest.mark.parametrize(
    ("loss", "n", "terms", "bounded"),
    [
        ("squared", 6, [], False),
        ("squared", 6, [("L1", 0.01)], False),
        ("squared", 6, [("L1", 2.0)], True),
        ("squared", 6, [("Box", 0, np.inf)], None),
        ("squared", 6, [("Ridge", 1e-6)], True),
        ("squared", 6, [("GroupL2", 0.01, [np.arange(12)])], False),
        ("huber", 80, [], False),
        ("quantile", 80, [("Fused", 0.01, 1)], False),
        ("logistic", 80, [("L1", 0.01)], False),
    ],
)
def test_a_ray_that_it_opens_is_unbounded(loss, n, terms, bounded, recwarn):
    R, means = returns()
    case = Case(R[:n], np.sign(R[:n, 0] + R[:n, 1]), loss, [("Linear", -means), *terms])
    result = prsm.solve(case.problem())
    assert bounded in (None, case.solution() is not None)
    if case.solution() is None:
        assert result.status == "unbounded" and "Linear" in str(recwarn.pop().message)
    else:
        case.check(result)


def test_it_goes_by_name_and_through_a_matrix_and_into_a_signal():
    R, means = returns(p=3)
    table = pd.DataFrame(R, columns=[*"abc"])
    ways = [
        prsm.Linear([0, 0.5, -1]),
        prsm.Linear({"c": -1, "b": 0.5}),
        prsm.Linear(0.5).on("b") + prsm.Linear(-1).on("c"),
    ]
    fits = [prsm.solve(prsm.Problem(table, R[:, 0], penalty=way), tol=1e-10) for way in ways]
    moved = prsm.Problem(table, R[:, 0], penalty=prsm.Linear(1).through([0, 0.5, -1], 7))
    assert_allclose([fit.coef for fit in fits], [fits[0].coef] * 3, atol=1e-4)
    assert prsm.solve(moved, tol=1e-10).objective == pytest.approx(fits[0].objective - 7)
    y = R[:, 0]
    tilted = prsm.solve(prsm.denoise(y, prsm.Fused(0.5) + prsm.Linear(R[:, 1])), tol=1e-10)
    assert_allclose(
        tilted.coef, prsm.solve(prsm.denoise(y - R[:, 1], prsm.Fused(0.5))).coef, atol=1e-3
    )
    concave = prsm.solve(prsm.Problem(R, 0 * y, penalty=prsm.MCP(0.01) + prsm.Linear(-means)))
    assert concave.converged and concave.certificate == "stationary"
    assert_allclose(concave.coef, np.linalg.solve(R.T @ R / 80, means), atol=1e-4)


@pytest.mark.parametrize("engine", ["auto", "splitting"])
@pytest.mark.parametrize("center", [None, 0.25])
def test_an_infinite_weight_excludes_its_column(center, engine):
    case = tame_case(0)
    weights, level = np.array([np.inf, 0, 2, np.inf, *[1] * 6]), center or 0
    kept = np.isfinite(weights)
    for kind in (prsm.L1, prsm.Ridge):
        problem = prsm.Problem(case.X, case.y, penalty=kind(0.1, weights=weights, center=center))
        y = case.y - case.X[:, ~kept].sum(axis=1) * level
        rest = prsm.Problem(
            case.X[:, kept], y, penalty=kind(0.1, weights=weights[kept], center=center)
        )
        ours, theirs = (
            prsm.path(each, [1, 0.1, 0], tol=1e-11, engine=engine) for each in (problem, rest)
        )
        assert_array_equal(ours.coefs[:, ~kept], level)
        assert_allclose(ours.coefs[:, kept], theirs.coefs, atol=1e-4)
        assert problem.penalty.value(np.ones(10)) == np.inf
        if kind is prsm.L1:
            assert_allclose(prsm.path(problem, 2).strengths, prsm.path(rest, 2).strengths, 0.03)


def test_the_weights_of_a_ridge():
    case, weights = tame_case(0), np.arange(10.0)
    X, y = case.X - case.X.mean(axis=0), case.y
    expected = np.linalg.solve(X.T @ X / 120 + np.diag(0.3 * weights), X.T @ y / 120)
    problem = prsm.Problem(case.X, y, penalty=prsm.Ridge(0.3, weights=weights))
    assert_allclose(prsm.solve(problem, tol=1e-12).coef, expected, atol=1e-6)
    for bad in (-np.inf, np.nan, -1):
        with pytest.raises(ValueError, match="weights"):
            prsm.Ridge(1, weights=[1, bad])


@pytest.mark.parametrize("order", [1, 2])
def test_fusing_along_some_axes_leaves_the_colours_apart(order):
    image = np.random.default_rng(0).random((7, 6, 3))
    result = prsm.solve(prsm.denoise(image, prsm.Fused(0.1, order, axes=(0, -2))), tol=1e-11)
    for k in range(3):
        w = cp.Variable((7, 6))
        steps = sum(cp.sum(cp.abs(cp.diff(w, order, axis))) for axis in (0, 1))
        minimize(cp.sum_squares(w - image[..., k]) / 2 + 0.1 * steps, [])
        assert_allclose(result.coef[..., k], w.value, atol=1e-4)
    assert prsm.Fused(1, axes=2).value(image) == pytest.approx(abs(np.diff(image)).sum())
    with pytest.raises(ValueError, match="axis 3"):
        prsm.denoise(image, prsm.Fused(1, axes=3))
    with pytest.raises(ValueError, match="axes"):
        prsm.Fused(1, axes=[0.5])


@pytest.mark.parametrize("increasing", [True, False])
def test_a_monotone_signal_is_isotonic_regression(increasing):
    y = np.random.default_rng(0).standard_normal(300).cumsum()
    result = prsm.solve(prsm.denoise(y, prsm.Monotone(increasing)), tol=1e-10)
    assert_allclose(result.coef, isotonic_regression(y, increasing=increasing), atol=1e-4)
    assert prsm.Monotone(increasing).value(result.coef) == 0 < prsm.Monotone().value(y)
