"""The readers, on small files made here, the paper's experiments in quick mode, and the devices."""

import bz2
import csv
import lzma

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import device_cases
import devices
import paper
import readers


@pytest.fixture
def folder(tmp_path):
    with bz2.open(tmp_path / "E2006.train.bz2", "wt") as file:
        file.write("-3.5 1:0.5 4:0.25\n-2.0 2:1\n-4.25 1:0.125 3:2\n-3 1:1 2:1\n-1 2:2 4:1\n")
    (tmp_path / "sido0_train.data").write_text("0 1 1 \n1 0 0 \n0 1 0 \n1 1 0 \n")
    (tmp_path / "sido0_train.targets").write_text("1\n-1\n-1\n1\n")
    return tmp_path


def test_e2006_and_sido(folder):
    X, y = readers.e2006(folder)
    assert_array_equal(X[:3].toarray(), [[0.5, 0, 0, 0.25], [0, 1, 0, 0], [0.125, 0, 2, 0]])
    assert_array_equal(y, [-3.5, -2, -4.25, -3, -1])
    X, y = readers.sido(folder)
    assert_array_equal(X.toarray(), [[0, 1, 1], [1, 0, 0], [0, 1, 0], [1, 1, 0]])
    assert_array_equal(y, [1, -1, -1, 1])


def test_crime_and_nsl_kdd(tmp_path):
    with lzma.open(tmp_path / "communities.data.xz", "wt") as file:
        file.write("8,?,?,Town,1,0.25,?,0.5\n9,1,2,City,1,0.5,0.75,0.125\n9,1,2,Twp,1,0,0.25,1\n")
    X, y = readers.crime(tmp_path)
    assert_array_equal(X, [[0.25, 0.5], [0.5, 0.75], [0, 0.25]])
    assert_array_equal(y, [0.5, 0.125, 1])
    zeros = "0," * 37
    (tmp_path / "KDDTrain+.txt").write_text(
        f"4,udp,a,SF,{zeros}normal,20\n1,tcp,a,SF,{zeros}smurf,1\n"
    )
    X, y = readers.nsl_kdd(tmp_path)
    assert_array_equal(X.toarray()[:, [0, 38, 39, 40, 41]], [[1, 0, 1, 1, 1], [0.25, 1, 0, 1, 1]])
    assert_array_equal(y, [1, -1])


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_experiments_run(folder):
    paper.main([str(folder), "--quick", "--out", str(folder)])

    def table(name):
        assert (folder / f"{name}.png").stat().st_size > 10_000
        with open(folder / f"{name}.csv") as file:
            return list(csv.DictReader(file))

    assert {row["problem"] for row in table("real")} == {"E2006", "SIDO0"}
    curves = {(row["problem"], row["setting"], row["method"]) for row in table("simulated")}
    assert len(curves) == 4 * 2 * 7
    constant, printed, decaying = (float(row["slope"]) for row in table("theorem"))
    assert constant < -0.9 and constant < decaying < 0 and np.abs(printed) < 0.5


@pytest.mark.parametrize("name", devices.DEVICES)
def test_each_tuned_device_can_still_be_switched_off(name):
    case, file, text, _ = devices.DEVICES[name]
    assert text in (devices.ROOT / file).read_text("utf-8")
    assert case in device_cases.GENERATED | device_cases.REAL
