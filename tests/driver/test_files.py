"""Saved results and checkpoints."""

import os
import subprocess
import sys
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import prsm
from oracle import tame_case

CASE = tame_case(0, "logistic", ("L1", "GroupL2"))
LABELS = np.where(CASE.y > 0, "oui", "né")


@pytest.fixture
def saved(tmp_path):
    prsm.solve(CASE.problem()).save(tmp_path / "fit.npz")
    return tmp_path / "fit.npz"


@pytest.mark.parametrize(("y", "loss"), [(LABELS.astype(object), "logistic"), (CASE.y, "huber")])
def test_a_result_comes_back_whole(y, loss, tmp_path):
    problem = prsm.Problem(CASE.X, y, loss=loss, penalty=CASE.problem().penalty)
    result = prsm.solve(problem)
    result.save(tmp_path / "no suffix")
    loaded = prsm.load(str(tmp_path / "no suffix"))
    for name in (field.name for field in fields(result)):
        if name == "history":
            assert loaded.history.tobytes() == result.history.tobytes()
        else:
            assert_equal(getattr(loaded, name), getattr(result, name))
    assert repr(loaded) == repr(result)
    assert_array_equal(loaded.predict(CASE.X), result.predict(CASE.X))
    assert prsm.solve(problem, warm_start=loaded).n_iter == 0
    assert os.listdir(tmp_path) == ["no suffix"]


def test_version_1_opens():
    """The fixture holds this problem, whose solution is known in closed form."""
    result = prsm.load(Path(__file__).with_name("result_v1.npz"))
    problem = prsm.lasso(np.eye(4), [3, -2, 0.5, 0], 0.25, intercept=False)
    assert (result.engine, result.route) == (None, ())
    assert_allclose(result.coef, [2, -1, 0, 0], atol=1e-6)
    assert_allclose(result.multipliers[0], [-0.25, 0.25, -0.125, 0], atol=1e-6)
    assert result.converged and result.history.objective[-1] == pytest.approx(1.03125)
    assert_allclose(result.predict(np.ones((1, 4))), [1], atol=1e-6)
    assert prsm.solve(problem, warm_start=result).n_iter == 0


def test_a_failed_save_keeps_the_old_file(saved, monkeypatch):
    before = saved.read_bytes()

    def full_disk(descriptor):
        raise OSError("no space left")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        prsm.solve(tame_case(1).problem()).save(saved)
    assert saved.read_bytes() == before and os.listdir(saved.parent) == [saved.name]


def rewrite(path, **changes):
    with np.load(path) as archive:
        arrays = dict(archive) | changes
    np.savez(path, **{name: value for name, value in arrays.items() if value is not None})


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[content.index(prsm.load(path).coef.tobytes()) + 9] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:2000]), "truncated or damaged"),
        (flip_a_bit, "truncated or damaged"),
        (lambda path: path.write_bytes(b""), "not a prsm result"),
        (lambda path: path.write_text("coef,1,2"), "not a prsm result"),
        (lambda path: np.savez(path, coef=[1]), "not a prsm result"),
        (lambda path: rewrite(path, version=4), "version 4.*upgrade"),
        (lambda path: rewrite(path, coef=None), "lacks"),
        (lambda path: rewrite(path, route=None), "route"),
        (lambda path: rewrite(path, engine=None), "route"),
        (lambda path: rewrite(path, engine=[1, 2]), "engine"),
        (lambda path: rewrite(path, route="[{}]"), "route"),
        (lambda path: rewrite(path, route=[1, 2]), "route"),
        (lambda path: rewrite(path, coef=np.array([print])), "damaged"),
    ],
)
def test_a_bad_file_is_refused_and_never_overwritten(saved, damage, message):
    damage(saved)
    before = saved.read_bytes()
    with pytest.raises(ValueError, match=message):
        prsm.load(saved)
    with pytest.raises(ValueError, match=message):
        prsm.solve(CASE.problem(), checkpoint=saved)
    assert saved.read_bytes() == before


