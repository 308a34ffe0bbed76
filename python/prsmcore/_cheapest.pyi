from prsmcore._quadratic import Minimizer
from prsmcore._wide import ColumnFit

class Cheapest(Minimizer):
    def __init__(self, fit: ColumnFit, by_columns: Minimizer, by_gram: Minimizer) -> None: ...
