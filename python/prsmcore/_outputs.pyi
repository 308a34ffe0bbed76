from collections.abc import Callable

from prsmcore._checks import Array
from prsmcore._rows import Rows
from prsmcore._solvers import LinearSolver
from prsmcore._steps import Step

class OutputRows:
    def __init__(
        self, X: Rows, center: Array, live: Array, targets: Array, size: int, softmax: bool
    ) -> None: ...

class OutputsEpoch:
    def __init__(
        self,
        rows: OutputRows,
        root: Array,
        slopes: Callable[[Array], Array],
        check: Callable[[], None],
    ) -> None: ...

class OutputsBatchStep(Step):
    def __init__(
        self,
        rows: OutputRows,
        solver: LinearSolver,
        batches: Array,
        factors: Array,
        snapshot: Array,
        gradient: Array,
        predictor: Array,
        slopes: Array,
        decay: float,
        earlier: int,
    ) -> None: ...
