"""Multinomial, multi-task and Cox losses with every term, against CVXPY."""

import pickle
import warnings
from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression

import prsm
from joint_oracle import KINDS, joint_case
from prsm._base.budget import Budget, Limits
from prsm._model.joint import OutputsFit
from term_table import TERMS

PENALTIES = [(name,) for name in TERMS] + [(), ("L1", "Fused", "Box"), ("GroupL2", "Ridge")]
every_kind = pytest.mark.parametrize("kind", KINDS)


@pytest.mark.parametrize("extras", [False, True])
@pytest.mark.parametrize("names", PENALTIES, ids="+".join)
@every_kind
def test_every_term(kind, names, extras):
    case = joint_case([KINDS.index(kind), PENALTIES.index(names)], kind, names, extras)
    case.X = sp.csr_matrix(case.X) if extras else case.X
    problem, optimum = case.problem(), case.optimum()
    case.check(prsm.solve(problem), optimum)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", prsm.ConvergenceWarning)
        for options in ({"max_iter": 0}, {"max_iter": 2}, {"tol": 0.03}):
            early = prsm.solve(problem, **options)
            assert not early.gap < early.objective - optimum - 3e-8


@every_kind
@pytest.mark.parametrize("method", ["sc-prsm", "admm", "ss-prsm", "svrg-prsm", "svrg-admm"])
def test_other_methods(kind, method):
    case = joint_case(0, kind, ("L1", "Fused"), True)
    if case.outputs == 1 and method not in ("sc-prsm", "admm"):
        with pytest.raises(ValueError, match="newton-prsm"):
            prsm.solve(case.problem(), method)
    else:
        case.check(prsm.solve(case.problem(), method), case.optimum())


@every_kind
@pytest.mark.parametrize("store", ["map", "dask", "float32", "far"])
def test_stores(kind, store, tmp_path):
    case = joint_case(1, kind, ("Fused",), True)
    case.X, case.intercept = case.X.astype(np.float32).astype(float), True
    np.save(tmp_path / "X.npy", case.X)
    stored = {
        "map": lambda: replace(case, X=np.load(tmp_path / "X.npy", mmap_mode="r")),
        "dask": lambda: replace(case, X=da.from_array(case.X, 25), y=da.from_array(case.y, 17)),
        "float32": lambda: replace(case, X=np.asfortranarray(case.X, np.float32)),
        "far": lambda: replace(case, X=case.X + 4096),
    }[store]()
    result = prsm.solve(pickle.loads(pickle.dumps(stored.problem())))
    (stored if store == "far" and case.outputs > 1 else case).check(result, case.optimum())
    t = np.asarray(result.decision_function(stored.X))
    assert_allclose(t, np.asarray(stored.X, float) @ result.coef + result.intercept, atol=1e-9)
    assert prsm.cross_validate(stored.problem(), [0.1, 0.02], folds=2).path.converged


@every_kind
@pytest.mark.parametrize("extras", [False, True])
def test_paths_of_a_wide_lasso(kind, extras):
    case = joint_case(2, kind, (), extras, n=40, p=70)
    case.terms = [("GroupL2", 1, np.arange(70)[:, None])] if kind == "tasks" else [("L1", 1)]
    path = prsm.path(case.problem(), 8, min_ratio=0.1)
    if kind != "tasks" and extras:
        assert {result.route[-1].engine for result in path.results} == {"direct"}
    assert path.converged and not path.coefs[0].any() and path.coefs[1].any()
    assert path.coefs.shape == (8, 70, 3)[: 2 + (case.outputs > 1)]
    case.terms = [(case.terms[0][0], path.strengths[-1], *case.terms[0][2:])]
    case.check(path.results[-1], case.optimum())
    assert prsm.solve(case.problem(), warm_start=path.results[-1]).n_iter <= 1


