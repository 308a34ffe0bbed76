from prsmcore._checks import Array
from prsmcore._rows import Rows

class Table:
    has_ridge: bool
    def __init__(self, table: Array, C: Rows, row_scales: Array, longest_column: int) -> None: ...
