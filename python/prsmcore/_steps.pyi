from collections.abc import Callable

from prsmcore._checks import Array
from prsmcore._losses import Loss
from prsmcore._metrics import Metric
from prsmcore._rows import Rows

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
