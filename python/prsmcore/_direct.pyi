from collections.abc import Callable
from typing import Any

from prsmcore._base import Meter
from prsmcore._checks import Array
from prsmcore._prox import Entries
from prsmcore._rows import Rows

class PenaltyTable:
    has_ridge: bool
    def __init__(
        self, coefs: Entries, rows: Entries, C: Rows, row_scales: Array, longest_column: int
    ) -> None: ...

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

class Sweeps(Minimizer):
    def __init__(self, fit: ColumnFit, table: PenaltyTable) -> None: ...

class Cheapest(Minimizer):
    def __init__(self, fit: ColumnFit, by_columns: Minimizer, by_gram: Minimizer) -> None: ...

class Screen:
    def __init__(self, fit: Fit, table: PenaltyTable, first_size: int, crowd: float) -> None: ...

class Judge:
    def __init__(self, fit: Fit, table: PenaltyTable, tol: float) -> None: ...

class GroupTable(PenaltyTable):
    def __init__(
        self, coefs: Entries, rows: Entries, C: Rows, starts: Array, members: Array, weights: Array
    ) -> None: ...

class GroupJudge(Judge): ...
class GroupScreen(Screen): ...
class GroupSweeps(Sweeps): ...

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

def sweep_tasks(
    G: Array,
    state: Array,
    strengths: Array,
    ridges: Array,
    goal: float,
    most_sweeps: int,
    meter: Meter,
) -> None: ...
