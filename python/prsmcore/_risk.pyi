from prsmcore._checks import Array

class RiskSets:
    def __init__(self, starts: Array, strata: Array, terms: Array, weights: Array) -> None: ...

class Risks:
    slopes: Array
    hazards: Array
    tops: Array
    excess: float
    divergence: float
    squares: float
    size: float
    def __init__(self, sets: RiskSets, t: Array) -> None: ...

class Spread:
    def __init__(self, risks: Risks, power: int) -> None: ...
    def bounds(self) -> Array: ...
    def times(self, v: Array) -> tuple[Array, float]: ...
    def fold(self, start: int, rows: Array, means: Array) -> Array: ...
