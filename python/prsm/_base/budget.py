"""What one solve may use, and what it has used."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import inf

from prsmcore._threads import cores


@dataclass(frozen=True)
class Limits:
    max_iter: float = inf
    max_passes: float = inf
    max_time: float = inf
    threads: int | None = None  # all the cores


class Budget:
    """The one owner of a solve's clock and of its count of passes over X."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.threads = limits.threads or cores()
        self.restart()

    def restart(self) -> None:
        self._passes = 0.0
        self._started = time.perf_counter()

    @property
    def passes(self) -> float:
        return self._passes

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def spend(self, passes: float) -> None:
        self._passes += passes

    @contextmanager
    def uncounted(self) -> Iterator[None]:
        """For passes that only judge a point."""
        before = self._passes
        yield
        self._passes = before

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Stops the clock, for the caller's own code."""
        before = time.perf_counter()
        yield
        self._started += time.perf_counter() - before

    def exhausted(self, rounds: int) -> str | None:
        """The name of a limit that has been reached."""
        if rounds >= self.limits.max_iter:
            return "max_iter"
        if self.passes >= self.limits.max_passes:
            return "max_passes"
        return "max_time" if self.seconds >= self.limits.max_time else None
