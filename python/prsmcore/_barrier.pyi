from prsmcore._band import Band
from prsmcore._checks import Array
from prsmcore._meter import Meter

class Barrier:
    iterations: int
    arrived: bool
    def __init__(self, band: Band, meter: Meter) -> None: ...
    def minimize(
        self,
        metric: Array,
        pull: Array,
        level: Array,
        low: Array,
        high: Array,
        units: Array,
        spread: float,
        goal: float,
        tol: float,
    ) -> tuple[Array, Array, float]: ...
    def bends(self) -> Array: ...
