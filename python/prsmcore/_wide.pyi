from typing import Any

from prsmcore._fit import Fit
from prsmcore._meter import Meter

class Outgrown(Exception): ...

class ColumnFit(Fit):
    def __init__(
        self, data: Any, block: Any, meter: Meter, parts: int, threads: int, most_entries: float
    ) -> None: ...