@every_kind
def test_results_are_saved_and_predict(kind, tmp_path):
    case = joint_case(3, kind, extras=True)
    result = prsm.solve(case.problem())
    result.save(tmp_path / "fit.npz")
    for copy in (prsm.load(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(result))):
        assert_array_equal(copy.predict(case.X), result.predict(case.X))
        if case.outputs == 1:
            curves = [fit.survival(case.X, [1, 4], case.strata) for fit in (copy, result)]
            assert_array_equal(*curves)
    if kind == "multinomial":
        chances = result.predict_proba(case.X)
        assert_allclose(chances.sum(axis=1), 1)
        assert_array_equal(result.classes[chances.argmax(axis=1)], result.predict(case.X))


@every_kind
def test_held_out_losses(kind):
    case, test = joint_case(4, kind), np.arange(60) % 3 == 0
    case.terms = [("L1", 0.03)]
    validation = prsm.cross_validate(case.problem(), [0.03], folds=[(~test, test)], tol=1e-9)
    fit = prsm.solve(replace(case, weights=1.0 * ~test).problem(), tol=1e-9)
    held = replace(case, weights=1.0 * test, terms=[])
    least = held.problem()._assembled.data.least_loss
    assert validation.losses[0, 0] == pytest.approx(held.score(fit) - least, rel=1e-4)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_cox_agrees_with_statsmodels(ties):
    from statsmodels.duration.hazard_regression import PHReg

    case = joint_case(5, ties, (), n=200)
    case.strata = np.arange(200) % 3
    theirs = PHReg(case.y[:, 0] + 1, case.X, case.y[:, 1], strata=case.strata, ties=ties).fit()
    result = prsm.solve(case.problem(), tol=1e-10)
    assert_allclose(result.coef, theirs.params, atol=1e-5)
    assert result.objective == pytest.approx(-theirs.llf / 200, rel=1e-9)


def test_survival_curves_and_concordance_follow_their_definitions():
    case = joint_case(6, "breslow")
    (time, event), X = case.y.T, case.X + 50
    records = np.array(list(zip(event > 0, time)), [("dead", bool), ("days", float)])
    model = prsm.estimators.CoxRegression(0.02).fit(X, records)
    frame = prsm.estimators.CoxRegression(0.02).fit(X, pd.DataFrame(records))
    assert_array_equal(frame.coef_, model.coef_)
    risks, times = np.exp(X @ model.coef_), np.array([3.5, -1, 0, 99, 2])
    hazards = [
        sum(1 / risks[time >= u].sum() for u in time[(event > 0) & (time <= t)]) for t in times
    ]
    assert_allclose(model.predict_survival(X, times), np.exp(-np.outer(risks, hazards)), 1e-9)
    later = (time[:, None] < time) | ((time[:, None] == time) & (event == 0))
    t = model.predict(X)
    order = (np.sign(t[:, None] - t) + 1) / 2
    assert model.score(X, case.y) == pytest.approx(order[later & (event[:, None] > 0)].mean())


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([[1, 1], [-2, 1], [3, 0]], {"loss": "cox"}, "negative time"),
        ([[1, 0], [2, 0], [3, 0]], {"loss": "cox"}, "no events"),
        ([[1, 2], [2, 0], [3, 0]], {"loss": "cox"}, "event"),
        ([1, 2, 3], {"loss": "cox"}, "two columns"),
        ([[1, 1]] * 3, {"loss": "cox", "ties": "exact"}, "ties"),
        ([[1, 1]] * 3, {"loss": "cox", "strata": [1, 2]}, "strata"),
        ([1, 2, 3], {"strata": [1, 2, 2]}, "strata"),
        ([1, 2, 3], {"loss": "tweedie", "power": 2.5}, "power"),
        ([0, 2, 3], {"loss": "tweedie", "power": 2}, "positive"),
        ([1, 2, 3], {"loss": "quantile", "quantile": 1}, "quantile"),
        (["a", "b", "c"], {"loss": "multinomial", "sample_weight": [1, 0, 1]}, "class 'b'"),
        ([1, 1, 1], {"loss": "multinomial"}, "one class"),
        ([1, np.nan, 2], {"loss": "multinomial"}, "NaN"),
        ([[1, 2]] * 3, {"loss": "multinomial"}, "y must"),
        ([[1, 2]] * 3, {"offset": np.ones((3, 4))}, "offset"),
        ([[1, 2]] * 3, {"loss": "huber"}, "y must"),
        ([[1, np.inf]] * 3, {}, "y contains"),
    ],
)
def test_bad_input(y, options, message):
    with pytest.raises(ValueError, match=message):
        prsm.Problem(np.eye(3), y, **options)


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_matrix, lambda X: da.from_array(X, 35)])
@pytest.mark.parametrize("kind", ["multinomial", "tasks"])
def test_hessians_from_pairs_of_outputs(kind, storage, monkeypatch):
    monkeypatch.setattr(OutputsFit, "_by_pairs", lambda *_: True)
    case = joint_case(7, kind, ("GroupL2", "Fused"), True)
    case.intercept = True
    problem = replace(case, X=storage(case.X)).problem()
    case.check(prsm.solve(problem), case.optimum())
    data = problem._assembled.data
    f = OutputsFit(data, data.layout, Budget(Limits()))
    x, chosen = np.random.default_rng(0).standard_normal(data.p + 1), [0, 4, 5, 8, 9, 18, 19]
    steps = 1e-5 * np.eye(len(x))[chosen]
    changes = [f.evaluate(x + d).gradient - f.evaluate(x - d).gradient for d in steps]
    expected = np.array(changes)[:, chosen] / 2e-5
    R = f.triangle(f.curvatures(x), np.array(chosen))
    for H in (f.gram(f.curvatures(x), np.array(chosen), 1.0, 0.0, False), R.T @ R):
        assert_allclose(H[:-1, :-1], expected, atol=1e-8)


