from collections.abc import Callable

from prsmcore._checks import Array
from prsmcore._losses import Loss
from prsmcore._rows import Rows

def adapt_levels(
    levels: Array,
    pinned: Array,
    rows: Array,
    wanted: Array,
    pace: float,
    lowest: float,
    highest: float,
    coupled: bool,
) -> bool: ...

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

class Step: ...

class CallbackStep(Step):
    def __init__(self, function: Callable[[Array, Array], Array], size: int) -> None: ...

class ModelStep(Step):
    def __init__(
        self, metric: Metric, anchor: Array, gradient: Array, S: Rows | None = None
    ) -> None: ...

class BatchStep(Step):
    def __init__(
        self,
        X: Rows,
        loss: Loss,
        y: Array,
        center: Array,
        ones: float,
        metric: Metric,
        batches: Array,
        factors: Array,
        snapshot: Array,
        gradient: Array,
        margins: Array,
        slopes: Array,
        decay: float = 0,
        earlier: int = 0,
    ) -> None: ...
