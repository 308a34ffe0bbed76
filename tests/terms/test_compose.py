"""Centres, subsets and linear maps, of every term, against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import prsm
from formulas import soft
from oracle import minimize, penalty, tame_case
from term_table import TERMS, random_term, term_expression, within

P = 10


def check(case, ours, expression, methods=("auto", "ss-prsm")):
    """`expression(w)` gives a value and constraints."""
    loss, w, _ = case.loss_program()
    value, constraints = expression(w)
    optimum = minimize(loss + value, constraints).value
    for method in methods:
        result = prsm.solve(case.problem().with_penalty(ours), method)
        assert result.converged
        assert result.objective == pytest.approx(optimum, rel=2e-6)
        assert not result.objective - optimum > result.gap + 1e-8
    return result


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("name", TERMS)
def test_any_term_on_some_columns_or_through_a_map(name, loss):
    rng, case = np.random.default_rng(TERMS.index(name)), tame_case(0, loss)
    term = random_term(rng, name, 6, 0.03, 0.2 * rng.standard_normal(6))
    columns, A, b = rng.permutation(P)[:6], rng.standard_normal((6, P)), rng.standard_normal(6)
    on, through = penalty([term]).on(columns), penalty([term]).through(A, b)
    result = check(case, on, lambda w: term_expression(term, w[columns]))
    assert on.value(result.coef) == penalty([term]).value(result.coef[columns])
    check(case, through, lambda w: term_expression(term, A @ w - b), ["auto"])
    both = penalty([term]).through(A[:, :7], b).on(slice(3, None))
    check(case, both, lambda w: term_expression(term, A[:, :7] @ w[3:] - b), ["auto"])


@pytest.mark.parametrize("loss", ["squared", "poisson"])
@pytest.mark.parametrize("others", [0, 1, 2])
def test_centres(loss, others):
    center = np.linspace(-0.3, 0.3, P)
    ours = (
        prsm.L1(0.15, center=center) + [prsm.Box(), prsm.Box(-0.2, 0.4), prsm.Ridge(1, 0.1)][others]
    )

    def expression(w):
        value = 0.15 * cp.norm1(w - center) + (others == 2) * cp.sum_squares(w - 0.1) / 2
        return value, within(w, -0.2, 0.4)[1] if others == 1 else []

    case = tame_case(1, loss)
    for method in ("auto", "ss-prsm"):
        result = check(case, ours, expression, [method])
        assert_array_equal(result.coef == center, result.splits[0] == 0)
        assert 0 < (result.coef == center).sum() < P
    path = prsm.path(case.problem().with_penalty(prsm.L1(1, center=center)), 5)
    assert path.converged and (path.coefs[0] == center).all() and (path.coefs[1] != center).any()


def test_a_users_term_on_some_columns():
    class Own(prsm.Penalty):
        def value(self, w):
            return 0.1 * np.abs(w).sum()

        def prox(self, v, step):
            return soft(v, 0.1 * step)

    check(tame_case(2), Own().on([1, 4, 5]), lambda w: (0.1 * cp.norm1(w[[1, 4, 5]]), []))


def test_isotropic_total_variation():
    D = prsm.grid((2, 5))
    pairs = [[k, 5 + k] for k in range(4)] + [[4]] + [[k] for k in range(9, 13)]
    check(
        tame_case(3),
        prsm.GroupL2(0.05, pairs).through(D),
        lambda w: (0.05 * sum(cp.norm(D[rows] @ w) for rows in pairs), []),
    )


@pytest.mark.parametrize("columns", [[], [0, 0], [3], [True, False]])
def test_bad_columns(columns):
    with pytest.raises(ValueError, match="columns"):
        prsm.Problem(np.eye(3), np.ones(3), penalty=prsm.L1(1).on(columns))


@pytest.mark.parametrize("n", [40, 300])
@pytest.mark.parametrize("cost", [0, 0.02])
@pytest.mark.parametrize("upper", [0.08, np.inf])
def test_portfolios(n, cost, upper):
    rng, p = np.random.default_rng(n), 80
    X = rng.standard_normal((n, 1)) + rng.standard_normal((n, p)) * rng.uniform(0.5, 2, p)
    held, C = np.full(p, 1 / p), np.vstack([np.ones(p), np.arange(p) % 4 == np.arange(4)[:, None]])
    low, high = np.array([[1, 1]] + [[0.24, 0.27]] * 4).T
    ours = (
        prsm.Box(-0.002, upper) + prsm.LinearConstraint(C, low, high) + prsm.L1(cost, center=held)
    )
    w = cp.Variable(p)
    objective = cp.sum_squares(X @ w) / (2 * n) + cost * cp.norm1(w - held)
    optimum = minimize(objective, within(w, -0.002, upper)[1] + within(C @ w, low, high)[1]).value
    result = prsm.solve(prsm.Problem(X, np.zeros(n), penalty=ours, intercept=False))
    assert result.route[-1].engine == "direct" or upper == np.inf
    assert result.converged and -1e-8 < result.objective - optimum <= result.gap + 1e-9
    assert_array_equal(result.coef == -0.002, w.value < -0.002 + 1e-6)
    assert_allclose(C @ result.coef, np.clip(C @ result.coef, low, high), atol=1e-9)
