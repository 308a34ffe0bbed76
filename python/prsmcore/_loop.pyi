from collections.abc import Callable

from prsmcore._checks import Array
from prsmcore._prox import Prox
from prsmcore._rows import Rows
from prsmcore._steps import Step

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
        check: Callable[[], None],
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
