"""The gap bounds the true error however badly X is conditioned, and from any dual point."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import hunt
import prsm
from formulas import LOSSES, dense, response
from oracle import Case, tame_case
from prsm._base.budget import Budget, Limits
from prsm._certificate import reach
from prsm._certificate.proof import DualPoint, gap_bound
from term_table import TERMS

pytestmark = pytest.mark.filterwarnings("ignore::prsm.ConvergenceWarning")


def valley(digits, loss, terms=()):
    """Two columns agree to that many digits, and y depends on their difference."""
    rng = np.random.default_rng(digits)
    Z = rng.standard_normal((200, 4))
    X = np.column_stack([Z[:, :3], Z[:, 0] + 10.0**-digits * Z[:, 3]])
    return Case(X, response(rng, loss, Z[:, 1] / 2 + Z[:, 3]), loss, list(terms))


def error(case, result):
    return hunt.score(case, result.coef, result.intercept) - hunt.score(
        case, *hunt.orthonormal_fit(case)
    )


@pytest.mark.parametrize("terms", [[], [("L1", 1e-14)], [("Ridge", 1e-22)], [("Box", -1e13, 1e13)]])
@pytest.mark.parametrize("digits", [4, 7, 9, 12])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_narrow_valley_is_followed_and_never_overlooked(loss, digits, terms):
    case = valley(digits, loss, terms)
    for options in ({"max_iter": 40}, {"tol": 1e-2, "max_iter": 8}, {"max_iter": 1}):
        result = prsm.solve(case.problem(), **options)
        assert error(case, result) <= result.gap
        assert result.converged or digits > 7 or options["max_iter"] < 40


def test_your_own_penalty_sees_the_valley_too():
    class Nothing(prsm.Penalty):
        def value(self, w):
            return 0.0

        def prox(self, v, step):
            return v

    case = valley(8, "logistic")
    result = prsm.solve(case.problem().with_penalty(Nothing()), max_iter=60)
    assert error(case, result) < 1e-6 or not result.converged


@pytest.mark.parametrize("name", TERMS)
@pytest.mark.parametrize("loss", LOSSES)
def test_any_dual_point_gives_a_valid_bound(loss, name):
    rng, case = np.random.default_rng(0), tame_case(0, loss, (name,))
    problem, optimum = case.problem(), case.optimum() - case.least_loss
    model, (x1, x2, multiplier) = problem._assembled, prsm.solve(problem, tol=1e-9)._iterates
    f, splitting, layout = model.data_fit(Budget(Limits())), model.splitting, model.layout
    x = model.from_user(layout.coef(x1), layout.intercept(x1), layout.auxiliary(x1))
    bounds = []
    for size in np.geomspace(1e-9, 1e-1, 17):
        snapshot = f.evaluate(x + size * rng.standard_normal(len(x)))
        z = splitting.g.project(splitting.image(snapshot.x))
        u = splitting.g.subgradient(x2, -multiplier) * (1 + size * rng.standard_normal(len(z)))
        s = 1 - np.sqrt(size)
        theta = f.dual(snapshot, size * rng.standard_normal(len(x))).scaled(s)
        dual = DualPoint(theta, s * u, rng.uniform(0.1, 3), rng.uniform(0.1, 3, len(z)), size)
        objective = snapshot.loss + splitting.g.value(z)
        bounds.append(objective - gap_bound(f, splitting, snapshot, z, dual))
    assert optimum - 1e-2 < max(bounds) <= optimum + 1e-8


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize("loss", LOSSES)
def test_duplicates_and_a_full_set_of_dummies_are_exactly_null(loss, storage):
    case = tame_case(0, loss, (), n=400, p=3)
    dummies = np.arange(400)[:, None] % 12 == np.arange(12)
    optimum = replace(case, X=np.column_stack([case.X, dummies[:, 1:]])).optimum()
    X = np.column_stack([case.X, dummies, 3 * case.X[:, 0], case.X[:, 1] - case.X[:, 2]])
    case = replace(case, X=storage(X))
    case.check(prsm.solve(case.problem()), optimum)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("D", [prsm.chain(900), prsm.grid((30, 30))], ids=["chain", "grid"])
def test_probes_prove_what_is_too_large_for_a_dense_factor(D, intercept, monkeypatch):
    monkeypatch.delattr(reach, "by_factor")
    monkeypatch.setattr(reach, "reach_by_flows", lambda *_: (np.inf, 0))
    y = np.repeat([0.0, 2, 1], 300) + np.random.default_rng(0).standard_normal(900)
    case = Case(sp.identity(900, format="csr"), y, terms=[("GeneralizedL1", 1e-3, D)])
    case.intercept = intercept
    case.check(prsm.solve(case.problem()))


def test_probes_see_a_narrow_valley(monkeypatch):
    """Pairs of columns, of which one pair agrees to nine digits. The optimum is zero."""
    monkeypatch.setattr("prsm._hessians.dense.fits", lambda spec: spec.size <= 100)
    blocks = [[[1, 1], [1, 1 + 1e-9]], *[[[1, 0.5], [0, 1]]] * 400]
    y = np.tile([1.0, -1], 401)
    result = prsm.solve(prsm.Problem(sp.block_diag(blocks, "csr"), y, intercept=False), max_iter=8)
    assert result.gap >= result.objective > 1e-4 and not result.converged


def test_a_fit_that_no_dual_point_bounds_is_called_unproved(monkeypatch):
    monkeypatch.setattr("prsm._certificate.schedule.gap_bound", lambda *_: np.inf)
    with pytest.warns(prsm.ConvergenceWarning, match="unproved"):
        result = prsm.solve(tame_case(0).problem(), engine="splitting")
    assert result.status == "unproved" and not result.converged


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_valley_far_from_zero_is_proved(loss, storage):
    near = valley(6, loss)
    shift = np.array([0, 1e6, 0, -3e5])
    X = near.X + shift
    near, far = replace(near, X=X - shift), replace(near, X=storage(X))
    problem = pickle.loads(pickle.dumps(far.problem()))
    result = prsm.solve(problem)
    optimum = hunt.score(near, *hunt.orthonormal_fit(near))
    assert (
        result.converged and hunt.score(far, result.coef, result.intercept) - optimum <= result.gap
    )
    assert_allclose(prsm.solve(problem, warm_start=result, max_iter=0).objective, result.objective)
    assert (dense(far.X) == near.X + shift).all()


def test_held_out_losses_do_not_depend_on_a_shift():
    case = tame_case(0, "logistic")
    near, far = (
        prsm.cross_validate(replace(case, X=case.X + shift).problem(), [0.1, 0.01], tol=1e-10)
        for shift in (0, 1e5)
    )
    assert_allclose(far.losses, near.losses, rtol=1e-5)


@pytest.mark.parametrize("level", [1e6, 1e12])
def test_a_term_in_y_alone_does_not_swamp_tol(level):
    x = np.arange(400) % 2
    y = level * (1 + 0.002 * x) + np.sqrt(level) * np.sin(np.arange(400))
    for loss in ("poisson", "gamma"):
        result = prsm.solve(prsm.Problem(x[:, None], y, loss=loss))
        assert result.converged
        assert_allclose(result.coef, np.log(y[1::2].mean() / y[::2].mean()), rtol=1e-3)


@pytest.mark.parametrize(
    "penalty", [prsm.L1(1e-4), prsm.Ridge(1e-4), prsm.GroupL2(1e-4, [[0], [1]])]
)
@pytest.mark.parametrize("unit", [1e10, 1e16])
def test_a_huge_column_is_as_good_as_unpenalised(unit, penalty):
    case = tame_case(0, n=200, p=2)
    result = prsm.solve(prsm.Problem(case.X * [unit, 1] + [100 * unit, 0], case.y, penalty=penalty))
    assert result.converged
    assert_allclose(result.coef * [unit, 1], replace(case, terms=[]).solution()[0], atol=2e-3)


@pytest.mark.parametrize("strength", [0, 1e-4])
def test_probes_prove_several_full_sets_of_dummies(strength, monkeypatch):
    monkeypatch.setattr("prsm._hessians.dense.fits", lambda spec: spec.size <= 100)
    rng, n, levels = np.random.default_rng(0), 3000, (500, 30, 7)
    X = sp.hstack([sp.identity(k, format="csr")[rng.permutation(n) % k] for k in levels], "csr")
    D = sp.block_diag([prsm.chain(k) for k in levels], "csr")
    y = X @ rng.standard_normal(X.shape[1]) + rng.standard_normal(n)
    case = Case(X, y, terms=[("GeneralizedL1", strength, D)])
    case.check(prsm.solve(case.problem()))
