from collections.abc import Callable

from prsmcore._base import Meter
from prsmcore._checks import Array
from prsmcore._losses import ScalarLoss
from prsmcore._rows import OutputRows, Rows

class Epoch:
    factors: Array
    predictor: Array
    def __init__(
        self,
        X: Rows,
        loss: ScalarLoss,
        y: Array,
        meter: Meter,
        center: Array | None = None,
        scale: Array | None = None,
        ones: float = 0,
    ) -> None: ...
    def run_scalar(
        self,
        mu: Array,
        indices: Array,
        step: float,
        curvature: float,
        first: int = 0,
        snapshot: Array | None = None,
    ) -> Array: ...
    def run_matrix(
        self,
        mu: Array,
        indices: Array,
        step: float,
        curvature: Rows,
        first: int = 0,
        snapshot: Array | None = None,
    ) -> Array: ...

class OutputsEpoch:
    def __init__(
        self,
        rows: OutputRows,
        root: Array,
        slopes: Callable[[Array], Array],
        meter: Meter,
    ) -> None: ...
