from collections.abc import Callable

from prsmcore._checks import Array

class Metric:
    size: int
    def solve(self, v: Array) -> Array: ...

class Diagonal(Metric):
    def __init__(self, diagonal: Array, units: Array) -> None: ...

class Cholesky(Metric):
    definite: bool
    def __init__(self, K: Array, floor: Array, damping: float) -> None: ...

class CallbackMetric(Metric):
    def __init__(self, function: Callable[[Array, float], Array], size: int) -> None: ...
