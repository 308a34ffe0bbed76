from prsmcore._checks import Array
from prsmcore._points import Points
from prsmcore._quadratic import Minimizer

class Driver:
    def __init__(
        self, minimizer: Minimizer, x: Array, usual: Array, tol: float, first_size: int
    ) -> None: ...
    def resume(self, z: Array, multiplier: Array, proved_objective: float) -> None: ...
    def walk(self, strengths: Array, max_iter: float, points: Points) -> None: ...
