from collections.abc import Callable

from prsmcore._checks import Array

PLAIN_C: bool
MOST_TRIALS: int
EPSILON: float
ROUNDING: float
SUM_ROUNDING: float
ROOM_SHARE: float
EXACT_PENALTY: float
SLOW: float
STALE_DRIFT: float
FIRST_WEIGHT: float
WEIGHT_DECAY: float
UNPROVED: float
EXACT_SCALING: float
NEAR_THE_L1_BOUND: float

def available() -> list[str]: ...
def use(name: str) -> None: ...
def sum_rounding(count: float) -> float: ...
def loss_rounding(loss: float, predictor_error: float, curvature_scale: float) -> float: ...
def total_gap(
    loss: float,
    loss_gap: float,
    growths: float,
    penalty: float,
    penalty_gap: float,
    predictor_part: float,
    row_length: float,
    row_part: float,
) -> float: ...
def allowed_violations(tol: float, terms: Array, lengths: Array, least: Array) -> Array: ...
def step_cut(excess: float, decrease: float, rounding: float) -> float: ...
def next_majorant_weight(weight: float, length: float, jumps: bool, share: float) -> float: ...
def reweighted(weight: float, before: float, jumps: bool) -> bool: ...
def descends(objective: float, best: float) -> bool: ...
def error_falls(error: float, least: float) -> bool: ...
def bfgs_pays(observed: float, expected: float) -> bool: ...

class Meter:
    passes: float
    started: float
    counting: bool
    earlier: float
    seconds: float
    def __init__(self, limited: bool = False) -> None: ...
    def next_point(self) -> None: ...

class LinearSolver:
    size: int
    def solve(self, v: Array) -> Array: ...

class Diagonal(LinearSolver):
    def __init__(self, diagonal: Array, units: Array) -> None: ...

class Cholesky(LinearSolver):
    definite: bool
    def __init__(self, K: Array, floor: Array, damping: float, factored: bool = False) -> None: ...

class CallbackSolver(LinearSolver):
    def __init__(self, function: Callable[[Array, float], Array], size: int) -> None: ...
