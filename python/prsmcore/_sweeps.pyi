from prsmcore._quadratic import Minimizer
from prsmcore._table import Table
from prsmcore._wide import ColumnFit

class Sweeps(Minimizer):
    def __init__(self, fit: ColumnFit, table: Table) -> None: ...
