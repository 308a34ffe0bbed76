"""Paths, cross-validation and their plots."""

import subprocess
import sys
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import prsm
from oracle import tame_case

D = prsm.grid((2, 5))
GROUPS = [np.arange(k, k + 4) for k in (0, 3, 6)]
PENALTIES = {
    "lasso": lambda s: [("L1", s)],
    "free columns": lambda s: [("L1", s, np.arange(10) // 2)],
    "elastic net": lambda s: [("L1", s), ("Ridge", 3 * s)],
    "overlapping groups": lambda s: [("GroupL2", s, GROUPS)],
    "latent groups": lambda s: [("LatentGroupL2", s, GROUPS)],
    "total variation": lambda s: [("GeneralizedL1", s, D)],
    "sum to zero": lambda s: [("LinearConstraint", np.ones((1, 10)), 0, 0), ("L1", s)],
    "away from zero": lambda s: [("L1", s), ("Box", 0.05, np.inf)],
}


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("name", PENALTIES)
def test_a_path_starts_where_the_solution_starts_to_move(name, loss):
    def case(strength):
        return replace(tame_case(4, loss), terms=PENALTIES[name](strength))

    path = prsm.path(case(7.0).problem(), 6, min_ratio=0.02)
    top = path.strengths[0]
    assert_allclose(path.strengths, top * np.geomspace(1, 0.02, 6))
    for strength, result in zip(path.strengths, path.results):
        case(strength).check(result)
    null = case(3 * top).solution()[0]
    assert_allclose(path.coefs[0], null, atol=1e-3)
    assert np.abs(case(0.95 * top).solution()[0] - null).max() > 1e-3


@pytest.mark.parametrize("method", ["auto", "ss-prsm", "svrg-prsm", "admm"])
@pytest.mark.parametrize("shape", [(120, 10), (60, 300)])
def test_given_strengths_are_sorted_and_each_is_certified(method, shape):
    case = tame_case(0, n=shape[0], p=shape[1])
    strengths = [0.5, 2, 0.5, 0.3, 0 if shape[1] == 10 else 0.2]
    path = prsm.path(case.problem().with_penalty(prsm.L1(0)), strengths, method=method)
    assert_array_equal(path.strengths, sorted(strengths, reverse=True))
    for strength, result in zip(path.strengths, path.results):
        replace(case, terms=[("L1", strength)]).check(result)


def test_a_path_says_what_went_wrong():
    problem = tame_case(0, "logistic").problem()
    with pytest.warns(prsm.ConvergenceWarning, match="3 of 3"):
        assert not prsm.path(problem, 3, max_iter=1).converged
    with pytest.raises(ValueError, match="with a strength"):
        prsm.path(problem.with_penalty(prsm.Box(0, 1)))
    with pytest.raises(TypeError, match="tolerance"):
        prsm.path(problem, tolerance=1)


@pytest.mark.parametrize("loss", ["poisson", "logistic"])
def test_held_out_losses_and_both_rules(loss):
    rng, rows = np.random.default_rng(0), np.arange(120)
    case = replace(tame_case(1, loss), weights=rng.random(120), offset=rng.random(120) / 4)
    folds = [(rows[rows % 3 != k], rows[rows % 3 == k]) for k in range(3)]
    strengths = np.geomspace(0.3, 0.003, 6)

    def part(rows, strength):
        kept = {name: getattr(case, name)[rows] for name in ("X", "y", "weights", "offset")}
        return replace(case, terms=[("L1", strength)], **kept)

    expected = np.array(
        [[part(b, s).mean_loss(*part(a, s).solution()) for s in strengths] for a, b in folds]
    )
    expected -= [[part(b, 1).least_loss] for _, b in folds]
    problem, mean = part(rows, 1).problem(), expected.mean(axis=0)
    ceiling = mean.min() + expected[:, mean.argmin()].std(ddof=1) / np.sqrt(3)
    for rule, chosen in (("min", mean.argmin()), ("1se", np.flatnonzero(mean <= ceiling)[0])):
        validation = prsm.cross_validate(problem, strengths, folds=folds, rule=rule, tol=1e-9)
        assert_allclose(validation.losses, expected, atol=1e-4)
        assert validation.strength == strengths[chosen]
        part(rows, validation.strength).check(validation.result)


def test_folds_are_stratified_and_threads_change_nothing():
    X = tame_case(0).X
    problem = prsm.sparse_logistic(X, np.arange(120) < 2, 1)
    for seed in range(5):
        options = {"folds": 2, "min_ratio": 0.1, "seed": seed}
        one, two = (prsm.cross_validate(problem, 3, threads=k, **options) for k in (1, 2))
        assert_array_equal(one.losses, two.losses)


def test_plots_draw_the_numbers_on_the_given_axes():
    problem = tame_case(0, "logistic").problem()
    results = [prsm.solve(problem, method) for method in ("auto", "ss-prsm")]
    validation = prsm.cross_validate(problem, 8)
    first, second = plt.subplots(2)[1]
    assert prsm.plot.convergence(results, ax=first) is first
    assert [line.get_label() for line in first.lines] == ["newton-prsm", "ss-prsm"]
    assert_array_equal(first.lines[1].get_xdata(), results[1].history.passes)
    assert prsm.plot.cross_validation(validation, ax=second) is second
    assert_array_equal(second.lines[0].get_ydata(), validation.mean)
    third = prsm.plot.coefficient_path(validation.path, names=list("abcdefghij"))
    assert len(third.lines) == validation.path.coefs.any(axis=0).sum()
    plt.close("all")


@pytest.mark.parametrize(("module", "missing"), [("plot", "matplotlib"), ("estimators", "sklearn")])
def test_a_missing_extra_says_what_to_install(module, missing):
    code = f"import sys; sys.modules['{missing}'] = None; import prsm; print('ok'); prsm.{module}"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.stdout == "ok\n" and "pip install" in run.stderr


def test_the_first_strength_respects_a_box():
    case = tame_case(0)
    case.y = -case.y
    correlations = (case.X - case.X.mean(axis=0)).T @ case.y / len(case.y)
    for box, top in (
        (prsm.Box(0, None), correlations.max()),
        (prsm.Box(None, 0), -correlations.min()),
    ):
        path = prsm.path(case.problem().with_penalty(prsm.L1(1) + box), 2)
        assert path.strengths[0] == pytest.approx(top, rel=1e-6) and not path.coefs[0].any()


@pytest.mark.parametrize("loss", ["logistic", "poisson", "huber"])
def test_a_path_starts_at_exact_zeros_beside_a_free_column(loss):
    for seed in range(4):
        problem = tame_case(seed, loss).problem().with_penalty(prsm.L1(1, np.arange(10) > 0))
        assert not prsm.path(problem, 2).coefs[0, 1:].any()


def test_a_penalty_that_is_constant_on_the_constraints_gets_ordinary_strengths():
    simplex = [("Box", 0, np.inf), ("LinearConstraint", np.ones((1, 10)), 1, 1)]
    case = replace(tame_case(0), terms=[("L1", 1), *simplex])
    path = prsm.path(case.problem(), 3)
    assert path.converged and 1e-3 < path.strengths[0] < 1e3
    assert_allclose(path.coefs, np.tile(case.solution()[0], (3, 1)), atol=5e-3)


def test_a_ridges_grid_ignores_the_units_of_y_and_warns_at_its_end():
    case = replace(tame_case(0), terms=[("Ridge", 1)])
    grids = [prsm.path(replace(case, y=unit * case.y).problem(), 4).strengths for unit in (1, 1e6)]
    assert_allclose(*grids)
    with pytest.warns(UserWarning, match="lower min_ratio"):
        prsm.cross_validate(replace(case, y=case.X[:, 0]).problem(), 3, min_ratio=0.1)


def test_folds_may_be_masks_and_a_bad_one_is_named():
    problem, even = tame_case(0).problem(), np.arange(120) % 2 == 0
    by_mask = prsm.cross_validate(problem, [0.1], folds=[(even, ~even)])
    by_index = prsm.cross_validate(problem, [0.1], folds=[(range(0, 120, 2), range(1, 120, 2))])
    assert_array_equal(by_mask.losses, by_index.losses)
    with pytest.raises(ValueError, match=r"fold \d cannot be fitted.*only one class$"):
        prsm.cross_validate(prsm.sparse_logistic(tame_case(0).X, np.arange(120) == 0, 1), [0.1])


def test_a_path_predicts_a_row_for_each_strength():
    case = tame_case(0, "poisson")
    path = prsm.path(case.problem(), 4)
    offset = np.linspace(0, 1, len(case.y))
    means = np.exp(path.coefs @ case.X.T + path.intercepts[:, None] + offset)
    assert_allclose(path.predict(case.X, offset), means)
