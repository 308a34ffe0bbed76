from prsmcore._checks import Array
from prsmcore._proof import Judge
from prsmcore._rows import Rows
from prsmcore._screen import Screen
from prsmcore._sweeps import Sweeps
from prsmcore._table import Table

class GroupTable(Table):
    def __init__(
        self, table: Array, C: Rows, starts: Array, members: Array, weights: Array
    ) -> None: ...

class GroupJudge(Judge): ...
class GroupScreen(Screen): ...
class GroupSweeps(Sweeps): ...
