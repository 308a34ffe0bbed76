from prsmcore._fit import Fit
from prsmcore._table import Table

class Screen:
    def __init__(self, fit: Fit, table: Table, first_size: int, crowd: float) -> None: ...
