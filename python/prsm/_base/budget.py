"""What one solve may use, and what it has used."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import TypeVar

from prsmcore._base import Meter
from prsmcore._threads import LONGEST_WAIT, default_threads

Value = TypeVar("Value")


@dataclass(frozen=True)
class Limits:
    max_iter: float = inf
    max_passes: float = inf
    max_time: float = inf
    threads: int | None = None  # as many as the process may use
    solves: int = 1  # that run side by side, and share the memory
    abandoned: threading.Event | None = None  # stands in for Ctrl-C, which other threads never hear


class OutOfBudget(Exception):
    """Cuts a round, a set-up or a proof short. The driver catches it."""


class Budget(Meter):
    """The limits of one solve, on the meter that Python and the kernels share."""

    def __init__(self, limits: Limits) -> None:
        super().__init__(min(limits.max_passes, limits.max_time) < inf)
        self.limits = limits

    @cached_property
    def threads(self) -> int:
        return self.limits.threads or default_threads()

    @property
    def meter(self) -> Meter:
        """What to give a kernel, which could not take a stand-in for the budget."""
        return self

    def rest(self) -> Limits:
        """The limits for work that follows, within the time that is left."""
        return replace(self.limits, max_time=self.seconds_left)

    @property
    def seconds_left(self) -> float:
        return max(self.limits.max_time - self.earlier - self.seconds, 0)

    def spend(self, passes: float) -> None:
        """Counts a pass before it is taken, or refuses it if the passes or the time are spent."""
        if not self.counting:
            return
        if self.passes >= self.limits.max_passes:
            raise OutOfBudget
        self.check()
        self.passes += passes

    def check(self) -> None:
        """Raises if the time is up. Any long work, counted or not, calls this now and then."""
        if self.limits.abandoned and self.limits.abandoned.is_set():
            raise KeyboardInterrupt
        if self.limits.max_time < inf and not self.seconds_left:
            raise OutOfBudget

    def within_time(self, work: Callable[[], Value]) -> Value:
        """Runs a call that cannot be cut short. If time runs out, it ends on its own thread."""
        if self.limits.max_time == inf:
            return work()
        self.check()
        future: Future[Value] = Future()

        def run() -> None:
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=run, daemon=True).start()
        while not wait([future], min(self.seconds_left, LONGEST_WAIT)).done:
            self.check()
        return future.result()

    @contextmanager
    def uncounted(self) -> Iterator[None]:
        """Leaves uncounted the passes that only judge a point."""
        before = self.counting
        self.counting = False
        try:
            yield
        finally:
            self.counting = before

    @contextmanager
    def at_most(self, rounds: int) -> Iterator[None]:
        before = self.limits
        self.limits = replace(before, max_iter=min(before.max_iter, rounds))
        try:
            yield
        finally:
            self.limits = before

    def resume(self, seconds: float) -> None:
        """Sets the clock back to those seconds, after the caller's own code."""
        self.started += self.seconds - seconds

    def exhausted(self, rounds: int) -> str | None:
        """The name of a limit that has been reached."""
        if rounds >= self.limits.max_iter:
            return "max_iter"
        if self.passes >= self.limits.max_passes:
            return "max_passes"
        return None if self.seconds_left else "max_time"
