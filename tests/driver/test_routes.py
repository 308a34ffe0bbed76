"""The problems of tests/gates.py: their routes, the named engines, and watching a run."""

import json
import pickle
import time

import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal

import gates
import prsm
from oracle import tame_case

RECORDED = json.loads(gates.RECORD.read_text())


@pytest.mark.parametrize("name", gates.GATES)
def test_the_route_and_the_work_are_as_recorded(name):
    """Another processor rounds otherwise, which may move the work a little."""
    found, expected = gates.record(name), RECORDED[name]
    assert (found["engines"], found["status"]) == (expected["engines"], expected["status"])
    assert found["rounds"] == pytest.approx(expected["rounds"], rel=0.1, abs=1)
    assert found["passes"] == pytest.approx(expected["passes"], rel=0.1, abs=1)


def bits(result):
    history = [result.history[name] for name in result.history.dtype.names if name != "seconds"]
    iterates = result.x1, result.x2, result.multiplier, result.x1_mean, result.multipliers
    return result.engine, result.route, result.coef, result.intercept, result.gap, history, iterates


@pytest.mark.parametrize("name", gates.GATES)
def test_watching_changes_nothing(name, tmp_path, monkeypatch):
    monkeypatch.setattr("prsm._driver.observers.CHECKPOINT_SPACING", 0.1)
    plain, seen = gates.run(name), []
    saving = {"checkpoint": tmp_path / "run.npz"} if len(plain) == 1 else {}
    watched = gates.run(name, verbose=True, callback=seen.append, **saving)
    assert_equal([*map(bits, watched)], [*map(bits, plain)])
    assert len(seen) == sum(leg.rounds for result in plain for leg in result.route)
    for path in saving.values():
        assert_equal(bits(prsm.load(path)), bits(plain[0]))


@pytest.mark.parametrize("name", [name for name in gates.GATES if "crowd" not in name])
def test_splitting_takes_every_problem(name):
    for own, usual in zip(gates.run(name, engine="splitting"), gates.run(name), strict=True):
        assert [leg.engine for leg in own.route] == [own.engine] == ["splitting"]
        if own.converged and usual.converged:
            allowed = np.nan_to_num(max(own.gap, usual.gap), nan=1e-5)
            assert abs(own.objective - usual.objective) <= allowed + 1e-12


@pytest.mark.parametrize(
    ("name", "engine", "words"),
    [
        ("lasso", "signal", "X is not a sparse diagonal matrix"),
        ("lasso by ss-prsm", "direct", "'ss-prsm' is a form of splitting"),
        ("lasso with alpha", "direct", "parameter of the splitting is set"),
        ("mapped integers", "direct", "memory map"),
        ("quantile", "direct", "quantile loss has a kink"),
        ("multinomial ridge", "direct", "L1 or group term beside a ridge"),
        ("101 free columns", "direct", "over 100 columns have no penalty"),
        ("mostly free columns", "direct", "most of the columns"),
        ("ridge on 501 rows", "direct", "only a ridge"),
        ("a centred ridge", "direct", r"Ridge\(0.05\) has a centre"),
        ("sorted L1 in a box", "direct", r"SortedL1\(0.05\) needs"),
        ("latent groups", "direct", r"LatentGroupL2\(0.05\) is neither"),
        ("tasks under L1", "direct", "several tasks"),
        ("33 fused pairs", "direct", r"Fused\(0.05\) has 33 rows"),
        ("groups in a box", "direct", "has a bound"),
        ("groups beside a chain", "direct", "another term than entrywise"),
        ("groups of 201", "direct", "over 200 columns"),
        ("a wide fused path", "direct", "209 rows"),
        ("an image of order 2", "signal", "graph or a narrow band"),
        ("a contradicting signal", "signal", "contradict"),
        ("a diagonal X with L1 and an intercept", "signal", "intercept"),
    ],
)
def test_an_engine_that_declines_gives_one_reason_in_the_error_and_the_route(name, engine, words):
    with pytest.raises(ValueError, match=f"the {engine} engine declines.*{words}") as raised:
        gates.run(name, engine=engine)
    (leg,) = (leg for leg in gates.run(name)[0].route if leg.engine == engine)
    assert str(raised.value).endswith(leg.reason) and (leg.rounds, leg.minimizer) == (0, "")