@pytest.mark.parametrize("method", ["auto", "ss-prsm"])
def test_a_killed_run_resumes(method, tmp_path):
    path, cold = tmp_path / "run.npz", prsm.solve(CASE.problem(), method)
    code = f"""
import os, time, prsm, test_files
def crash(progress):
    time.sleep(0.1)
    if progress.n_iter == {cold.n_iter - 2}:
        os._exit(9)
prsm.solve(test_files.CASE.problem(), {method!r}, checkpoint={str(path)!r}, callback=crash)
"""
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    assert subprocess.run([sys.executable, "-c", code], env=env).returncode == 9
    assert prsm.load(path).status == "running"
    resumed = prsm.solve(CASE.problem(), method, checkpoint=path)
    CASE.check(resumed)
    assert resumed.n_iter < cold.n_iter and prsm.load(path).converged


FUZZ = """
import resource, sys
import numpy as np, prsm
from dataclasses import fields

path, rng = sys.argv[1], np.random.default_rng(0)
whole, original = prsm.load(path), open(path, "rb").read()
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 200_000_000,) * 2)

def content(result):
    values = [getattr(result, field.name) for field in fields(result) if field.name != "route"]
    values.append(str(result.route))
    return [[np.asarray(a).tobytes() for a in (v if isinstance(v, list) else [v])] for v in values]

refused = 0
for trial in range(int(sys.argv[2])):
    damaged = bytearray(original[: rng.integers(len(original))] if trial % 10 == 0 else original)
    for place in rng.integers(len(damaged), size=rng.integers(1, 4)) if trial % 10 else ():
        damaged[place] = rng.integers(256)
    open(path, "wb").write(damaged)
    try:
        assert content(prsm.load(path)) == content(whole), trial
    except ValueError:
        refused += 1
print(refused)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps the memory")
def test_a_damaged_file_loads_whole_or_not_at_all(saved):
    trials = int(os.environ.get("PRSM_CASES", "1500"))
    command = [sys.executable, "-c", FUZZ, saved, str(trials)]
    run = subprocess.run(command, capture_output=True, text=True, timeout=60 + trials / 20)
    assert run.returncode == 0, run.stderr
    assert trials / 2 < int(run.stdout) < trials  # some bytes, such as dates, carry nothing


@pytest.mark.parametrize(
    "entry",
    [{"status": 3}, {"gap": [1, 2]}, {"x1": ["a"]}, {"intercept": [1.0, 2]}, {"version": -1}],
    ids=str,
)
def test_an_entry_of_the_wrong_kind_is_damage(saved, entry):
    rewrite(saved, **entry)
    with pytest.raises(ValueError, match="damaged"):
        prsm.load(saved)


def test_what_could_not_be_loaded_is_not_saved(saved):
    before, result = saved.read_bytes(), prsm.load(saved)
    with pytest.raises(ValueError, match="cannot be saved"):
        replace(result, coef=result.coef.astype(object)).save(saved)
    assert saved.read_bytes() == before


@pytest.mark.parametrize("labels", [pd.cut([1, 2, 3], 3), pd.period_range("2020", periods=3)])
def test_strata_of_objects_are_saved_and_found_again(labels, tmp_path):
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((45, 2)), np.column_stack([rng.random(45), np.ones(45)])
    strata = labels[np.arange(45) % 3]
    result = prsm.solve(prsm.Problem(X, y, loss="cox", strata=strata))
    result.save(tmp_path / "fit.npz")
    found = prsm.load(tmp_path / "fit.npz").survival(X, [0.5], strata)
    plain = prsm.solve(prsm.Problem(X, y, loss="cox", strata=np.arange(45) % 3))
    assert found == pytest.approx(plain.survival(X, [0.5], np.arange(45) % 3))


@pytest.mark.parametrize("name", ["table", "multinomial", "cox", "signal"])
def test_a_file_of_version_2_is_saved_again_as_version_3(name, tmp_path):
    old = Path(__file__).parents[1] / "compatibility" / "release_1.1.0" / f"{name}.npz"
    prsm.load(old).save(tmp_path / "new.npz")
    before, after = dict(np.load(old)), dict(np.load(tmp_path / "new.npz"))
    assert (before.pop("version"), after["version"]) == (2, 3)
    assert all(after[key].tobytes() == value.tobytes() for key, value in before.items())
    assert prsm.load(tmp_path / "new.npz").theta is None
