"""One line of progress for many fits. It is only ever added to, so it also suits a log."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .._driver.result import Result

WIDTH = 50  # marks, each for 2% of the fits


@contextmanager
def progress_bar(total: int, shown: bool) -> Iterator[Callable[[Result], None]]:
    """Yields the function that any thread calls after a fit."""
    if not shown:
        yield lambda _: None
        return
    lock, start, done = threading.Lock(), time.perf_counter(), 0
    engines: Counter[str | None] = Counter()

    def advance(result: Result) -> None:
        nonlocal done
        with lock:
            done += 1
            engines[result.engine] += 1
            print("#" * (WIDTH * done // total - WIDTH * (done - 1) // total), end="", flush=True)

    print(f"{total} fits [", end="", flush=True)
    try:
        yield advance
    finally:
        shares = "".join(f", {count} {engine}" for engine, count in engines.most_common())
        print(f"] {done}/{total} in {time.perf_counter() - start:.1f} s{shares}", flush=True)
