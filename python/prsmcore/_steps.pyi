from collections.abc import Callable

from prsmcore._checks import Array
from prsmcore._losses import Loss
from prsmcore._rows import Rows
from prsmcore._solvers import LinearSolver

class Step: ...

class CallbackStep(Step):
    def __init__(self, function: Callable[[Array, Array], Array], size: int) -> None: ...

class ModelStep(Step):
    def __init__(
        self, solver: LinearSolver, anchor: Array, gradient: Array, S: Rows | None = None
    ) -> None: ...

class BatchStep(Step):
    def __init__(
        self,
        X: Rows,
        loss: Loss,
        y: Array,
        center: Array,
        ones: float,
        solver: LinearSolver,
        batches: Array,
        factors: Array,
        snapshot: Array,
        gradient: Array,
        predictor: Array,
        slopes: Array,
        decay: float = 0,
        earlier: int = 0,
    ) -> None: ...
