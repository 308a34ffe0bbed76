from typing import Any

from prsmcore._fit import Fit
from prsmcore._meter import Meter

class RowFit(Fit):
    def __init__(
        self, data: Any, block: Any, meter: Meter, parts: int, threads: int, grams: Any
    ) -> None: ...

class GramFit(RowFit):
    def __init__(
        self, data: Any, block: Any, meter: Meter, parts: int, threads: int, grams: Any, tol: float
    ) -> None: ...
