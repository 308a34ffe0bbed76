from prsmcore._fit import Fit
from prsmcore._quadratic import Minimizer
from prsmcore._table import Table

class ActiveSet(Minimizer):
    def __init__(self, fit: Fit, table: Table, largest: int) -> None: ...
