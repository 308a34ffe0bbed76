from collections.abc import Callable

from prsmcore._base import LinearSolver, Meter
from prsmcore._checks import Array
from prsmcore._losses import ScalarLoss
from prsmcore._prox import Prox
from prsmcore._rows import BatchRows, Rows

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
        rows: BatchRows,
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

def move_factors(
    factors: Array,
    active: Array,
    rows: Array,
    wanted: Array,
    pace: float,
    lowest: float,
    highest: float,
    coupled: bool,
    too_few: float,
) -> bool: ...
def update_multiplier(multiplier: Array, factor: float, rho: Array, residual: Array) -> None: ...

class Loop:
    error: float
    def __init__(
        self,
        A: Rows,
        B: Rows | None,
        b: Array | None,
        prox: Prox,
        alpha: float,
        gamma: float,
        weights: Array,
        state: Array,
        total: Array,
        meter: Meter,
    ) -> None: ...
    def run(
        self,
        step: Step,
        rho: Array,
        tau: Array,
        count: int,
        tolerance: float = -1,
        accelerate: bool = False,
    ) -> int: ...

class Pulls:
    lag: float
    def __init__(
        self,
        values: Array,
        columns: list[Array],
        intercept_inverse: float,
        proximal: Array,
        rho: Array,
        centers: Array,
        most_momentum: float,
    ) -> None: ...
    def point(self) -> Array: ...
    def move_centers(self) -> None: ...

class SplitTerms:
    def __init__(
        self, C: Rows, touched: Array, b: Array, prox: Prox, tau: Array, z: Array, u: Array
    ) -> None: ...

class Ascent:
    gap: float
    passes: float
    epochs: int
    def __init__(
        self,
        X: Rows,
        loss: ScalarLoss | None,
        rows: Array,
        offset: Array | None,
        pulls: Pulls,
        split: SplitTerms | None,
        seed: int,
        meter: Meter,
    ) -> None: ...
    def run(self, goal: float, most_passes: float) -> None: ...
