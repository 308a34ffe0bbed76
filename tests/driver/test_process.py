"""Threads, forks, signals and reproducibility."""

import multiprocessing
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info

import prsm
from oracle import tame_case

both_methods = pytest.mark.parametrize("method", ["auto", "ss-prsm"])
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and timers")
PROBLEM = tame_case(0, "logistic", n=20_000, p=30).problem()  # large enough to use threads


def coefficients(method, _=None, **options):
    return prsm.solve(PROBLEM, method, **options).coef


@both_methods
def test_the_same_seed_gives_the_same_bits(method):
    assert_array_equal(coefficients(method), coefficients(method, verbose=True))
    assert (coefficients(method) != coefficients(method, seed=1)).any()
    assert coefficients(method, threads=1) == pytest.approx(coefficients(method), abs=1e-4)


@both_methods
def test_several_threads_share_a_problem_and_leave_blas_as_it_was(method):
    before, expected = threadpool_info(), coefficients(method)
    with ThreadPoolExecutor(4) as pool:
        for coef in pool.map(partial(coefficients, method), range(6)):
            assert_array_equal(coef, expected)
    assert threadpool_info() == before


def test_blas_is_serial_during_a_solve_on_any_thread():
    def blas_threads():
        return sum(e["num_threads"] for e in threadpool_info() if e["user_api"] == "blas")

    def seen_in_a_solve():
        seen = set()
        prsm.solve(PROBLEM, callback=lambda _: seen.add(blas_threads()))
        return seen

    before, on_this_thread = blas_threads(), seen_in_a_solve()
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(seen_in_a_solve).result() == on_this_thread
        assert blas_threads() == before


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@both_methods
def test_a_forked_child_solves_too(method):
    expected = coefficients(method)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        for coef in pool.map_async(partial(coefficients, method), range(2)).get(120):
            assert_array_equal(coef, expected)


@posix
@pytest.mark.parametrize(
    "work",
    [
        lambda: prsm.solve(PROBLEM, tol=1e-18),
        lambda: prsm.solve(PROBLEM, "ss-prsm", step=1e-3, inner_steps=20_000_000),
        lambda: prsm.solve(PROBLEM, "s-admm", step=1e-3, inner_steps=20_000_000),
        lambda: prsm.cross_validate(PROBLEM, 5000),
    ],
)
def test_ctrl_c_is_heard(work):
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.3)
        start = time.perf_counter()
        with pytest.raises(KeyboardInterrupt):
            while time.perf_counter() < start + 30:
                work()
        assert time.perf_counter() - start < 2  # half a second, and room for a busy machine
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
