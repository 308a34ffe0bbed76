"""Runs nogil kernels on a Python thread pool, which, unlike OpenMP, survives a fork."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, cached_property
from itertools import repeat
from typing import Any

from threadpoolctl import ThreadpoolController

SMALLEST_BLOCK = 180_000  # entries, from which a thread pays for itself
LARGEST_BLOCK = 16_000_000  # keeps Ctrl-C prompt


def cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def partition(rows: int, parts: int) -> list[tuple[int, int]]:
    parts = max(1, min(parts, rows))
    return [(rows * k // parts, rows * (k + 1) // parts) for k in range(parts)]


def row_ranges(rows: int, entries: int) -> list[tuple[int, int]]:
    """Ranges of rows that share a pass evenly between the cores."""
    workers = max(1, min(cores(), entries // SMALLEST_BLOCK))
    return partition(rows, workers * (1 + entries // (workers * LARGEST_BLOCK)))


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores(), "prsm")


def total(function: Callable[[Any], Any], items: Sequence[Any], threads: int) -> Any:
    """The sum of function(item), added in an order that depends only on the thread count."""
    abandoned = False

    def add_up(start: int, stop: int) -> Any:
        result = function(items[start])
        for item in items[start + 1 : stop]:
            if not abandoned:
                result += function(item)
        return result

    if len(items) == 1:
        return function(items[0])
    own, *others = partition(len(items), threads)
    futures = [_pool().submit(add_up, *share) for share in others]
    try:
        result = add_up(*own)
        for future in futures:
            result += future.result()
        return result
    finally:
        abandoned = True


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

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self.lock:
            if self.users == 0:
                self.original = [lib.get_num_threads() for lib in self._blas.lib_controllers]
                self._set_threads(repeat(1))
            self.users += 1
        try:
            yield
        finally:
            with self.lock:
                self.users -= 1
                if self.users == 0:
                    self._set_threads(self.original)


serial_blas = _SerialBlas()


def _forget_parents_threads() -> None:
    _pool.cache_clear()
    serial_blas.lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_parents_threads)
