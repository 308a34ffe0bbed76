from collections.abc import Callable

from prsmcore._checks import Array

class LinearSolver:
    size: int
    def solve(self, v: Array) -> Array: ...

class Diagonal(LinearSolver):
    def __init__(self, diagonal: Array, units: Array) -> None: ...

class Cholesky(LinearSolver):
    definite: bool
    def __init__(self, K: Array, floor: Array, damping: float, factored: bool = False) -> None: ...

class CallbackSolver(LinearSolver):
    def __init__(self, function: Callable[[Array, float], Array], size: int) -> None: ...
