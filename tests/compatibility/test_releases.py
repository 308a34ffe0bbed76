"""What each release saved still opens and works, and its calls are still accepted."""

import inspect
import json
import os
import pickle
import shutil
import subprocess
import sys
from contextlib import nullcontext
from dataclasses import replace
from functools import cache
from pathlib import Path

import additions
import numpy as np
import pytest
import specimens
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from specimens import CASES, ESTIMATORS, LASSO, LOGISTIC, POISSON, STRENGTHS, TERMS, X

import prsm

RELEASES = sorted(Path(__file__).parent.glob("release_*"))
pytestmark = [
    pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
]
PROBLEMS = CASES | {
    "text labels": LOGISTIC,
    "mapped": POISSON,
    "mapped text labels": LOGISTIC,
    "own penalty": LASSO,
    "own class": LASSO,
    "paper's form": replace(LASSO, terms=[*LASSO.terms, *TERMS["Box"]]),
    "dask": POISSON,
    "dask text labels": LOGISTIC,
}


@cache
def saved(release, kind):
    """Loads in a process that has not imported prsm, which hands the objects on as new pickles."""
    if np.lib.NumpyVersion(np.__version__) < "2.0.0":
        pytest.skip("NumPy 1 cannot read the pickles of NumPy 2")
    code = "import pickle, sys; pickle.dump(pickle.load(sys.stdin.buffer), sys.stdout.buffer)"
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    old = (release / f"{kind}.pickle").read_bytes()
    run = subprocess.run([sys.executable, "-c", code], input=old, capture_output=True, env=env)
    assert run.returncode == 0, run.stderr.decode()
    return pickle.loads(run.stdout)


def check_route(release, result):
    if release.name < "release_1.2":
        assert (result.engine, result.route) == (None, ())
    else:
        assert result.engine == result.route[-1].engine == "direct"


def since(release, version):
    if release.name < f"release_{version}":
        pytest.skip("this release came before them")


@pytest.mark.parametrize("name", [*TERMS, "own"])
def test_penalties(release, name):
    problem = prsm.Problem(X, LASSO.y, penalty=saved(release, "penalties")[name])
    CASES.get(name, LASSO).check(prsm.solve(problem))


@pytest.mark.parametrize("name", PROBLEMS)
def test_problems(release, name):
    problem = saved(release, "dask_problems" if "dask" in name else "problems")[name]
    case, result = PROBLEMS[name], prsm.solve(problem)
    case.check(result)
    assert (problem.shape, problem.loss) == (X.shape, case.loss)
    replace(case, terms=[("Ridge", 100)]).check(prsm.solve(problem.with_penalty(prsm.Ridge(100))))
    if "text" in name:
        assert list(problem.classes) == list(result.classes) == ["no", "yes"]
    if name == "own class":
        assert type(problem) is specimens.OwnProblem and problem.note == "kept"


def test_results(release, tmp_path):
    objects = saved(release, "results")
    result, validation = objects["Result"], objects["CrossValidation"]
    LOGISTIC.check(result)
    check_route(release, result)
    assert_array_equal(result.predict(X), np.sign(X @ result.coef + result.intercept))
    assert_array_equal(objects["Progress"].coef, result.coef)
    assert prsm.solve(LOGISTIC.problem(), warm_start=result).n_iter == 0
    result.save(tmp_path / "again.npz")
    assert repr(prsm.load(tmp_path / "again.npz")) == repr(result)
    for path in (objects["Path"], validation.path):
        assert_array_equal(path.strengths, STRENGTHS)
        for strength, point in zip(STRENGTHS, path.results, strict=True):
            replace(LOGISTIC, terms=[("L1", strength)]).check(point)
    assert validation.rule == "1se" and validation.losses.shape == (2, 3)
    replace(LOGISTIC, terms=[("L1", validation.strength)]).check(validation.result)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_fitted_estimators(release, name):
    model, (_, case) = saved(release, "estimators")[name], ESTIMATORS[name]
    coef, intercept = case.solution()
    predict = model.decision_function if case.loss == "logistic" else model.predict
    assert_allclose(predict(X), X @ coef + intercept, atol=5e-3)
    case.check(model.results_[0])
    case.check(model.fit(X, case.y).results_[0])


@pytest.fixture
def added(release):
    since(release, "1.1")
    return saved(release, "additions")


