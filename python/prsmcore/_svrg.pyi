from collections.abc import Callable

from prsmcore._checks import Array
from prsmcore._losses import Loss
from prsmcore._rows import Rows

class Epoch:
    factors: Array
    predictor: Array
    def __init__(
        self,
        X: Rows,
        loss: Loss,
        y: Array,
        center: Array | None = None,
        scale: Array | None = None,
        ones: float = 0,
        check: Callable[[], None] | None = None,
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
