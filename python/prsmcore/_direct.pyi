from collections.abc import Callable
from typing import Any

from prsmcore._base import Meter
from prsmcore._checks import Array
from prsmcore._prox import Entries
from prsmcore._rows import Rows

class PenaltyTable:
    has_ridge: bool
    def __init__(self, p: int, coefs: Entries) -> None: ...
    def set_rows(self, rows: Entries, C: Rows, row_scales: Array, longest_column: int) -> None: ...
    def set_groups(self, members: Array, starts: Array, weights: Array, scales: Array) -> None: ...
    def set_ranks(self, members: Array, weights: Array) -> None: ...
    def set_free(self, free: Array, implied: Array, candidates: Array) -> None: ...

def shortest_step(
    K: Array, count: float, residuals: Array, roundings: Array, heights: Array
) -> tuple[float, float]: ...

class Fit: ...

class RowFit(Fit):
    def __init__(
        self, data: Any, block: Any, meter: Meter, parts: int, threads: int, grams: Any
    ) -> None: ...

class GramFit(RowFit):
    def __init__(
        self, data: Any, block: Any, meter: Meter, parts: int, threads: int, grams: Any, tol: float
    ) -> None: ...

class Outgrown(Exception): ...

class ColumnFit(Fit):
    def __init__(
        self, data: Any, block: Any, meter: Meter, parts: int, threads: int, most_entries: float
    ) -> None: ...

class CallbackFit(Fit):
    def __init__(self, data: Any, meter: Meter, source: Any) -> None: ...

class Minimizer: ...

class ActiveSet(Minimizer):
    def __init__(self, fit: Fit, table: PenaltyTable, largest: int) -> None: ...

class RankedSteps(Minimizer):
    def __init__(self, fit: Fit, table: PenaltyTable, largest: int) -> None: ...

class Sweeps(Minimizer):
    def __init__(self, fit: ColumnFit, table: PenaltyTable, kept: int) -> None: ...

class RowSpace(Minimizer):
    def __init__(self, fit: ColumnFit, table: PenaltyTable) -> None: ...

class TaskSweeps(Minimizer):
    def __init__(self, fit: CallbackFit, table: PenaltyTable, tasks: int) -> None: ...

class Cheapest(Minimizer):
    def __init__(
        self,
        fit: ColumnFit,
        by_columns: Sweeps,
        by_gram: Minimizer,
        by_rows: RowSpace | None,
        patience: float,
    ) -> None: ...

class Screen:
    def __init__(
        self, fit: Fit, table: PenaltyTable, first_size: int, crowd: float, kept: Array
    ) -> None: ...

class Judge:
    def __init__(self, fit: Fit, table: PenaltyTable, tol: float) -> None: ...

class Points:
    proved: int
    coefs: Array
    intercepts: Array
    splits: Array
    pulls: Array
    rounds: Array
    ran: Array
    records: Array
    def __init__(self, count: int, p: int, m: int) -> None: ...
    def point(self, k: int) -> Array: ...
    def latest_round(self) -> tuple[int, tuple[Any, ...]]: ...

class DirectRounds:
    def __init__(
        self, minimizer: Minimizer, judge: Judge, screen: Screen, x: Array, usual: Array
    ) -> None: ...
    def resume(self, z: Array, multiplier: Array, proved_objective: float) -> None: ...
    def walk(
        self,
        strengths: Array,
        max_iter: float,
        points: Points,
        watch: Callable[[bool], bool] | None,
    ) -> str: ...

class Tangents:
    slopes: Array
    count: int
    total_rounds: int
    total_steps: int
    ran: int
    def __init__(
        self,
        rounds: DirectRounds,
        l1: Array,
        first: Array,
        others: Array,
        knee: float,
        end: float,
        tol: float,
    ) -> None: ...
    def settle(
        self,
        x: Array,
        strength: float,
        max_iter: float,
        points: Points,
        history: Array,
        watch: Callable[[bool], bool] | None,
    ) -> bool: ...
