from prsmcore._checks import Array
from prsmcore._points import Points
from prsmcore._proof import Judge
from prsmcore._quadratic import Minimizer
from prsmcore._screen import Screen

class Driver:
    def __init__(
        self, minimizer: Minimizer, judge: Judge, screen: Screen, x: Array, usual: Array
    ) -> None: ...
    def resume(self, z: Array, multiplier: Array, proved_objective: float) -> None: ...
    def walk(self, strengths: Array, max_iter: float, points: Points) -> None: ...
