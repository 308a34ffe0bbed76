from prsmcore._checks import Array
from prsmcore._rows import Rows

class Band:
    n: int
    m: int
    width: int
    def __init__(self, D: Rows) -> None: ...
    def nearest(self, w: Array, metric: Array, level: Array, weights: Array) -> Array: ...

def side(D: Rows, w: Array, strengths: Array, u: Array) -> tuple[float, float, float, float]: ...
