"""Runs nogil kernels on a Python thread pool, which, unlike OpenMP, survives a fork."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, cached_property
from itertools import repeat
from math import inf
from typing import Any

from threadpoolctl import ThreadpoolController

from prsmcore._machine import cores, environment_limit

SMALLEST_BLOCK = 180_000  # entries, from which a thread pays for itself
FEWEST_ROWS = 200  # of such a block: with fewer, its own sums cost about what the thread saves
ANY_BLOCK = 1_000_000  # entries, from which it pays with any number of rows
LARGEST_BLOCK = 16_000_000  # keeps Ctrl-C prompt
LONGEST_WAIT = 0.1  # seconds, likewise


_own_limit: ContextVar[float] = ContextVar("threads", default=inf)


@contextmanager
def limited(threads: int | None) -> Iterator[None]:
    """Caps the default on this thread, for work that takes no count of its own."""
    token = _own_limit.set(threads or inf)
    try:
        yield
    finally:
        _own_limit.reset(token)


def default_threads() -> int:
    """The cores, within OMP_NUM_THREADS and within any limit on BLAS, such as threadpoolctl's."""
    return int(min(cores(), environment_limit(), _own_limit.get(), serial_blas.outside_limit()))


def partition(rows: int, parts: int) -> list[tuple[int, int]]:
    parts = max(1, min(parts, rows))
    return [(rows * k // parts, rows * (k + 1) // parts) for k in range(parts)]


def row_ranges(rows: int, entries: int) -> list[tuple[int, int]]:
    """Ranges of rows that share a pass evenly between the cores."""
    worth = max(entries // ANY_BLOCK, min(entries // SMALLEST_BLOCK, rows // FEWEST_ROWS))
    workers = max(1, min(cores(), worth))
    return partition(rows, workers * (1 + entries // (workers * LARGEST_BLOCK)))


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores(), "prsm")


def submit(pool: ThreadPoolExecutor, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
    """Runs on the pool or, once the main thread has ended and pools refuse work, right here."""
    try:
        return pool.submit(function, *arguments)
    except RuntimeError:
        future: Future[Any] = Future()
        future.set_result(function(*arguments))
        return future


def awaited(future: Future[Any]) -> Any:
    """Its result. The wait is taken in parts, because polars makes the system resume a wait that
    Ctrl-C has interrupted."""
    while not wait([future], LONGEST_WAIT).done:
        pass
    return future.result()


def start_helper(function: Callable[..., Any], *arguments: Any) -> None:
    submit(_pool(), function, *arguments)


def total(function: Callable[[Any], Any], items: Sequence[Any], threads: int) -> Any:
    """The sum of function(item), added in an order that does not depend on the thread count."""
    abandoned = False

    def add_up(start: int, stop: int) -> Any:
        result = function(items[start])
        for item in items[start + 1 : stop]:
            if not abandoned:
                result += function(item)
        return result

    def add_up_each(start: int, stop: int) -> list[Any]:
        return [add_up(*run) for run in runs[start:stop] if not abandoned]

    if len(items) == 1:
        return function(items[0])
    runs = partition(len(items), cores())
    (_, own), *others = partition(len(runs), threads)
    futures = [submit(_pool(), add_up_each, *share) for share in others]
    try:
        result = add_up(*runs[0])
        for run in runs[1:own]:
            result += add_up(*run)
        for future in futures:
            for part in future.result():
                result += part
        return result
    finally:
        abandoned = True


def sums_in_flight(items: int, threads: int) -> int:
    """How many results `total` holds at once: a sum and a term on each thread, and done runs."""
    if items <= cores():  # each run is one term
        return max(2, items) if threads > 1 else 2
    return threads + (2 if threads == 1 else cores())


class _SerialBlas:
    """Holds BLAS to one thread while any solve runs: its idle threads spin on our cores."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.original: list[int] = []

    @cached_property
    def _blas(self) -> ThreadpoolController:
        return ThreadpoolController().select(user_api="blas")

    @cached_property
    def _no_limit(self) -> Any:
        return self._blas.select(user_api=[]).limit()

    def _set_threads(self, counts: Iterable[int]) -> None:
        # Recent versions of threadpoolctl obey only the first thread that sets a limit, until that
        # thread leaves a `with` block. The next to start or end a solve may be any thread.
        with self._no_limit:
            for library, count in zip(self._blas.lib_controllers, counts):
                library.set_num_threads(count)

    def _threads(self) -> list[int]:
        return [library.get_num_threads() for library in self._blas.lib_controllers]

    def outside_limit(self) -> float:
        """The threads that BLAS has apart from our own hold on it."""
        with self.lock:
            counts = self.original if self.users else self._threads()
        return max(filter(None, counts), default=inf)

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self.lock:
            if self.users == 0:
                self.original = self._threads()
                self._set_threads(repeat(1))
            self.users += 1
            lock = self.lock  # a forked child has another, and has forgotten this user
        try:
            yield
        finally:
            with self.lock:
                self.users -= lock is self.lock
                if self.users == 0:
                    self._release()

    def _release(self) -> None:
        """A count that someone else has set meanwhile is theirs, and stays."""
        self._set_threads(
            before if now == 1 else now for before, now in zip(self.original, self._threads())
        )

    def after_fork(self) -> None:
        """The parent's solves do not go on in a child."""
        self.lock = threading.Lock()
        if self.users:
            self.users = 0
            self._release()


serial_blas = _SerialBlas()


def _forget_parents_threads() -> None:
    _pool.cache_clear()
    serial_blas.after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_parents_threads)
