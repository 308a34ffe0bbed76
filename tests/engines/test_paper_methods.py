"""The paper's seven methods against their transcriptions, iterate for iterate."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import prsm
from formulas import algorithm_3, gradient, prsm_iterates
from oracle import tame_case

pytestmark = pytest.mark.filterwarnings("ignore::prsm.ConvergenceWarning")

N, P, BETA, STEP, STRENGTH, ROUNDS, INNER = 30, 4, 0.8, 0.03, 0.05, 4, 12
RNG = np.random.default_rng(1)
ROOT, GENERAL_B = RNG.standard_normal((P, P)) / 2, RNG.standard_normal((3, 5))
FORMS = {  # A, B, S, T
    "identity": (np.eye(P), -np.eye(P), 0.5 * np.eye(P), 0.3 * np.eye(P)),
    "general": (
        RNG.standard_normal((3, P)),
        GENERAL_B,
        ROOT @ ROOT.T,
        20 * np.eye(5) - BETA * GENERAL_B.T @ GENERAL_B,
    ),
}


def transcription(method, X, y, loss, C):
    """The method's x1 step for C = beta A'A + S, its settings, and its iterations in a round."""
    rng, memory = np.random.default_rng(7), {}

    def batches(k, size):
        if k % INNER == 0:
            memory["rows"] = rng.integers(N, size=INNER * size).reshape(INNER, size)
        return memory["rows"][k % INNER]

    def epoch(k, x1, force):
        mu, rows = gradient(X, y, loss, x1) + force, rng.integers(N, size=INNER - 1)
        return algorithm_3(X, y, loss, x1, mu, STEP, C, rows)

    def sampled(k, x1, force):
        slope = gradient(X, y, loss, x1, batches(k, 1))
        return x1 - np.linalg.solve(C + np.sqrt(k + 1) / STEP * np.eye(P), slope + force)

    def mini_batch(k, x1, force):
        rows = batches(k, 3)
        snapshot = memory["snapshot"] = x1 if k % INNER == 0 else memory["snapshot"]
        change = gradient(X, y, loss, x1, rows) - gradient(X, y, loss, snapshot, rows)
        slope = change + gradient(X, y, loss, snapshot)
        return x1 - np.linalg.solve(C + np.eye(P) / STEP, slope + force)

    def exact(k, x1, force):
        def stationarity(x):
            return gradient(X, y, loss, x) + force + C @ (x - x1)

        return scipy.optimize.root(stationarity, x1, tol=1e-13).x

    stochastic = {"step": STEP, "inner_steps": INNER}
    if method in ("ss-prsm", "scas-admm"):
        return epoch, stochastic, 1
    if method in ("sspb-scprsm", "s-admm"):
        return sampled, stochastic, INNER
    return (
        (mini_batch, stochastic | {"batch_size": 3}, INNER) if "svrg" in method else (exact, {}, 1)
    )


METHODS = ["ss-prsm", "sspb-scprsm", "s-admm", "scas-admm", "svrg-admm", "sc-prsm", "admm"]


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", METHODS)
def test_iterates_match_the_transcription(method, form, loss, storage):
    case, (A, B, S, T) = tame_case(0, loss, n=N, p=P), FORMS[form]
    b = np.zeros(len(A))
    relaxation = {"alpha": 0.7, "gamma": 0.4} if "prsm" in method else {}
    x1_step, settings, each = transcription(method, case.X, case.y, loss, BETA * A.T @ A + S)
    factors = relaxation.values() or (0, 1)
    states = prsm_iterates(x1_step, ROUNDS * each, A, B, b, STRENGTH, *factors, BETA, T)

    options = {"loss": loss, "penalty": prsm.L1(STRENGTH), "intercept": False, "A": A, "B": B}
    problem = prsm.Problem(storage(case.X), case.y, **options)
    result = prsm.solve(
        problem, method, beta=BETA, S=S, T=T, max_iter=ROUNDS, seed=7, **settings, **relaxation
    )
    for name, iterates in zip(("x1", "x2", "multiplier"), zip(*states)):
        assert_allclose(getattr(result, name), iterates[-1], atol=1e-9)
        assert_allclose(getattr(result, f"{name}_mean"), np.mean(iterates, axis=0), atol=1e-9)


@pytest.mark.parametrize(
    ("general", "special"),
    [("ss-prsm", "scas-admm"), ("sspb-scprsm", "s-admm"), ("sc-prsm", "admm")],
)
def test_each_prsm_reduces_to_its_admm(general, special):
    problem = tame_case(0, "logistic").problem()
    admm = prsm.solve(problem, special, max_iter=5)
    assert_array_equal(prsm.solve(problem, general, alpha=0, gamma=1, max_iter=5).x1, admm.x1)
    assert (prsm.solve(problem, general, max_iter=5).x1 != admm.x1).any()


@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson"])
@pytest.mark.parametrize("method", METHODS)
def test_defaults_work_and_the_status_is_honest(method, loss):
    case = tame_case(1, loss)
    result, optimum = prsm.solve(case.problem(), method), case.optimum()
    if method in ("sspb-scprsm", "s-admm"):  # a decaying step gets close, but not to 1e-6
        error = case.score(result.coef, result.intercept)[0] - optimum
        assert result.status == "max_iter" and error <= min(result.gap, 2e-3)
    else:
        case.check(result, optimum)


def test_plain_prsm_runs_on_request():
    case = tame_case(0)
    with pytest.raises(ValueError, match="force=True"):
        prsm.solve(case.problem(), "sc-prsm", alpha=1, gamma=1)
    case.check(prsm.solve(case.problem(), "sc-prsm", alpha=1, gamma=1, force=True))


@pytest.mark.parametrize(("alpha", "gamma"), [(0, 1.62), (0.9, 1.1), (0.5, 0), (-0.1, 1)])
def test_factors_outside_the_theorem_are_refused(alpha, gamma):
    with pytest.raises(ValueError, match=r"alpha|gamma"):
        prsm.solve(tame_case(0).problem(), "ss-prsm", alpha=alpha, gamma=gamma)


def test_the_printed_schedule_stalls_while_its_stopping_rule_is_met():
    case = tame_case(0, n=60, p=3)
    case.X, case.terms, case.intercept = case.X / 4, [("L1", 0.003)], False
    paper = {"alpha": 0.9, "gamma": 0.1, "beta": 0.5, "S": 0.5, "T": 0.5, "max_iter": 600}
    stalled = prsm.solve(case.problem(), "ss-prsm", schedule="paper", **paper)
    assert stalled.status == "max_iter"
    assert stalled.history.primal_residual[-1] < 1e-6
    assert stalled.objective > 1.005 * case.optimum()
    case.check(prsm.solve(case.problem(), "ss-prsm", **paper))
