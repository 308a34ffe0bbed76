from prsmcore._fit import Fit
from prsmcore._table import Table

class Judge:
    def __init__(self, fit: Fit, table: Table, tol: float) -> None: ...
