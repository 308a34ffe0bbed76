"""One line of progress for many fits. It is only ever added to, so it also suits a log."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

WIDTH = 50  # marks, each for 2% of the fits


@contextmanager
def progress_bar(total: int, shown: bool) -> Iterator[Callable[[object], None]]:
    """Gives what any thread calls after a fit."""
    if not shown:
        yield lambda _: None
        return
    lock, start, done = threading.Lock(), time.perf_counter(), 0

    def advance(_: object) -> None:
        nonlocal done
        with lock:
            done += 1
            print("#" * (WIDTH * done // total - WIDTH * (done - 1) // total), end="", flush=True)

    print(f"{total} fits [", end="", flush=True)
    try:
        yield advance
    finally:
        print(f"] {done}/{total} in {time.perf_counter() - start:.1f} s", flush=True)
