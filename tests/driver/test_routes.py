"""Each problem of tests/gates.py keeps its route and its work."""

import json

import pytest

import gates

RECORDED = json.loads(gates.RECORD.read_text())


@pytest.mark.parametrize("name", gates.GATES)
def test_the_route_and_the_work_are_as_recorded(name):
    """Another processor rounds otherwise, which may move the work a little."""
    found, expected = gates.record(name), RECORDED[name]
    assert (found["engines"], found["status"]) == (expected["engines"], expected["status"])
    assert found["rounds"] == pytest.approx(expected["rounds"], rel=0.1, abs=1)
    assert found["passes"] == pytest.approx(expected["passes"], rel=0.1, abs=1)
