"""Limits from the environment, from threadpoolctl and from a container."""

import os
from concurrent.futures import ThreadPoolExecutor
from math import inf

import dask.array as da
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import prsm
from prsmcore import _machine, _threads


def blas_threads():
    return [entry["num_threads"] for entry in threadpool_info() if entry["user_api"] == "blas"]


@pytest.mark.parametrize(
    ("files", "cpus", "memory"),
    [
        ({"cpu.max": "150000 100000", "memory.max": "4096"}, 1.5, 4096),
        ({"cpu.max": "max 100000", "memory.max": "max"}, inf, inf),
        ({"cpu/cpu.cfs_quota_us": "50", "cpu/cpu.cfs_period_us": "100"}, 0.5, inf),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, inf, inf),
        ({"memory/memory.limit_in_bytes": "8192"}, inf, 8192),
    ],
)
def test_quotas_of_either_version(files, cpus, memory, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(_machine, "CGROUPS", tmp_path)
    assert (_machine._cpu_quota.__wrapped__(), _machine.memory_quota()) == (cpus, memory)


def test_each_limit_caps_the_default_threads(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(_threads, "cores", lambda: 8)
    with threadpool_limits(2):
        assert _threads.default_threads() == 2
        with _threads.serial_blas():  # our own hold on BLAS is no limit
            assert _threads.default_threads() == 2
        with _threads.limited(1):
            assert _threads.default_threads() == 1
        monkeypatch.setenv("OMP_NUM_THREADS", "1,4")
        assert _threads.default_threads() == 1


def test_a_limit_that_ends_during_a_solve_does_not_come_back():
    with threadpool_limits(2):
        before = blas_threads()
        hold = _threads.serial_blas()
        with threadpool_limits(1):
            hold.__enter__()
        hold.__exit__(None, None, None)
        assert blas_threads() == before


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_forked_during_a_solve_gets_its_threads_back():
    with threadpool_limits(2), _threads.serial_blas():
        child = os.fork()
        if child == 0:
            os._exit(max(blas_threads()))
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 2


def test_work_goes_on_when_the_pool_has_shut_down():
    pool = ThreadPoolExecutor(1)
    pool.shutdown()
    assert _threads.submit(pool, abs, -3).result() == 3


@pytest.mark.parametrize("where", ["folds", "dask"])
def test_the_memory_guard_counts_every_copy_of_a_hessian(where, monkeypatch):
    X = np.random.default_rng(0).standard_normal((600, 250))
    monkeypatch.setattr("prsm._base.limits.memory", lambda: 9 * 8 * 251**2)
    problem = prsm.lasso(X, X[:, 0], 0.1)
    assert prsm.solve(problem, "admm", threads=1).converged
    with pytest.raises(MemoryError):
        if where == "folds":
            prsm.cross_validate(problem, [0.1], method="admm", threads=6)
        else:
            prsm.solve(prsm.lasso(da.from_array(X, (20, -1)), X[:, 0], 0.1), "admm", threads=1)