@pytest.mark.parametrize(
    ("name", "engine", "minimizer"),
    [
        ("lasso", "direct", "an active set"),
        ("ridge on 200 columns", "direct", "Newton steps in the space of the rows"),
        ("a fused pair among many", "direct", "coordinate sweeps"),
        ("a sparse ridge", "splitting", "dual coordinate ascent"),
        ("fused alone", "splitting", "Peaceman-Rachford splitting"),
        ("tasks by rows", "direct", "coordinate sweeps"),
        ("sorted L1", "direct", "Peaceman-Rachford steps on a Gram matrix"),
        ("a chain of 600", "splitting", "a head start of solves on the chain's segments"),
        ("steps", "signal", "dynamic programming on chains"),
        ("an image", "signal", "layers of chains"),
        ("a trend", "signal", "a banded interior-point method"),
    ],
)
def test_the_route_names_what_ran(name, engine, minimizer):
    (result,), (named,) = gates.run(name), gates.run(name, engine=engine)
    leg = result.route[-1]
    assert (result.engine, leg.engine, result.method) == (engine, engine, "newton-prsm")
    assert leg.minimizer.startswith(minimizer) and minimizer in str(result.route)
    assert (leg.rounds, leg.steps, leg.reason) == (result.n_iter, result.history.steps[-1], None)
    assert named.route == (leg,)
    assert_array_equal(named.coef, result.coef)
    pickled = pickle.dumps(result)
    assert pickle.loads(pickled).route == result.route and b"_engines" not in pickled


def test_a_point_that_splitting_only_proves_is_the_direct_engines():
    (result,) = gates.run("fewer rows than free columns", engine="direct")
    direct, splitting = result.route
    assert result.converged and result.engine == "direct"
    assert direct.rounds == result.n_iter and "handed on, because" in str(direct)
    assert (splitting.engine, splitting.rounds) == ("splitting", 0)


def test_a_path_says_where_it_changed_engine():
    results = gates.run("a path to next to nothing")
    assert [result.route[-1].engine for result in results] == ["direct", "splitting", "splitting"]
    assert results[2].route[1].reason == f"at a larger strength {results[1].route[1].reason}"
    assert [r.engine for r in gates.run("a signal that is handed on")] == ["splitting", "signal"]


def test_the_route_of_a_concave_fit_adds_up_its_solves():
    (result,) = gates.run("MCP", engine="direct")
    assert [leg.engine for leg in result.route if leg.rounds] == ["direct"]
    assert sum(leg.rounds for leg in result.route) > result.n_iter


def test_folds_take_an_engine():
    problem = tame_case(0).problem().with_penalty(prsm.L1(1))
    found = [
        prsm.cross_validate(problem, [1, 0.1, 0.01, 1e-3], folds=2, engine=engine, tol=1e-10)
        for engine in ("direct", "splitting")
    ]
    assert [validation.result.engine for validation in found] == ["direct", "splitting"]
    assert found[0].losses == pytest.approx(found[1].losses, rel=1e-4)
    with pytest.raises(ValueError, match="signal engine declines"):
        prsm.cross_validate(problem, 3, engine="signal")
    with pytest.raises(ValueError, match="engine must be one of auto, signal, direct, splitting"):
        prsm.solve(problem, engine="fast")


@pytest.mark.parametrize("name", ["huber", "multinomial", "cox", "sparse groups"])
def test_the_direct_engine_shows_each_round_and_can_be_stopped_and_resumed(name, tmp_path):
    seen, path, running = [], tmp_path / "run.npz", []
    (whole,) = gates.run(name, callback=seen.append)
    assert [progress.objective for progress in seen] == whole.history.objective[1:].tolist()
    assert_equal((seen[-1].coef, seen[-1].intercept), (whole.coef, whole.intercept))

    def stop(progress):
        running.append(prsm.load(path))
        return True

    (stopped,) = gates.run(name, callback=stop, checkpoint=path)
    assert (stopped.status, stopped.engine, stopped.n_iter) == ("stopped", "direct", 1)
    assert (running[0].status, running[0].engine) == ("running", "direct")
    assert_array_equal(running[0].coef, seen[0].coef)
    running[0].save(path)
    (resumed,) = gates.run(name, checkpoint=path)
    assert resumed.converged and resumed.engine == "direct"
    assert resumed.history.objective[0] == pytest.approx(seen[0].objective, rel=1e-12)


@pytest.mark.parametrize("budget", [{}, {"max_time": 0.5}])
def test_a_callback_of_the_direct_engine_is_off_the_clock(budget):
    (result,) = gates.run("huber", callback=lambda _: time.sleep(0.2), **budget)
    assert result.converged and result.n_iter > 3 and result.history.seconds[-1] < 0.5


def test_an_error_in_a_callback_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        gates.run("huber", callback=lambda _: 1 / 0)


def test_verbose_shows_the_route(capsys):
    (result,) = gates.run("fused alone", verbose=True)
    printed = capsys.readouterr().out
    assert printed.startswith("newton-prsm on the splitting engine")
    assert printed.endswith(f"{result.route}\n")
    gates.run("a path to next to nothing", verbose=True)
    assert capsys.readouterr().out.endswith(", 2 direct, 1 splitting\n")