@pytest.mark.parametrize("names", [("Ridge",), ("Fused",), ("GroupL2", "Box"), ()])
@pytest.mark.parametrize("kind", ["multinomial", "tasks"])
def test_a_factor_for_each_output(kind, names, monkeypatch):
    monkeypatch.setattr("prsm._hessians.choice.PER_OUTPUT_SIZE", 0)
    calls, own_grams = [], OutputsFit.own_grams
    monkeypatch.setattr(OutputsFit, "own_grams", lambda *a: calls.append(a) or own_grams(*a))
    case = joint_case(8, kind, names, bool(names), n=200)
    case.X[:, 2] = 3
    case.check(prsm.solve(case.problem()), case.optimum())
    assert calls


@pytest.mark.parametrize("names", [(), ("Fused",)])
def test_a_shift_of_all_the_classes_needs_no_qr(names, monkeypatch):
    monkeypatch.setattr("prsm._certificate.reach.Basis", None)
    case = joint_case(9, "multinomial", names, n=200)
    case.check(prsm.solve(case.problem()), case.optimum())


def test_separable_classes_have_no_optimum():
    X, y = np.arange(9.0)[:, None], np.arange(9) // 3
    with pytest.warns(prsm.ConvergenceWarning, match="separable"):
        result = prsm.solve(prsm.Problem(X, y, loss="multinomial"))
    assert result.status == "unbounded" and (result.predict(X) == y).all()
    for penalty in (prsm.Ridge(1e-3), prsm.Box(-5, 5)):
        assert prsm.solve(prsm.Problem(X, y, loss="multinomial", penalty=penalty)).converged


@pytest.mark.parametrize("penalty", [prsm.Ridge(1e-5), prsm.L1(1e-5)])
def test_rare_classes_in_rare_columns_take_few_rounds(penalty):
    rng, n = np.random.default_rng(0), 6000
    levels = rng.choice(20, n, p=np.diff(np.geomspace(1, 300, 21)) / 299)
    X = np.column_stack([rng.standard_normal((n, 4)), np.eye(20)[levels]])
    T = X @ (3 * rng.standard_normal((24, 5))) - 3 * np.arange(5)
    X, y = X / X.std(axis=0), (T + rng.gumbel(size=T.shape)).argmax(axis=1)
    result = prsm.solve(prsm.Problem(X, y, loss="multinomial", penalty=penalty), max_iter=40)
    assert result.converged
    if isinstance(penalty, prsm.Ridge):
        theirs = LogisticRegression(C=1e5 / n, solver="newton-cholesky", tol=1e-10).fit(X, y)
        assert_allclose(result.predict_proba(X), theirs.predict_proba(X), atol=1e-2)
