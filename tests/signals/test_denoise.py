"""Signals, images and maps: every structure with every loss, against CVXPY."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import prsm
from formulas import LOSSES, response
from oracle import Case
from prsm._model.ties import BandTies, GraphTies

N = 48
RANDOM = np.random.default_rng(0)
POSITIONS = np.cumsum(RANDOM.uniform(0.3, 2, N))
EDGES = RANDOM.integers(N, size=(3 * N, 2))
STAR = [(0, k) for k in range(1, N)] * 2
RISING = ("LinearConstraint", prsm.chain(N), 0, np.inf)


def fused(D, strength=0.01):
    return "GeneralizedL1", strength, D


CHAIN, GRID, TREND = fused(prsm.chain(N)), fused(prsm.grid((6, 8))), fused(prsm.differences(N, 2))
UNEVEN_L1 = ("L1", 0.004, RANDOM.uniform(0, 2, N))
UNEVEN_BOX = ("Box", -RANDOM.uniform(0, 1, N), RANDOM.uniform(0.1, 1, N))
GRAPHS = {
    "chain": [CHAIN],
    "chain, L1 and box": [CHAIN, ("L1", 0.004), ("Box", -0.3, 0.8)],
    "chain, uneven entries": [CHAIN, UNEVEN_L1, UNEVEN_BOX, ("Ridge", 0.01)],
    "broken chain": [fused(sp.diags(np.arange(N - 1) % 5 * 1.0) @ prsm.chain(N)), ("Ridge", 1e-3)],
    "monotone": [RISING, ("Box", -2, 2)],
    "monotone chain": [CHAIN, RISING],
    "grid": [GRID],
    "grid, uneven entries": [GRID, UNEVEN_L1, UNEVEN_BOX],
    "monotone grid": [("LinearConstraint", prsm.grid((6, 8)), -np.inf, 0), ("L1", 1e-3)],
    "volume": [fused(prsm.grid((3, 4, 4)), 0.004)],
    "graph": [fused(prsm.graph(EDGES, N, RANDOM.uniform(0.1, 1, 3 * N)), 0.004), ("Ridge", 1e-3)],
    "star": [fused(prsm.graph(STAR, N), 0.002)],
}
BANDS = {
    "trend": [TREND],
    "cubic, uneven": [fused(prsm.differences(N, 4, POSITIONS), 0.05), ("Ridge", 1e-4)],
    "trend and chain": [TREND, CHAIN],
    "trend, L1 and box": [TREND, ("L1", 0.004), ("Box", -0.3, 0.8)],
    "convex": [("LinearConstraint", prsm.differences(N, 2), 0, np.inf), ("Ridge", 1e-3)],
    "bounded slope": [("LinearConstraint", prsm.chain(N), -0.1, 0.2), ("Ridge", 1e-3)],
}
PENALTIES = GRAPHS | BANDS


def signal_case(name, loss, weighted):
    rng = np.random.default_rng([list(PENALTIES).index(name), LOSSES.index(loss)])
    y = response(rng, loss, np.repeat([-1, 0.5, 0, 1.5], N // 4))
    case = Case(sp.identity(N, format="csr"), y, loss, PENALTIES[name], intercept=False)
    if not weighted:
        return case
    weights = rng.uniform(0.2, 3, N) * (rng.random(N) > 0.25)
    weights[:2] = 1
    X = sp.diags(rng.uniform(0.5, 2, N), format="csr")
    return replace(case, X=X, weights=weights, offset=0.2 * rng.standard_normal(N))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("name", PENALTIES)
def test_every_structure_with_every_loss(name, loss, weighted):
    case = signal_case(name, loss, weighted)
    problem, optimum = case.problem(), case.optimum()
    assert type(problem._assembled.outline.ties) is (GraphTies if name in GRAPHS else BandTies)
    result = prsm.solve(problem)
    case.check(result, optimum)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", prsm.ConvergenceWarning)
        for options in ({"max_iter": 0}, {"max_iter": 1, "tol": 0.1}, {"max_passes": 3}):
            early = prsm.solve(problem, **options)
            assert not early.gap < case.score(early.coef, 0)[0] - optimum - 1e-8


@pytest.mark.parametrize("name", PENALTIES)
def test_each_term_reports_its_part_and_a_result_restarts(name):
    case = signal_case(name, "squared", False)
    result = prsm.solve(case.problem(), tol=1e-9)
    pull = 0
    for term, multiplier in zip(case.terms, result.multipliers):
        matrix = term[{"GeneralizedL1": 2, "LinearConstraint": 1}.get(term[0], 0)]
        pull = pull + (matrix.T @ multiplier if sp.issparse(matrix) else multiplier)
    assert_allclose(pull, (result.coef - case.y) / N, atol=1e-5)
    assert prsm.solve(case.problem(), warm_start=result).n_iter == 0
    case.check(prsm.solve(case.problem(), "admm", warm_start=result))


@pytest.mark.parametrize("name", ["chain", "chain, uneven entries", "grid", "graph", "trend"])
def test_ties_and_bounds_are_exact(name):
    case = signal_case(name, "squared", False)
    D, result, (expected, _) = case.terms[0][2], prsm.solve(case.problem()), case.solution()
    assert_array_equal(result.splits[0] == 0, np.abs(D @ expected) < 1e-6)
    if name in GRAPHS:
        assert_array_equal(D @ result.coef == 0, result.splits[0] == 0)
    if "entries" in name:
        assert_array_equal(result.coef == UNEVEN_BOX[2], np.abs(expected - UNEVEN_BOX[2]) < 1e-7)


@pytest.mark.parametrize("seed", range(40))
def test_a_chain_with_any_entries_and_weights_takes_one_round(seed):
    rng, n = np.random.default_rng(seed), 400
    y, weights = 2 * rng.standard_normal(n), rng.random(n) ** 4
    lower = np.where(rng.random(n) < 0.3, -rng.random(n).round(1), -np.inf)
    upper = np.where(rng.random(n) < 0.3, rng.random(n).round(1), np.inf)
    links = prsm.LinearConstraint(prsm.chain(n), 0) if seed % 4 == 0 else prsm.Fused(rng.random())
    penalty = links + prsm.L1(0.3, rng.random(n) * (rng.random(n) < 0.7)) + prsm.Box(lower, upper)
    result = prsm.solve(prsm.denoise(y, penalty, sample_weight=weights), tol=1e-10)
    assert result.converged and result.n_iter == 1


def test_whole_numbers_leave_no_steps_of_rounding():
    y = np.random.default_rng(0).integers(5, size=5000) / 10
    steps = np.abs(np.diff(prsm.solve(prsm.denoise(y, prsm.Fused(0.2))).coef))
    assert np.count_nonzero(steps) > 100 and steps[steps > 0].min() > 1e-6


@pytest.mark.parametrize("shape", [(N,), (6, 8), (3, 4, 4), (N, 1)])
@pytest.mark.parametrize("order", [1, 2])
def test_denoise_sums_the_loss_along_every_axis(shape, order):
    rng = np.random.default_rng(0)
    y, weights = rng.standard_normal(shape), rng.uniform(1, 2, shape)
    y.flat[[0, 7, 8, 20]] = np.nan
    given, cells = y.copy(), np.eye(N).reshape(*shape, N)
    D = np.vstack([np.diff(cells, order, axis).reshape(-1, N) for axis in range(len(shape))])
    shares = (weights * ~np.isnan(y)).ravel()
    terms = [fused(D, 0.4 / shares.sum())]
    case = Case(np.eye(N), np.nan_to_num(y).ravel(), "squared", terms, False, shares)
    problem = prsm.denoise(y, prsm.Fused(0.4, order), sample_weight=weights)
    for result in prsm.solve(problem), prsm.solve(pickle.loads(pickle.dumps(problem)), "admm"):
        assert result.converged and result.coef.shape == shape and result.intercept == 0
        optimum = shares.sum() * case.optimum()
        assert optimum - 1e-7 <= result.objective <= optimum + result.gap + 1e-7
        assert result.objective == pytest.approx(result.history.objective[-1])
        value = np.nansum(weights * (y - result.coef) ** 2) / 2 + problem.penalty.value(result.coef)
        assert value == pytest.approx(result.objective)
        assert np.abs(result.multipliers[0]).max() == pytest.approx(0.4, rel=1e-3)
    assert_array_equal(y, given)


def test_a_gap_is_filled_by_a_neighbours_level():
    y = np.ma.masked_equal([9, 0, 0, 9, 9, 4, 4, 9], 9)
    assert_allclose(np.unique(prsm.solve(prsm.denoise(y, prsm.Fused(1))).coef), [0.5, 3.5])


def test_entries_take_the_shape_of_y(tmp_path):
    y = np.arange(6.0).reshape(2, 3)
    result = prsm.solve(prsm.denoise(y, prsm.L1(1, y > 2) + prsm.Box(upper=y.T.reshape(2, 3))))
    assert_allclose(result.coef, [[0, 1, 1], [2, 2, 4]])
    result.save(tmp_path / "image.npz")
    assert_array_equal(prsm.load(tmp_path / "image.npz").coef, result.coef)


@pytest.mark.parametrize("shape, order", [((200,), 1), ((200,), 2), ((12, 12), 1)])
def test_paths_and_cross_validation(shape, order):
    rng = np.random.default_rng(0)
    truth = np.abs(np.linspace(-2, 3, np.prod(shape))).round().reshape(shape)
    y = truth + 0.3 * rng.standard_normal(shape)
    problem = prsm.denoise(y, prsm.Fused(1, order))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        validation = prsm.cross_validate(problem, 12, min_ratio=1e-4)
    path = validation.path
    assert path.coefs.shape == (12, *shape) and path.converged
    assert not path.results[0].splits[0].any() and path.results[1].splits[0].any()
    alone = prsm.solve(problem.with_penalty(prsm.Fused(path.strengths[5], order)))
    assert path.results[5].objective == pytest.approx(alone.objective, rel=2e-6)
    assert np.std(validation.result.coef - truth) < 0.8 * np.std(y - truth)


def test_a_needless_intercept_is_left_at_zero():
    case = replace(signal_case("grid", "poisson", False), intercept=True)
    result = prsm.solve(case.problem())
    case.check(result)
    assert result.intercept == 0
    with_l1 = replace(case, terms=[GRID, ("L1", 0.01)])
    with_l1.check(prsm.solve(with_l1.problem()))


def test_threads_and_observers_do_not_change_the_bits():
    y = np.random.default_rng(0).standard_normal((100, 120))
    problem, seen = prsm.denoise(y, prsm.Fused(0.5)), []
    alone = prsm.solve(problem, threads=1)
    assert_array_equal(prsm.solve(problem, threads=2, callback=seen.append).coef, alone.coef)
    assert_array_equal(seen[-1].coef, alone.coef)


@pytest.mark.parametrize("shift, strength", [(0, 1e30), (1e7, 1), (0, 1e-30), (0, 0)])
def test_extreme_chains(shift, strength):
    y = np.random.default_rng(0).standard_normal(3000)
    result = prsm.solve(prsm.denoise(y + shift, prsm.Fused(strength)))
    expected = prsm.solve(prsm.denoise(y, prsm.Fused(1))).coef if shift else y
    assert result.converged
    assert_allclose(result.coef - shift, y.mean() if strength > 1 else expected, atol=1e-7)


def test_a_long_monotone_fit_matches_isotonic_regression():
    from sklearn.isotonic import isotonic_regression

    y = np.arange(5000) / 100 + np.random.default_rng(0).standard_normal(5000) / 100
    result = prsm.solve(prsm.denoise(y, prsm.LinearConstraint(prsm.chain(5000), lower=0)))
    assert_allclose(result.coef, isotonic_regression(y), atol=1e-10)


def test_a_strength_beyond_double_precision_says_so_and_still_smooths():
    x = np.linspace(0, 1, 2000)
    y = x**3 + 0.01 * np.random.default_rng(0).standard_normal(2000)
    with pytest.warns(prsm.ConvergenceWarning, match="rounding"):
        result = prsm.solve(prsm.denoise(y, prsm.Fused(1e13, 4)))
    assert result.n_iter == 1
    assert_allclose(result.coef, np.polyval(np.polyfit(x, y, 3), x), atol=1e-3)


def test_contradictory_bounds_are_infeasible():
    penalty = prsm.LinearConstraint(prsm.chain(3), lower=0) + prsm.Box([1, -9, -9], [9, 9, 0])
    with pytest.warns(prsm.ConvergenceWarning):
        assert prsm.solve(prsm.denoise([1, 2, 3], penalty)).status == "infeasible"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: prsm.denoise([np.nan, np.nan], prsm.Fused(1)), "no observed"),
        (lambda: prsm.denoise([1, np.inf], prsm.Fused(1)), "infinity"),
        (lambda: prsm.denoise([], prsm.Fused(1)), "samples"),
        (lambda: prsm.denoise([1, 2], prsm.Fused(1), sample_weight=[1, 2, 3]), "shape of y"),
        (lambda: prsm.differences(3, 2, [0, 1, 1]), "repeat the value 1"),
        (lambda: prsm.differences(3, 2, [0, 2, 1]), "sort"),
        (lambda: prsm.graph(sp.csr_matrix([[0, 1], [2, 0]])), "two weights"),
        (lambda: prsm.graph(sp.csr_matrix(np.ones((2, 3)))), "square"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_divided_differences_ignore_polynomials():
    for order in range(1, 5):
        D = prsm.differences(N, order, POSITIONS)
        assert_allclose(D @ POSITIONS ** (order - 1), 0, atol=1e-8)
        assert_allclose(
            prsm.differences(N, order, np.arange(N)).toarray(), np.diff(np.eye(N), order, axis=0)
        )


def test_graphs_from_a_matrix_and_from_networkx():
    import networkx

    expected = prsm.graph([(0, 1), (1, 2)], 4, [2, 1]).toarray()
    A = sp.csr_matrix(([2, 1, 5], ([0, 2, 3], [1, 1, 3])), (4, 4))
    for adjacency in (A, A.T, A + A.T):
        assert_array_equal(prsm.graph(adjacency).toarray(), expected)
    network = networkx.Graph([("b", "a", {"weight": 2}), ("a", "c")])
    network.add_node("alone")
    assert_array_equal(prsm.graph(network).toarray(), expected)
    shuffled = networkx.Graph([(2, 1), (0, 2)])
    assert_array_equal(abs(prsm.graph(shuffled)).sum(axis=0), [[1, 1, 2]])