@pytest.mark.parametrize("name", [*additions.PROBLEMS, "signal"])
def test_added_problems_and_their_results(release, added, name):
    if name not in added["problems"]:
        since(release, "1.2")
    fresh = prsm.solve(additions.problem(name))
    results = [added["results"][name], prsm.solve(added["problems"][name])]
    results += map(prsm.load, release.glob(f"{name}.npz"))
    for result in results:
        assert result.objective == pytest.approx(fresh.objective, rel=1e-5)
        assert (result.names, result.coef.shape) == (fresh.names, fresh.coef.shape)
        if name != "signal":
            rows = additions.PROBLEMS[name][0]
            assert_allclose(
                result.decision_function(rows), fresh.decision_function(rows), atol=0.02
            )
        if name == "cox":
            curves = [fit.survival(X, [1, 2], additions.STRATA) for fit in (result, fresh)]
            assert_allclose(*curves, atol=0.01)


@pytest.mark.parametrize("name", ["table", "gamma", "tweedie", "cox", "signal"])
def test_a_released_result_can_be_refitted(added, name):
    problem = additions.problem(name)
    old, new = (prsm.refit(problem, fit) for fit in (added["results"][name], prsm.solve(problem)))
    assert old.objective == pytest.approx(new.objective, rel=1e-5)


def test_a_path_of_1_1_says_that_it_lacks_its_null_deviance(release, added):
    with pytest.warns(match="null deviance") if release.name < "release_1.2" else nullcontext():
        assert len(added["validation"].path.to_frame()) == 1


def test_added_estimators_and_searches(release, added):
    for name in added["estimators"].keys() - {"SelectFromModel"}:
        _, rows, y = additions.ESTIMATORS[name]
        model, fresh = added["estimators"][name], additions.estimator(name)
        assert model.score(rows, y) == pytest.approx(fresh.score(rows, y), abs=0.01)
        assert_allclose(model.fit(rows, y).coef_, fresh.coef_, atol=1e-6)
    assert added["estimators"]["SelectFromModel"].transform(X).shape == (40, 3)
    old, new = added["validation"], additions.validation()
    assert (old.ratio, old.scoring, [*old.by_ratio]) == (new.ratio, "mae", [0, 1])
    assert_allclose(old.scores, new.scores, atol=0.01)


def test_analyses(release, added):
    since(release, "1.2")
    old, new = added["analyses"], additions.analyses()
    for kind in ("path", "intervals"):
        assert_frame_equal(old[kind].to_frame(), new[kind].to_frame(), atol=0.01)
    for name in ("df", "aic", "bic", "loo"):
        assert_allclose(getattr(old["criteria"], name), getattr(new["criteria"], name), rtol=1e-3)
    assert_allclose(old["relaxed"].result.coef, new["relaxed"].result.coef, atol=0.01)
    with pytest.raises(ValueError, match="refit"):
        prsm.infer(additions.problem("standardized"), old["relaxed"].result)


def test_a_checkpoint_resumes(release, tmp_path):
    path = shutil.copy(release / "checkpoint.npz", tmp_path)
    interrupted = prsm.load(path)
    resumed = prsm.solve(LOGISTIC.problem(), checkpoint=path)
    assert interrupted.status == "running"
    check_route(release, interrupted)
    assert resumed.history.objective[0] == pytest.approx(interrupted.objective, rel=1e-12)
    LOGISTIC.check(resumed)


def test_functions_and_classes_pickled_by_name(release):
    present = specimens.public_objects()
    assert [name for name, item in saved(release, "names").items() if item != present[name]] == []


def test_every_call_is_still_accepted(release):
    """A parameter keeps its name, kind, place and default. New ones must be optional."""
    present = specimens.signatures()
    for name, before in json.loads((release / "signatures.json").read_text()).items():
        assert name in present
        now = {parameter[0]: parameter for parameter in present[name] or ()}
        for place, (key, kind, default) in enumerate(before or ()):
            assert now[key][1] == kind, (name, key)
            assert default in (None, now[key][2]), (name, key)
            if kind == inspect.Parameter.POSITIONAL_OR_KEYWORD.name:
                assert list(now).index(key) == place, (name, key)
        added = now.keys() - {parameter[0] for parameter in before or ()}
        assert all(now[key][2] or now[key][1].startswith("VAR") for key in added), name
